"""The steps of a projection that are more than a matrix product."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import LEFT, LOWER, PLAIN, empty, fortran, mass, reals, rescale, squared, zeros
from rsi._steps.compiled.kernel import Core, Matrix, helper, kernel
from rsi._steps.compiled.rounding import low_rank_factors
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray

PANEL = 32  # columns that LAPACK's blocked QR takes at once; 16 to 64 were equally fast


@step
def triangular_factor(matrix: HostArray) -> HostArray:
    return _triangular_factor(contiguous(matrix)) if matrix.shape[0] > matrix.shape[1] else matrix


@kernel
def _triangular_factor(matrix: Matrix) -> HostArray:
    (height, width), panel = matrix.shape, min(PANEL, matrix.shape[1])
    columns, factor = empty((width, height), matrix.dtype), zeros((width, width), matrix.dtype)
    for start in range(0, height, 16):  # in strips that stay in the cache
        for j in range(width):
            for i in range(start, min(start + 16, height)):
                columns[j, i] = matrix[i, j]
    reflectors, work = empty((width, panel), matrix.dtype), empty(width * panel, matrix.dtype)
    fortran("geqrt", (height, width, panel, columns, reflectors, work))
    for i in range(width):
        for j in range(i, width):
            factor[i, j] = columns[j, i]
    return factor


@step
def orthonormal_columns(matrix: HostArray) -> HostArray:
    basis = matrix.copy(order="C")
    if not _orthonormalise(basis):
        raise Declined
    return basis


@kernel
def _orthonormalise(matrix: Matrix) -> bool:
    """Divide by the Cholesky factor of the Gram matrix, in place. Return whether that ended orthonormal.

    One round leaves an error of epsilon times the squared condition number, so most matrices get a second.
    """
    height, width = matrix.shape
    for _ in range(3):
        factor, deviation = zeros((width, width), matrix.dtype), 0.0
        fortran("syrk/herk", (LOWER, PLAIN, width, height, 1.0, matrix, 0.0, factor))
        for j in range(width):
            deviation += mass(reals(factor[j][j + 1 :])) + squared(factor[j, j] - 1)
        if fortran("potrf", (LOWER, width, factor)):
            return False
        fortran("trsm", (LEFT, LOWER, PLAIN, PLAIN, width, height, 1.0, factor, matrix))
        if deviation < 0.25:
            return True
    return False


@step
def row_space(matrix: HostArray, max_rank: int, budget: float) -> tuple[HostArray, float, float, int]:
    matrix = matrix.copy(order="C")
    total, shift = _normalise(matrix)
    if not total:
        return np.eye(matrix.shape[1], 1, dtype=matrix.dtype), 0.0, 0.0, 0
    _, rows, dropped = low_rank_factors(matrix, total, max_rank, budget)
    return orthonormal_columns(rows.T), dropped / total, total, shift


@kernel
def _normalise(matrix: Matrix) -> Any:
    shift = rescale(reals(matrix))
    return mass(reals(matrix)), shift


@step
def squared_terms(
    heads: Frames, cores: Sequence[HostArray], operator: HostArray | None, tails: Frames
) -> list[tuple[float, float]]:
    before, after = contiguous(heads.array), contiguous(tails.array)
    if operator is None:
        places = zip(heads.edges.tolist(), cores, tails.edges.tolist(), strict=False)
        return [
            (_of_train(before, left, contiguous(core), after, right), 0.0) for left, core, right in places
        ]
    flat = contiguous(operator).reshape(len(operator), -1, operator.shape[-1])
    return [_of_product(before, contiguous(cores[0]), flat, after)]


@helper
def _column_masses(frame: HostArray, start: int, count: int) -> HostArray:
    masses = zeros(count, np.float64)
    for i in range(len(frame)):
        row = frame[i][start:]
        for j in range(count):
            masses[j] += squared(row[j])
    return masses


@kernel
def _of_train(heads: Matrix, left: int, core: Core, tails: Matrix, right: int) -> float:
    before, after = _column_masses(heads, left, core.shape[0]), _column_masses(tails, right, core.shape[2])
    total = 0.0
    for i in range(core.shape[0]):
        for value in range(core.shape[1]):
            for j in range(core.shape[2]):
                total += before[i] * squared(core[i, value, j]) * after[j]
    return total


@kernel
def _of_product(heads: Matrix, core: Core, operator: Core, tails: Matrix) -> Any:
    """`operator` has the axes `(left, out · in, right)`."""
    (rank, size, next_rank), (left, pairs, right) = core.shape, operator.shape
    before = _column_masses(heads, np.int64(0), heads.shape[1])
    after = _column_masses(tails, np.int64(0), tails.shape[1])
    coupled = zeros((left, size, next_rank), np.float64)
    for a in range(left):
        for pair in range(pairs):
            target = coupled[a, pair % size]
            for b in range(right):
                coupling, source = squared(operator[a, pair, b]), after[b * next_rank :]
                for j in range(next_rank * (coupling > 0)):
                    target[j] += coupling * source[j]
    columns = zeros(next_rank, np.float64)
    for i in range(rank):
        for value in range(size):
            for j in range(next_rank):
                columns[j] += squared(core[i, value, j]) / (rank * size)

    squares, uncertain = 0.0, 0.0
    for i in range(rank):
        row = mass(reals(core[i])) / (size * next_rank)
        for value in range(size):
            weights = zeros(next_rank, np.float64)
            for a in range(left):
                for j in range(next_rank):
                    weights[j] += before[a * rank + i] * coupled[a, value, j]
            for j in range(next_rank):
                square = squared(core[i, value, j])
                squares += weights[j] * square
                uncertain += weights[j] * min(row, columns[j]) * (square > 0)
    return squares, uncertain
