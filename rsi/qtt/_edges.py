"""Find a function's jumps and kinks by bisection.

Two of them look alike to a sweep unless one of its columns lies between their places in their cells.
It then keeps one and misplaces the other, on too few points for any sample to notice.
"""

from collections.abc import Callable

import numpy as np

from rsi._typing import HostArray
from rsi.qtt._points import Points

MOST_EDGES = 256  # per dimension
COARSE_LEVEL, FINEST_LEVEL = 11, 50  # a cell is 2**-level of the box
NOISE = 1e-12  # of a sixth difference, relative to the largest value
SMOOTH_AFTER = 7  # halvings, which take a smooth function's sixth differences below that


def edges(
    func: Callable[[HostArray], HostArray], grid: Points, centres: HostArray, rng: np.random.Generator
) -> HostArray:
    """Digits on both sides of each edge on the lines along the axes through `centres`, and at corners."""
    found, corners = [], np.empty((MOST_EDGES, len(grid.shape)), np.int8)
    for dimension in range(len(grid.bits)):
        lines = [Line(func, grid, centre, dimension).edges() for centre in centres]
        indices, own = np.concatenate([np.zeros_like(centres[:1]), *lines]), grid.dimensions == dimension
        indices = indices[np.unique(indices[:, own], axis=0, return_index=True)[1]]
        found.append(indices)
        corners[:, own] = rng.choice(indices, MOST_EDGES)[:, own]
    return np.unique(np.concatenate([*found, corners]), axis=0)


class Line:
    """The function along one axis, through the index `centre`."""

    def __init__(
        self, func: Callable[[HostArray], HostArray], grid: Points, centre: HostArray, dimension: int
    ) -> None:
        self._func, self._grid, self._centre, self._dimension = func, grid, centre, dimension

    def edges(self) -> HostArray:
        last = min(self._grid.bits[self._dimension] - 3, FINEST_LEVEL)
        if last < 1:  # random columns cover so short a line
            return np.empty((0, len(self._centre)), np.int8)
        first, place = min(last - 1, COARSE_LEVEL), self._grid.fractions(self._centre)[self._dimension]
        values = self._sampled(np.arange(2**first), first)[1]
        cells = np.argsort(-_roughness(values), kind="stable")[:MOST_EDGES]
        births, scale = np.full(len(cells), first), np.abs(values).max()
        for level in range(first, last):
            # The centre may be on a feature narrower than the coarse cells.
            near = np.clip(int(place * 2**level) + np.arange(-2, 3), 0, 2**level - 1)
            cells, rows = np.unique(np.concatenate([cells, near]), return_index=True)
            births = np.concatenate([births, np.full(len(near), level)])[rows]
            values = self._sampled(2 * cells[:, None] + np.arange(2), level + 1)[1]
            roughness, scale = _roughness(values), max(scale, np.abs(values).max())
            kept = (roughness.max(axis=1) > NOISE * scale) | (level - births > SMOOTH_AFTER)
            cells, births = (2 * cells + roughness.argmax(axis=1))[kept], births[kept]
        if not len(cells):
            return np.empty((0, len(self._centre)), np.int8)
        indices, values = self._sampled(cells, last)
        before = np.abs(np.diff(values)).argmax(axis=1)
        return np.concatenate([indices[np.arange(len(cells)), before + side] for side in (0, 1)])

    def _sampled(self, cells: HostArray, level: int) -> tuple[HostArray, HostArray]:
        """Indices and values at nine points across each cell, both ends included."""
        fractions = (cells.reshape(-1, 1) + np.arange(9) / 8).reshape(-1, 1) / 2**level
        indices = self._grid.digits(np.tile(fractions, len(self._grid.bits)))
        indices = np.where(self._grid.dimensions == self._dimension, indices, self._centre)
        values = self._func(indices) / 2**6  # so that sixth differences cannot overflow
        return indices.reshape(*cells.shape, 9, -1), values.reshape(*cells.shape, 9)


def _roughness(values: HostArray) -> HostArray:
    return np.abs(np.diff(values, 6)).max(axis=-1)
