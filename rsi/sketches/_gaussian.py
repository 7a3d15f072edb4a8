"""The paper's sketch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._train import TensorTrain
from rsi._typing import Array, HostArray
from rsi.sketches._protocol import Sized


@dataclass(frozen=True)
class Gaussian(Sized):
    """The one-cluster sketch: each column is the overlap with a random product state.

    It has `size` columns, or `oversampling` more than the rank needs.
    """

    def draw(self, trains: Sequence[TensorTrain], columns: int, rng: np.random.Generator) -> list[HostArray]:
        columns, shape = self._columns(columns), trains[0].shape
        self._check_size(trains, columns, sum(shape))
        draws = rng.standard_normal((sum(shape), columns))
        return [draws[start:stop] for start, stop in pairwise(accumulate(shape, initial=0))]

    def apply(self, draw: HostArray, block: Array) -> Array:
        return namespace(block).sum(block * upload(draw, block), axis=1)
