"""Sketches by random trains of higher rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.checks import checked_count
from rsi._train import TensorTrain
from rsi._typing import Array, HostArray
from rsi.sketches._protocol import Sized


@dataclass(frozen=True)
class BlockTT(Sized):
    """Independent random trains of bond `rank`, each giving `rank` columns.

    `rank=1` is `Gaussian`. `rank=None`, or any rank above the number of columns, is one full random
    train. The columns (`size`, or `oversampling` more than needed) are rounded up to whole trains.
    With `orthogonal`, each core is the Q factor of its Gaussian draw.
    """

    rank: int | None = 8
    orthogonal: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rank is not None:
            checked_count("rank", self.rank)

    def draw(self, trains: Sequence[TensorTrain], columns: int, rng: np.random.Generator) -> list[HostArray]:
        columns, shape = self._columns(columns), trains[0].shape
        rank = min(self.rank or columns, columns)
        rows = [size * rank for size in shape[:-1]] + [shape[-1]]
        self._check_size(trains, columns, sum(rows))
        cores = [rng.standard_normal((-(-columns // rank), count, rank)) for count in rows]
        return [_orthonormal(core) if self.orthogonal else core / np.sqrt(rank) for core in cores]

    def apply(self, draw: HostArray, block: Array) -> Array:
        xp, (rank, size, _) = namespace(block), block.shape
        count, rows, _ = draw.shape
        # One slab per random train; at the last site they all share one.
        slabs = xp.permute_dims(xp.reshape(block, (rank, size, -1, rows // size)), (2, 0, 1, 3))
        product = xp.reshape(slabs, (-1, rank, rows)) @ upload(draw, block, block.dtype)
        return xp.reshape(xp.permute_dims(product, (1, 0, 2)), (rank, count * draw.shape[2]))


def _orthonormal(matrices: HostArray) -> HostArray:
    """Return the matrices with orthonormal columns, or rows if they are wide, and no bias in their signs."""
    if matrices.shape[1] < matrices.shape[2]:
        return _orthonormal(matrices.mT).mT
    q, r = np.linalg.qr(matrices)
    return q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None, :]  # uniform over all bases
