"""Row-pivoted QR by pivoted Cholesky factors of Gram matrices, which is nearly all matrix products.

It chooses the pivots that Gram-Schmidt would. Squaring halves the digits, so each stage takes only the
pivots that it resolves well. Their rows are projected out of the rest, and the next stage starts afresh.
The state of a factorisation is that of `gram_schmidt.prepared`.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.gram_schmidt import exchange, measure, prepared, row_by_row
from rsi._steps.compiled.interpolation import interpolation
from rsi._steps.compiled.jit import (
    ADJOINT,
    LOWER,
    PLAIN,
    RIGHT,
    TRANSPOSE,
    empty,
    epsilon,
    fortran,
    mass,
    peak,
    reals,
    squared,
)
from rsi._steps.compiled.kernel import Matrix, helper, kernel, leaf
from rsi._typing import HostArray

# The factors by which a squared pivot must exceed the noise of its Gram matrix. Two digits are enough in
# a stage that reaches the tolerance. One that ends at the largest rank sets the error, and needs four.
# A stage that others build on needs half of the digits of double precision.
LAST_MARGIN, CAPPED_MARGIN, SOLID_MARGIN = 1e2, 1e4, 2e7
# A sweep's first few pivots fall a hundredfold. Taking this many by Gram-Schmidt often spares a whole
# stage, and costs a tenth of one at 600 rows.
LEADING = 8
LEAK_ROWS = 8  # on which a projection is checked. The first have the largest norms


@kernel
def pivoted_qr(matrix: Matrix, max_rank: int, rtol: float) -> Any:
    rest, masses, upper, order = prepared(matrix, max_rank)
    total, threshold, eps = mass(reals(rest)), rtol**2 * peak(masses), epsilon(rest)
    within_one_stage = threshold / (10 * LAST_MARGIN * eps)
    rank = leading = row_by_row(rest, masses, within_one_stage, upper, min(LEADING, len(upper) - 1), order)
    left, leak = mass(reals(rest[rank:])), 0.0  # squared norms: of the rest, and of its part along the pivots
    while rank < len(upper) and peak(masses[rank:]) > threshold:
        first, largest = rank, peak(masses[rank:])
        noise = max(eps * largest, leak)
        floor = max(threshold, min(LAST_MARGIN * noise, largest / 2))
        solid = 0.0 if floor == threshold else min(SOLID_MARGIN * noise, 1e-4 * largest)
        floor = max(floor, min(CAPPED_MARGIN * noise, solid))
        rank = _cholesky(rest, masses, upper, order, first, floor)
        while first + 1 < rank < len(upper) and squared(upper[rank - 1, rank - 1]) <= solid:
            rank -= 1
        if rank == first:  # round-off put the largest row on the other side of the threshold
            break
        if rank == len(rest) or (rank == matrix.shape[1] and floor == threshold):
            left = 0.0
            break
        left = mass(reals(rest[rank:]))
        for k in range(first, rank):
            left -= mass(reals(upper[k][rank:]))
        is_last = floor == threshold or rank == len(upper)
        if is_last and left > LAST_MARGIN * noise * (len(rest) - rank) / 4:
            break  # what is left is large enough to be had by that subtraction

        _project(rest[first:], upper[first:, first:], rank - first)
        measure(rest[rank:], masses[rank:])
        least_leak = (eps * largest) ** 2 / squared(upper[rank - 1, rank - 1])
        leak = max(leak, least_leak, _leak(rest[rank:], rest[leading:rank]))
        if 100 * SOLID_MARGIN * leak > peak(masses[rank:]):
            _project_again(rest[rank:], rest[leading:rank], upper[leading:])
            measure(rest[rank:], masses[rank:])
            leak = 0.0
        left = mass(reals(rest[rank:]))
    rows, coefficients = interpolation(upper, order, rank)
    return rows, coefficients, math.sqrt(left / total) if total else 0.0


@helper
def _cholesky(rest: Any, masses: Any, upper: Any, order: Any, first: int, floor: float) -> int:
    """Return the rank after taking the pivots above `floor`, by LAPACK on the whole Gram matrix."""
    height, width = len(rest) - first, rest.shape[1]
    factor, pivots = empty((height, height), rest.dtype), empty(height + 1, np.int32)
    fortran("syrk/herk", (LOWER, ADJOINT, height, width, 1.0, rest[first:], 0.0, factor))
    fortran("pstrf", (LOWER, height, factor, pivots, pivots[height:], floor, empty(2 * height, np.float64)))
    count = min(pivots[height], len(upper) - first)
    for i in range(height):  # apply the permutation by exchanges, following a row that has already moved
        other = pivots[i] - 1
        while other < i:
            other = pivots[other] - 1
        exchange(rest, masses, upper[:first], order, first + i, first + other)
    for k in range(count):
        for i in range(k, height):
            upper[first + k, first + i] = factor[k, i].conjugate()
    return first + count


@leaf
def _project(rest: HostArray, factor: HostArray, count: int) -> None:
    """Turn the first `count` rows of `rest` into an orthonormal basis, and take that out of the others."""
    height, width = rest.shape
    fortran("trsm", (RIGHT, LOWER, TRANSPOSE, PLAIN, width, count, 1.0, factor, rest))
    shape = PLAIN, TRANSPOSE, width, height - count, count
    fortran("gemm", (*shape, -1.0, rest, factor[:, count:], 1.0, rest[count:]))


@helper
def _leak(rest: HostArray, basis: HostArray) -> float:
    """Return the largest squared norm that the first few rows of `rest` still have along `basis`.

    The least pivot only bounds it from below, and can be a hundred times off. What leaks would then
    pass for a residual, and the factorisation would stop at about eps^(2/3).
    """
    count, width, rank = min(len(rest), LEAK_ROWS), rest.shape[1], len(basis)
    overlaps, masses = empty((count, rank), rest.dtype), empty(count, np.float64)
    fortran("gemm", (ADJOINT, PLAIN, rank, count, width, 1.0, basis, rest, 0.0, overlaps))
    measure(overlaps, masses)
    return peak(masses)


@helper
def _project_again(rest: HostArray, basis: HostArray, upper: HostArray) -> None:
    """Take what is left of the nearly orthonormal `basis` out of `rest`, and add it to `upper`."""
    (height, width), rank = rest.shape, len(basis)
    start = upper.shape[1] - height
    correction = empty((height, rank), rest.dtype)
    for _ in range(3 if reals(rest).itemsize == 4 else 2):
        fortran("gemm", (ADJOINT, PLAIN, rank, height, width, 1.0, basis, rest, 0.0, correction))
        fortran("gemm", (PLAIN, PLAIN, width, height, rank, -1.0, basis, correction, 1.0, rest))
        for k in range(rank):
            for i in range(height):
                upper[k, start + i] += correction[i, k]
