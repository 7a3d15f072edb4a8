"""A function on a grid, with points that show the narrow features which sweeps and samples pass over."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rsi._base.limits import check_bytes
from rsi._error.values import Look
from rsi._sources.black_box import BlackBox
from rsi._steps import Bundle
from rsi._typing import HostArray
from rsi.qtt._edges import edges
from rsi.qtt._points import Points

SCAN_BITS = 14


class Probed(BlackBox):
    """Its probes are a coarse scan of the box, and shells of every size around each starting point.

    Each stands for a volume, so that together they are a quadrature rule for the error.
    """

    def __init__(
        self, func: Callable[[HostArray], HostArray], grid: Points, start: HostArray, budget: int | None
    ) -> None:
        super().__init__(func, grid.layout.shape, budget)
        probes = len(start) * max(grid.bits) * _per_shell(grid)
        check_bytes("the search around start", 8 * probes * len(self.shape), "name fewer points")
        self._grid, self._start = grid, start
        self._probes: list[Look] = []

    def search(self, rng: np.random.Generator) -> HostArray:
        grid, bits = self._grid, int(math.log2(min(2**SCAN_BITS, self.oracle.budget / 16 + 2)))
        layout, named = grid.layout, grid.digits(self._start)
        found = layout.indices(named)
        with self.oracle.spending(1 / 8):
            for digits, volumes in (
                _scan(grid, bits, rng),
                *(_shells(grid, each, rng) for each in self._start),
            ):
                indices = layout.indices(digits)
                self.oracle(indices)
                self._probes.append(Look(indices, np.log2(volumes) + len(grid.shape)))
            centres = np.concatenate([named, layout.digits(self.largest(self._probes[0].indices)[:1])])
            found = layout.indices(
                edges(lambda digits: self.oracle(layout.indices(digits)), grid, centres, rng)
            )
            self.oracle(found)
            self._probes.append(Look(found))
        climbed = super().search(rng)
        self.was_found_by_luck = False  # the scan leaves no gap wider than its cells
        return np.concatenate([climbed, rng.permutation(found)[: self.columns // 2]])

    def landmarks(self, result: Bundle, rng: np.random.Generator) -> Iterator[Look]:
        yield from self._probes
        yield from super().landmarks(result, rng)


def _scan(grid: Points, bits: int, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
    """A random point in each cell of a coarse grid, so that it cannot alias with a periodic function."""
    coarse = np.argsort(grid.levels, kind="stable")[:bits]
    cells = np.arange(2 ** len(coarse))
    indices = rng.integers(0, 2, (len(cells), len(grid.shape)), np.int8)
    indices[:, coarse] = (cells[:, None] >> np.arange(len(coarse))) & 1
    return indices, np.full(len(cells), 1 / len(cells))


def _per_shell(grid: Points) -> int:
    return 8 * 2 ** min(len(grid.bits), 4)


def _shells(grid: Points, centre: HostArray, rng: np.random.Generator) -> tuple[HostArray, HostArray]:
    """Close points can differ in all their bits, so one point does not lead to the whole of a peak."""
    dimensions, count = len(grid.bits), _per_shell(grid)
    radii = np.repeat(0.5 ** np.arange(1, max(grid.bits) + 1), count)[:, None]
    offsets = rng.uniform(-1, 1, (len(radii), dimensions))
    offsets *= rng.uniform(0.5, 1, radii.shape) / np.abs(offsets).max(axis=1, keepdims=True)
    widths = np.maximum(2 * radii, 0.5 ** np.array(grid.bits))
    return grid.digits(centre + radii * offsets), widths.prod(axis=1) * (1 - 0.5**dimensions) / count
