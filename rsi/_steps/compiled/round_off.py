"""The sums of squares from which a projection estimates its round-off. They take the table of `terms`."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.cores import IS_MIRRORED
from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import empty, mass, reals, squared, zeros
from rsi._steps.compiled.kernel import Integers, Matrix, helper, kernel, leaf
from rsi._steps.compiled.linear import stored
from rsi._steps.compiled.terms import OPERATORS, TRAINS, Table, table_of
from rsi._steps.fallback import step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray


@step
def squared_terms(terms: Any, heads: Frames, site: int, tails: Frames, exponent: int) -> tuple[float, float]:
    frames = contiguous(heads.array), heads.exponents, contiguous(tails.array), tails.exponents
    return _squared_terms(table_of(terms)[0], site, *frames, exponent)


@kernel
def _squared_terms(
    table: Table, site: int, heads: Matrix, first: Integers, tails: Matrix, second: Integers, exponent: int
) -> Any:
    return sums_of_squares(table, site, heads, first, tails, second, exponent)


@helper
def sums_of_squares(
    table: HostArray, site: int, heads: Any, first: Any, tails: Any, second: Any, exponent: int
) -> Any:
    """Return the `squared_terms`. `first` and `second` are the exponents of the frames."""
    before, after, squares, uncertain = _column_masses(heads), _column_masses(tails), 0.0, 0.0
    if table[TRAINS, 0, site, IS_MIRRORED]:
        before, after = after, before
    for term in range(table.shape[1]):
        core, operator = stored(table[TRAINS, term, site], heads), stored(table[OPERATORS, term, site], heads)
        left, size, right = operator.shape
        coupled = zeros((left, core.shape[1], core.shape[2]), np.float64)
        _couple(operator, after, coupled)
        own, typical = _weighted_squares(before, core, coupled, empty((2, core.shape[2]), np.float64))
        scale = math.ldexp(1.0, 2 * max(-600, min(first[term] + second[term] - exponent, 200)))
        squares, uncertain = squares + scale * own, uncertain + scale * typical * (size > 0)
        before, after = before[left * core.shape[0] :], after[right * core.shape[2] :]
    return squares, uncertain


@helper
def _column_masses(frame: HostArray) -> HostArray:
    masses = zeros(frame.shape[1], np.float64)
    for i in range(len(frame)):
        for j in range(len(masses)):
            masses[j] += squared(frame[i, j])
    return masses


@leaf
def _couple(operator: HostArray, after: HostArray, coupled: HostArray) -> None:
    """Add an operator's `couplings` times the masses `after` it to `coupled`, of shape `(left, in, χ)`."""
    left, inputs, rank = coupled.shape
    for a in range(left):
        for value in range(inputs):
            target = coupled[a, value]
            for b in range(operator.shape[2]):
                coupling, source = 0.0 if operator.size else 1.0, after[b * rank :]
                for place in range(value, operator.shape[1], inputs):
                    coupling += squared(operator[a, place, b])
                for j in range(rank * (coupling > 0)):
                    target[j] += coupling * source[j]


@leaf
def _weighted_squares(before: HostArray, core: HostArray, coupled: HostArray, room: HostArray) -> Any:
    """Return the two sums of `squared_terms` for one term, without their scale."""
    (rank, size, next_rank), columns, weights = core.shape, room[0], room[1]
    for j in range(next_rank):
        columns[j] = 0
    for i in range(rank):
        for value in range(size):
            for j in range(next_rank):
                columns[j] += squared(core[i, value, j]) * (1 / (rank * size))
    squares, uncertain = 0.0, 0.0
    for i in range(rank):
        row = mass(reals(core[i])) / (size * next_rank)
        for value in range(size):
            for j in range(next_rank):
                weights[j] = 0
            for a in range(len(coupled)):
                for j in range(next_rank):
                    weights[j] += before[a * rank + i] * coupled[a, value, j]
            for j in range(next_rank):
                square = squared(core[i, value, j])
                squares += weights[j] * square
                uncertain += weights[j] * min(row, columns[j]) * (square > 0)
    return squares, uncertain
