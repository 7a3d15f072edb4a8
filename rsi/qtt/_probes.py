"""Points that show the narrow features which sweeps and random samples pass over."""

from collections.abc import Callable

import numpy as np

from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.qtt._grid import Grid

SCAN_BITS = 14
SEEDS = 32  # probes handed to the sweeps at a time


class Probes:
    """A coarse scan of the box, and shells of every size around each starting point.

    Each probe stands for a volume, so that together they are a quadrature rule for the error.
    """

    def __init__(
        self, func: Callable[[HostArray], HostArray], grid: Grid, start: HostArray, rng: np.random.Generator
    ) -> None:
        parts = [_scan(grid, rng), *(_shells(grid, point, rng) for point in start)]
        self._indices, volumes = map(np.concatenate, zip(*parts, strict=True))
        self._weights, self._values = np.sqrt(volumes), func(self._indices)
        self._misses = np.abs(self._values) * self._weights
        self._norm = np.hypot.reduce(self._misses)
        self._unused = np.ones(len(volumes), bool)

    def measure(self, train: TensorTrain) -> tuple[float, float]:
        """The relative error on all probes, and on those that `worst` has not given out."""
        self._misses = np.abs(train.evaluate(self._indices) - self._values) * self._weights
        # The sweeps may have found a peak that no probe is on.
        root_mean_square = TensorTrain([core / np.sqrt(2) for core in train.cores]).norm()
        norm = max(self._norm, root_mean_square) or 1.0
        return np.hypot.reduce(self._misses) / norm, np.hypot.reduce(self._misses * self._unused) / norm

    def worst(self) -> HostArray:
        """New indices where the last train was furthest off. Before any, the largest values."""
        rows = np.argsort(-self._misses * self._unused, kind="stable")[:SEEDS]
        self._unused[rows] = False
        return self._indices[rows]


def _scan(grid: Grid, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
    """A random point in each cell of a coarse grid, so that it cannot alias with a periodic function."""
    coarse = np.argsort(grid.levels, kind="stable")[:SCAN_BITS]
    cells = np.arange(2 ** len(coarse))
    indices = rng.integers(0, 2, (len(cells), len(grid.shape)), np.int8)
    indices[:, coarse] = (cells[:, None] >> np.arange(len(coarse))) & 1
    return indices, np.full(len(cells), 1 / len(cells))


def _shells(grid: Grid, centre: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
    """Close points can differ in all their bits, so one point does not lead to the whole of a peak."""
    dimensions, count = len(grid.bits), 8 * 2 ** min(len(grid.bits), 4)
    radii = np.repeat(0.5 ** np.arange(1, max(grid.bits) + 1), count)[:, None]
    offsets = rng.uniform(-1, 1, (len(radii), dimensions))
    offsets *= rng.uniform(0.5, 1, radii.shape) / np.abs(offsets).max(axis=1, keepdims=True)
    widths = np.maximum(2 * radii, 0.5 ** np.array(grid.bits))
    return grid.indices(centre + radii * offsets), widths.prod(axis=1) * (1 - 0.5**dimensions) / count
