"""Sketches by random trains of higher rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.checks import checked_count
from rsi._linear.random_trains import orthogonal_trains
from rsi._train import TensorTrain
from rsi._typing import Array, HostArray
from rsi.sketches._protocol import Sized


@dataclass(frozen=True)
class BlockTT(Sized):
    """Independent random trains of bond `rank`, each giving `rank` columns.

    `rank=1` is `Gaussian`. `rank=None`, or any rank above the number of columns, is one full random
    train. The columns (`size`, or `oversampling` more than needed) are rounded up to whole trains.
    With `orthogonal`, each core has orthonormal columns, or rows if it is wide. That is the default of linear
    steps.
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
        count = -(-columns // rank)
        if not self.orthogonal:
            return [rng.standard_normal((count, height, rank)) / np.sqrt(rank) for height in rows]
        # Those cores take a site's values last, and keep norms on average instead of being orthonormal.
        core_at = orthogonal_trains(shape, rank, count, rng)
        cores = (core_at(site).reshape(count, rank, -1, size) for site, size in enumerate(shape))
        return [
            core.transpose(0, 3, 2, 1).reshape(count, height, rank) / np.sqrt(max(height / rank, 1))
            for core, height in zip(cores, rows, strict=True)
        ]

    def apply(self, draw: HostArray, block: Array) -> Array:
        xp, (rank, size, _) = namespace(block), block.shape
        count, rows, _ = draw.shape
        # One slab per random train; at the last site they all share one.
        slabs = xp.permute_dims(xp.reshape(block, (rank, size, -1, rows // size)), (2, 0, 1, 3))
        product = xp.reshape(slabs, (-1, rank, rows)) @ upload(draw, block, block.dtype)
        return xp.reshape(xp.permute_dims(product, (1, 0, 2)), (rank, count * draw.shape[2]))
