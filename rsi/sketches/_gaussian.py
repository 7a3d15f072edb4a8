"""The paper's sketch."""

from collections.abc import Sequence
from dataclasses import dataclass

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
        return [rng.standard_normal((size, columns)) for size in shape]

    def apply(self, draw: HostArray, block: Array) -> Array:
        return namespace(block).sum(block * upload(draw, block), axis=1)
