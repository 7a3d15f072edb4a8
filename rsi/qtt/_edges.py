"""Find a function's jumps and kinks by bisection.

Two jumps at nearly the same place within their cells look alike to a sweep, unless it has a point between
those places. It then keeps one and misplaces the other, on too few points for any sample to notice.
"""

from collections.abc import Callable

import numpy as np

from rsi._typing import HostArray
from rsi.qtt._points import Points

MOST_EDGES = 256  # per axis. It bounds the cost, at 18 calls for each edge and bit
# A cell of level n is 2**-n of the box. The first scan, at nine points a cell, is about as fine as that of
# `_probes`. At the last level those nine points are neighbouring doubles.
COARSE_LEVEL, FINEST_LEVEL = 11, 50
# A cell is smooth if its sixth differences are below this share of the largest value. Round-off alone gives
# up to 2**6 epsilons, or 1.4e-14, so this leaves room for functions that lose two digits.
NOISE = 1e-12
# The sixth differences of a smooth function fall by 2**6 with each halving, so seven take them from 1 to
# below NOISE. A cell that outlasts these has an edge. It is followed to the end, even as a kink fades.
SMOOTH_AFTER = 7


def edges(
    func: Callable[[HostArray], HostArray], grid: Points, centres: HostArray, rng: np.random.Generator
) -> HostArray:
    """Return the digits `(points, bits in all)` of the points on both sides of each edge.

    It searches the lines along the axes through `centres`, which are digits too, as `func` takes them. Where
    edges of different axes meet there may be a corner, so it adds random combinations of them.
    """
    found, corners = [], np.empty((MOST_EDGES, len(grid.shape)), np.int8)
    for dimension in range(len(grid.bits)):
        lines = [Line(func, grid, centre, dimension).edges() for centre in centres]
        digits, own = np.concatenate([np.zeros_like(centres[:1]), *lines]), grid.dimensions == dimension
        digits = digits[np.unique(digits[:, own], axis=0, return_index=True)[1]]
        found.append(digits)
        corners[:, own] = rng.choice(digits, MOST_EDGES)[:, own]
    return np.unique(np.concatenate([*found, corners]), axis=0)


class Line:
    """The function along one axis, through the point with the digits `centre`."""

    def __init__(
        self, func: Callable[[HostArray], HostArray], grid: Points, centre: HostArray, dimension: int
    ) -> None:
        self._func, self._grid, self._centre, self._dimension = func, grid, centre, dimension

    def edges(self) -> HostArray:
        """Return the digits on both sides of each edge, found by keeping the rougher half of each cell."""
        last = min(self._grid.bits[self._dimension] - 3, FINEST_LEVEL)
        if last < 1:  # random columns cover so short a line
            return np.empty((0, len(self._centre)), np.int8)
        first, place = min(last - 1, COARSE_LEVEL), self._grid.fractions(self._centre)[self._dimension]
        values = self._sampled(np.arange(2**first), first)[1]
        cells = np.argsort(-_roughness(values), kind="stable")[:MOST_EDGES]
        first_levels, scale = np.full(len(cells), first), np.abs(values).max()
        for level in range(first, last):
            # The centre may be on a feature narrower than the coarse cells.
            near = np.clip(int(place * 2**level) + np.arange(-2, 3), 0, 2**level - 1)
            cells, rows = np.unique(np.concatenate([cells, near]), return_index=True)
            first_levels = np.concatenate([first_levels, np.full(len(near), level)])[rows]
            values = self._sampled(2 * cells[:, None] + np.arange(2), level + 1)[1]
            roughness, scale = _roughness(values), max(scale, np.abs(values).max())
            kept = (roughness.max(axis=1) > NOISE * scale) | (level - first_levels > SMOOTH_AFTER)
            cells, first_levels = (2 * cells + roughness.argmax(axis=1))[kept], first_levels[kept]
        if not len(cells):
            return np.empty((0, len(self._centre)), np.int8)
        digits, values = self._sampled(cells, last)
        before = np.abs(np.diff(values)).argmax(axis=1)
        return np.concatenate([digits[np.arange(len(cells)), before + side] for side in (0, 1)])

    def _sampled(self, cells: HostArray, level: int) -> tuple[HostArray, HostArray]:
        """Return digits `(..., 9, bits in all)` and values `(..., 9)` across each cell, ends included."""
        fractions = (cells.reshape(-1, 1) + np.arange(9) / 8).reshape(-1, 1) / 2**level
        digits = self._grid.digits(np.tile(fractions, len(self._grid.bits)))
        digits = np.where(self._grid.dimensions == self._dimension, digits, self._centre)
        values = self._func(digits) / 2**6  # so that sixth differences cannot overflow
        return digits.reshape(*cells.shape, 9, -1), values.reshape(*cells.shape, 9)


def _roughness(values: HostArray) -> HostArray:
    """Return the largest sixth difference of each cell's values, which lie along the last axis."""
    return np.abs(np.diff(values, 6)).max(axis=-1)
