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
        return [rng.standard_normal((size, self._columns(columns))) for size in trains[0].shape]

    def apply(self, draw: HostArray, block: Array) -> Array:
        return namespace(block).sum(block * upload(draw, block), axis=1)
