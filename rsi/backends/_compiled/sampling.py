"""Whole passes over one train: its entries at many indices, and random walks through it."""

import math
from typing import Any

import numpy as np

from rsi._typing import HostArray
from rsi.backends._compiled.frames import advanced
from rsi.backends._compiled.jit import NO_EXPONENT, empty, kernel, mass, reals, rescale, zeros
from rsi.backends._compiled.packing import multiply


@kernel
def entries(data: HostArray, layout: HostArray, indices: HostArray, masses: HostArray) -> Any:
    """Mantissas and exponents. `indices` and `masses` have a row per site, or `masses` has none.

    It receives the squared norm of each partial product, as a logarithm to base 2.
    """
    count = indices.shape[1]
    frame, exponents = empty((1, 1), data.dtype), zeros(count, np.float64)
    frame[0, 0], bound = 1, 16.0 ** reals(data).itemsize
    for site in range(len(indices)):
        frame = advanced(data, layout, frame, site, indices[site])
        for i in range(count):
            row = reals(frame[i])
            square = mass(row)
            if not 1 / bound < square < bound:
                exponents[i] = max(exponents[i] + rescale(row), NO_EXPONENT)
                square = mass(row)
            if len(masses):
                masses[site, i] = math.log2(square) + 2 * exponents[i]
    return frame, exponents


@kernel
def walk(data: HostArray, layout: HostArray, bonds: HostArray, vectors: HostArray, draws: HostArray) -> Any:
    """`bonds` must be in rising order, so that the walkers under way come first."""
    sites, count = draws.shape
    indices, frame, active = zeros((sites, count), np.int64), zeros((count, 1), data.dtype), 0
    for site in range(sites):
        core = layout[0, site]
        while active < count and bonds[active] == site:
            frame[active, vectors[active]] = 1
            active += 1
        chosen, child = zeros((count, core[3]), data.dtype), empty((count, core[3]), data.dtype)
        passed = zeros(count, np.float64)
        for value in range(core[2] * (active > 0)):
            multiply(data, core, value, active, frame[0], core[1], child[0], core[3])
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
