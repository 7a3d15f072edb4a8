"""Whole passes over one train: its entries at many indices, and random walks through it."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.cores import RIGHT_RANK, SIZE
from rsi._steps.compiled.frames import advanced, extended
from rsi._steps.compiled.jit import NO_EXPONENT, empty, mass, peak, reals, rescale, squared, zeros
from rsi._steps.compiled.kernel import (
    DoubleMatrix,
    Doubles,
    IntegerMatrix,
    Integers,
    Layout,
    RealMatrix,
    Vector,
    kernel,
    leaf,
)
from rsi._steps.fallback import step
from rsi._typing import HostArray


@kernel
def entries(like: Vector, layout: Layout, indices: IntegerMatrix) -> Any:
    """Return the mantissas of a train's entries at indices of shape `(sites, count)`, and two such arrays.

    They hold for each head the squared norm of its scaled frame, and the exponent of that scale.
    """
    (sites, count), bound = indices.shape, 16.0 ** reals(like).itemsize
    masses, exponents = empty((sites, count), np.float64), zeros((sites, count), np.float64)
    frame, places, out = empty((1, 1), like.dtype), zeros(count, np.int64), empty(count, like.dtype)
    frame[0, 0] = 1
    for site in range(sites):
        frame = advanced(layout, frame, site, indices[site], places)
        own, shifts = empty(len(frame), np.float64), zeros(len(frame), np.float64)
        _measure(frame, bound, own, shifts)
        for i in range(count):
            masses[site, i] = own[places[i]]
            exponents[site, i] = max(exponents[max(site - 1, 0), i] + shifts[places[i]], NO_EXPONENT)
    for i in range(count):
        out[i] = frame[places[i], 0]
    return out, masses, exponents


@leaf
def _measure(frame: HostArray, bound: float, masses: HostArray, shifts: HostArray) -> None:
    """Write each row's squared norm. A row that has drifted past `bound` is first scaled by its shift."""
    for i in range(len(frame)):
        masses[i] = mass(reals(frame[i]))
        if not 1 / bound < masses[i] < bound:
            shifts[i] = rescale(reals(frame[i]))
            masses[i] = mass(reals(frame[i]))


@kernel
def walk(like: Vector, layout: Layout, bonds: Integers, vectors: Integers, draws: DoubleMatrix) -> Any:
    """Return the transpose of `generic.entries.walk`. As `bonds` rise, the walkers under way come first."""
    sites, count = draws.shape
    indices, frame, active = zeros((sites, count), np.int64), zeros((count, 1), like.dtype), 0
    for site in range(sites):
        core = layout[0, site]
        while active < count and bonds[active] == site:
            frame[active, vectors[active]] = 1
            active += 1
        children, sizes = extended(layout[:1], frame[:active], site), empty(core[SIZE], np.float64)
        frame = empty((count, core[RIGHT_RANK]), like.dtype)
        _choose(children, draws[site], sizes, indices[site], frame)
    return indices


@leaf
def _choose(
    children: HostArray, draws: HostArray, sizes: HostArray, values: HostArray, out: HostArray
) -> None:
    """Write the value of each walker under way, and its child as a unit row of `out`. The rest is zero."""
    size = len(sizes)
    for i in range(len(out)):
        target, factor, source = reals(out[i]), 0.0, reals(out[i])
        if i * size < len(children):
            for value in range(size):
                sizes[value] = math.sqrt(mass(reals(children[i * size + value])))
            value = values[i] = draw_value(sizes, draws[i], 0.0)[0]
            source, factor = reals(children[i * size + value]), 1 / sizes[value] if sizes[value] else 0.0
        for j in range(len(target)):
            target[j] = source[j] * target.dtype.type(factor) if factor else 0


@step
def draw_values(
    scores: HostArray, draws: HostArray, faintest: float, values: HostArray, chances: HostArray
) -> HostArray:
    return _draw_values(np.abs(scores, order="C"), draws, faintest, values, chances)


@kernel
def _draw_values(
    sizes: RealMatrix, draws: Doubles, faintest: float, values: Integers, chances: Doubles
) -> HostArray:
    count, size = sizes.shape
    rows = empty(count, np.int64)
    for i in range(count):
        values[i], chances[i] = draw_value(sizes[i], draws[i], faintest)
        rows[i] = i * size + values[i]
    return rows


@leaf
def draw_value(sizes: HostArray, draw: float, faintest: float) -> Any:
    """Return one walker's choice in `draw_values`, and its chance."""
    largest, total, passed = peak(sizes) or 1.0, 0.0, 0.0
    choice, chance = 0, 1.0
    for value in range(len(sizes)):
        total += squared(sizes[value] / largest) + faintest
    for value in range(len(sizes)):
        own = squared(sizes[value] / largest) + faintest
        passed += own
        if own:
            choice, chance = value, own / total
        if passed >= draw * total:
            break
    return choice, chance
