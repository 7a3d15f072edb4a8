"""A table of where cores lie in memory, so that a kernel of one signature takes any number of them.

The table is called a layout, and has the shape `(trains, sites, 5)`. It does not keep the cores alive:
its owner must. A kernel that reads cores also takes an empty vector `like`, which gives their type.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._steps.compiled.jit import (
    PLAIN,
    TRANSPOSE,
    address_of,
    empty,
    exponent_of,
    fortran,
    larger,
    reals,
    vector_at,
    zeros,
)
from rsi._steps.compiled.kernel import Core, IntegerMatrix, Layout, Vector, kernel, leaf
from rsi._typing import HostArray

# A layout's last axis. The shape is that of the core as it is read, which is transposed if it is mirrored.
ADDRESS, LEFT_RANK, SIZE, RIGHT_RANK, IS_MIRRORED = range(5)


def layout_of(like: HostArray, trains: Sequence[Sequence[HostArray]]) -> HostArray:
    """Return the layout of contiguous cores. A call costs far more than its work, so each takes four."""
    cores = [core for train in trains for core in train]
    count, entries = len(cores), np.zeros((len(cores) + 3, 5), np.int64)
    cores += cores[:1] * 3
    for start in range(0, count, 4):
        _enter(like, entries, start, *cores[start : start + 4])
    return entries[:count].reshape(len(trains), -1, 5)


@kernel
def _enter(like: Vector, entries: IntegerMatrix, start: int, a: Core, b: Core, c: Core, d: Core) -> None:
    """Write the addresses and the shapes of four cores into the `entries` from `start` on."""
    for core in (a, b, c, d):
        entry, start = entries[start], start + 1
        entry[ADDRESS] = address_of(core)
        entry[LEFT_RANK], entry[SIZE], entry[RIGHT_RANK] = core.shape


@kernel
def described(like: Vector, layout: Layout) -> Any:
    """Return a `Bundle`'s `ranks`, `edges` and work, and the frame of its empty head."""
    trains, sites, most = len(layout), layout.shape[1], 0
    ranks, edges = empty((sites + 1, trains), np.int64), zeros((sites, trains + 1), np.int64)
    ones = empty((1, trains), like.dtype)
    for site in range(sites):
        work = 0
        for train in range(trains):
            core = layout[train, site]
            ranks[site + 1, train], ranks[0, train], ones[0, train] = core[RIGHT_RANK], 1, 1
            edges[site, train + 1] = edges[site, train] + core[RIGHT_RANK]
            work += core[LEFT_RANK] * core[SIZE] * core[RIGHT_RANK]
        most = max(most, work)
    return ranks, edges, most, ones


def mirrored(layout: HostArray) -> HostArray:
    """Return the layout of the same trains, read from their other end."""
    turned = layout[:, ::-1].take((ADDRESS, RIGHT_RANK, SIZE, LEFT_RANK, IS_MIRRORED), axis=2)
    turned[:, :, IS_MIRRORED] ^= 1
    return turned


@leaf
def slice_of(core: HostArray, value: int, itemsize: int) -> Any:
    """Return the address, the leading dimension and the option that give BLAS `core[:, value, :].T`."""
    width, way = (core[LEFT_RANK], TRANSPOSE) if core[IS_MIRRORED] else (core[RIGHT_RANK], PLAIN)
    return core[ADDRESS] + value * width * itemsize, core[SIZE] * width, way


@leaf
def multiply(core: HostArray, value: int, count: int, rows: Any, stride: int, out: Any, step: int) -> None:
    """Write `rows @ core[:, value, :]` to `out`, for `count` rows that begin `stride` and `step` apart."""
    address, leading, way = slice_of(core, value, rows.itemsize)
    shape = way, PLAIN, core[RIGHT_RANK], count, core[LEFT_RANK]
    fortran("gemm", (*shape, 1.0, vector_at(address, 1, rows), leading, rows, stride, 0.0, out, step))


@kernel
def in_range(like: Vector, layout: Layout) -> bool:
    """Return whether `is_in_range` holds for all trains. They must not be mirrored."""
    parts, limit = like.itemsize // reals(like).itemsize, 128 if reals(like).itemsize == 4 else 1024
    paths = empty(1, np.float64)
    for train in range(layout.shape[0]):
        for site in range(layout.shape[1]):
            core = layout[train, site]
            left, size, right = core[LEFT_RANK], core[SIZE], core[RIGHT_RANK]
            numbers = reals(vector_at(core[ADDRESS], left * size * right, like))
            peaks, reach, check = zeros(parts * right, np.float64), zeros(parts * right, np.float64), 0.0
            for row in range(left * size):
                line = numbers[parts * row * right :]
                path = paths[row // size] if site else 1.0
                for j in range(parts * right):
                    value = np.float64(abs(line[j]))
                    peaks[j], reach[j] = larger(peaks[j], value), larger(reach[j], path * value)
                    check += value
            paths, largest = zeros(right, np.float64), 0.0
            for j in range(right):
                paths[j] = max(reach[parts * j], reach[parts * j + parts - 1])
                largest, column = max(largest, paths[j]), max(peaks[parts * j], peaks[parts * j + parts - 1])
                if column > 0 and abs(exponent_of(column)) > limit // 16:
                    return False
            if not (check < np.inf and largest > 0):
                return False
            for j in range(right):
                paths[j] /= largest
                if 0 < paths[j] <= 2.0 ** -(limit // 4):
                    return False
    return True
