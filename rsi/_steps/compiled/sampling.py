"""Whole passes over one train: its entries at many indices, and random walks through it."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.cores import LEFT_RANK, RIGHT_RANK, SIZE, multiply
from rsi._steps.compiled.frames import advanced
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
    """Return the transpose of `generic.entries.walk`. As `bonds` rise, the walkers under way come first.

    The squared norms of a walker's children add up to 1, so it takes the one at which they pass its draw.
    """
    sites, count = draws.shape
    indices, frame, active = zeros((sites, count), np.int64), zeros((count, 1), like.dtype), 0
    for site in range(sites):
        core = layout[0, site]
        while active < count and bonds[active] == site:
            frame[active, vectors[active]] = 1
            active += 1
        chosen, child = (
            zeros((count, core[RIGHT_RANK]), like.dtype),
            empty((count, core[RIGHT_RANK]), like.dtype),
        )
        passed = zeros(count, np.float64)
        for value in range(core[SIZE] * (active > 0)):
            multiply(core, value, active, frame[0], core[LEFT_RANK], child[0], core[RIGHT_RANK])
            for i in range(active):
                source = reals(child[i])
                square = mass(source) if passed[i] <= draws[site, i] else 0.0
                if square:
                    passed[i], indices[site, i], target = passed[i] + square, value, reals(chosen[i])
                    factor = target.dtype.type(1 / math.sqrt(square))
                    for j in range(len(target)):
                        target[j] = source[j] * factor
        frame = chosen
    return indices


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
    rows, masses = empty(count, np.int64), empty(size, np.float64)
    for i in range(count):
        largest, total = peak(sizes[i]), 0.0
        for j in range(size):
            masses[j] = (squared(sizes[i, j] / largest) if largest else 0.0) + faintest
            total += masses[j]
        value, passed = 0, masses[0]
        while value < size - 1 and passed < draws[i] * total:
            value += 1
            passed += masses[value]
        rows[i], values[i], chances[i] = i * size + value, value, masses[value] / total
    return rows
