"""Row-pivoted QR, two ways that choose the same pivots.

Each fills in the trapezoidal factor and the order of the rows that its columns stand for, and
returns the rank and the squared norm of what is left.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.interpolation import interpolation
from rsi._steps.compiled.jit import (
    ADJOINT,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSE,
    empty,
    fortran,
    mass,
    peak,
    reals,
    rescale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import (
    Matrix,
    helper,
    kernel,
    leaf,
)
from rsi._typing import HostArray

GRAM_FROM = 64  # rows
LEAK_ROWS = 8  # on which a projection is checked. The first have the largest norms
LANES = 4  # rows are padded to whole vectors
# Factors by which a squared pivot must exceed the noise: in the last stage, and in one to build on.
LAST_MARGIN, SOLID_MARGIN = 1e2, 2e7


@kernel
def pivoted_qr(matrix: Matrix, max_rank: int, rtol: float) -> Any:
    height, width = matrix.shape
    rest, order = empty((height, width), matrix.dtype), empty(height, np.int64)
    for i in range(height):
        order[i] = i
        for j in range(width):
            rest[i, j] = matrix[i, j]
    rescale(reals(rest))
    masses, total = _masses(rest), mass(reals(rest))
    upper = zeros((min(max_rank, height, width), height), matrix.dtype)
    if GRAM_FROM <= height <= 8 * width:
        rank, left = _by_gram_matrices(rest, masses, rtol**2 * peak(masses), upper, order)
    else:
        rank, left = _row_by_row(rest, masses, rtol**2 * peak(masses), upper, order)
    rows, coefficients = interpolation(upper, order, rank)
    return rows, coefficients, math.sqrt(left / total) if total else 0.0


@helper
def _masses(matrix: HostArray) -> HostArray:
    masses = empty(len(matrix), np.float64)
    for i in range(len(matrix)):
        masses[i] = mass(reals(matrix[i]))
    return masses


@helper
def _row_by_row(matrix: HostArray, masses: HostArray, threshold: float, upper: Any, order: Any) -> Any:
    """Modified Gram-Schmidt, for small or tall matrices. It works on real numbers, which vectorise best."""
    height, width, rank = len(matrix), len(reals(matrix[0])), 0
    parts, rest = (
        width // matrix.shape[1],
        zeros((height + 1, -(-width // LANES) * LANES), reals(matrix).dtype),
    )
    for i in range(height):
        source = reals(matrix[i])
        for j in range(width):
            rest[i, j] = source[j]
    turned = rest[height]  # the unit row times i
    while rank < len(upper):
        best = rank
        for i in range(rank, height):
            best = i if masses[order[i]] > masses[order[best]] else best
        if masses[order[best]] <= threshold:
            break
        order[rank], order[best] = order[best], order[rank]
        for k in range(rank):
            upper[k, rank], upper[k, best] = upper[k, best], upper[k, rank]
        unit, norm = rest[order[rank]], math.sqrt(masses[order[rank]])
        upper[rank, rank] = norm
        for j in range(width):
            unit[j] *= 1 / norm
        for j in range(0, width * (parts - 1), 2):
            turned[j], turned[j + 1] = -unit[j + 1], unit[j]
        _project(rest, order, rank, parts, reals(upper[rank]), masses)
        rank += 1
    left = 0.0
    for i in range(rank, height):
        left += masses[order[i]]
    return rank, left


@leaf
def _project(rest: HostArray, order: HostArray, rank: int, parts: int, overlaps: Any, masses: Any) -> None:
    unit, turned = rest[order[rank]], rest[-1]
    for i in range(rank + 1, len(order)):
        row, real, imaginary, left = rest[order[i]], rest.dtype.type(0), rest.dtype.type(0), 0.0
        if parts == 1:
            for j in range(len(row)):
                real += row[j] * unit[j]
            for j in range(len(row)):
                row[j] -= real * unit[j]
                left += squared(row[j])
        else:
            for j in range(len(row)):
                real += row[j] * unit[j]
                imaginary += row[j] * turned[j]
            for j in range(len(row)):
                row[j] -= real * unit[j] + imaginary * turned[j]
                left += squared(row[j])
            overlaps[2 * i + 1] = imaginary
        overlaps[parts * i], masses[order[i]] = real, left


@helper
def _by_gram_matrices(rest: HostArray, masses: HostArray, threshold: float, upper: Any, order: Any) -> Any:
    """Pivoted Cholesky of the Gram matrix, which is nearly all matrix products.

    Squaring halves the digits, so each stage takes only the pivots that it resolves well. Their rows
    are projected out of the rest, and the next stage starts afresh on that.
    """
    width, eps = rest.shape[1], 2.0 ** (-23 if reals(rest).itemsize == 4 else -52)
    basis, rank = empty((len(upper), width), rest.dtype), len(order) - len(rest)
    leak = 0.0  # what projections leave behind
    while len(rest) and rank < len(upper) and peak(masses) > threshold:
        height, largest = len(rest), peak(masses)
        noise = max(eps * largest, leak)
        floor = max(threshold, min(LAST_MARGIN * noise, largest / 2))
        factor, pivots = empty((height, height), rest.dtype), empty(height + 1, np.int32)
        fortran("syrk/herk", (LOWER, ADJOINT, height, width, 1.0, rest, 0.0, factor))
        fortran(
            "pstrf", (LOWER, height, factor, pivots, pivots[height:], floor, empty(2 * height, np.float64))
        )
        count = min(pivots[height], len(upper) - rank)
        last = floor == threshold or pivots[height] > count
        solid = 0.0 if last else min(SOLID_MARGIN * noise, 1e-4 * largest)
        while count > 1 and squared(factor[count - 1, count - 1]) <= solid:
            count -= 1
        if count == 0:  # round-off put the largest row on the other side of the threshold
            break
        _append(factor, pivots, rank, count, upper, order)
        new, first, rank = upper[rank:, rank:], rank, rank + count
        left = 0.0
        for i in range(count, height):
            left += masses[pivots[i] - 1]
        for k in range(count):
            left -= mass(reals(upper[first + k][rank:]))
        if last and (count == height or left > LAST_MARGIN * noise * (height - count) / 4):
            return rank, left  # it is large enough to be had by subtraction

        others, height = empty((height - count, width), rest.dtype), height - count
        for i in range(len(rest)):
            source, target = rest[pivots[i] - 1], basis[first + i] if i < count else others[i - count]
            for j in range(width):
                target[j] = source[j]
        fortran("trsm", (RIGHT, LOWER, TRANSPOSE, PLAIN, width, count, 1.0, new, basis[first:]))
        shape = PLAIN, TRANSPOSE, width, height, count
        fortran("gemm", (*shape, -1.0, basis[first:], new[:, count:], 1.0, others))
        rest, masses = others, _masses(others)
        leak = max(leak, (eps * largest) ** 2 / squared(new[count - 1, count - 1]), _leak(rest, basis[:rank]))
        if height and 100 * SOLID_MARGIN * leak > peak(masses):
            _project_again(rest, basis[:rank], upper)
            masses, leak = _masses(rest), 0.0
    return rank, mass(reals(rest))


@helper
def _append(factor: HostArray, pivots: HostArray, rank: int, count: int, upper: Any, order: Any) -> None:
    """Add a stage's rows to `upper`, and bring the earlier ones into its order."""
    height = len(factor)
    line, places = empty(height, upper.dtype), empty(height, np.int64)
    for k in range(rank):
        for i in range(height):
            line[i] = upper[k, rank + pivots[i] - 1]
        for i in range(height):
            upper[k, rank + i] = line[i]
    for k in range(count):
        for i in range(k, height):
            upper[rank + k, rank + i] = factor[k, i].conjugate()
    for i in range(height):
        places[i] = order[rank + pivots[i] - 1]
    for i in range(height):
        order[rank + i] = places[i]


@helper
def _leak(rest: HostArray, basis: HostArray) -> float:
    """Return the largest squared norm that the first few rows of `rest` still have along `basis`.

    The least pivot only bounds it from below, and can be a hundred times off. What leaks would then
    pass for a residual, and the factorisation would stop at about eps^(2/3).
    """
    (height, width), rank = rest.shape, len(basis)
    overlaps = zeros((min(height, LEAK_ROWS) + 1, rank), rest.dtype)
    if height:
        fortran("gemm", (ADJOINT, PLAIN, rank, len(overlaps) - 1, width, 1.0, basis, rest, 0.0, overlaps))
    return peak(_masses(overlaps))


@helper
def _project_again(rest: HostArray, basis: HostArray, upper: HostArray) -> None:
    (height, width), rank = rest.shape, len(basis)
    correction = empty((height, rank), rest.dtype)
    for _ in range(3 if reals(rest).itemsize == 4 else 2):
        fortran("gemm", (ADJOINT, PLAIN, rank, height, width, 1.0, basis, rest, 0.0, correction))
        fortran("gemm", (PLAIN, PLAIN, width, height, rank, -1.0, basis, correction, 1.0, rest))
        for k in range(rank):
            for i in range(height):
                upper[k, rank + i] += correction[i, k]
