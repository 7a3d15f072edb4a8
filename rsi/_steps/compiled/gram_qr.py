"""Row-pivoted QR by pivoted Cholesky factors of Gram matrices, which is nearly all matrix products.

It chooses the pivots that Gram-Schmidt would. Squaring halves the digits, so each stage takes only the
pivots that it resolves well. Their rows are projected out of the rest, and the next stage starts afresh.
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
    copy,
    empty,
    epsilon,
    fortran,
    mass,
    peak,
    reals,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import Matrix, helper, kernel
from rsi._steps.compiled.qr import measure, prepared, row_by_row
from rsi._typing import HostArray

# The factors by which a squared pivot must exceed the noise of its Gram matrix. In the last stage two
# digits are enough. A stage that others build on needs half of the digits of double precision.
LAST_MARGIN, SOLID_MARGIN = 1e2, 2e7
# A sweep's first few pivots fall a hundredfold. Taking this many by Gram-Schmidt often spares a whole
# stage, and costs a tenth of one at 600 rows.
LEADING = 8
LEAK_ROWS = 8  # on which a projection is checked. The first have the largest norms


@kernel
def pivoted_qr(matrix: Matrix, max_rank: int, rtol: float) -> Any:
    rest, masses, upper, order = prepared(matrix, max_rank)
    total, threshold = mass(reals(rest)), rtol**2 * peak(masses)
    within_one_stage = threshold / (10 * LAST_MARGIN * epsilon(rest))
    rank = row_by_row(rest, masses, within_one_stage, upper, min(LEADING, len(upper) - 1), order)
    rank, left = _in_stages(rest[rank:], masses[rank:], matrix.shape[1], threshold, upper, order)
    rows, coefficients = interpolation(upper, order, rank)
    return rows, coefficients, math.sqrt(left / total) if total else 0.0


@helper
def _in_stages(rest: Any, masses: Any, columns: int, threshold: float, upper: Any, order: Any) -> Any:
    """Finish a factorisation whose last rows are `rest`. Return its rank, and the squared norm left."""
    width, rank, eps = rest.shape[1], len(order) - len(rest), epsilon(rest)
    basis, leak = zeros((len(upper), width), rest.dtype), 0.0  # `leak` is what projections leave behind
    while len(rest) and rank < len(upper) and peak(masses) > threshold:
        height, largest = len(rest), peak(masses)
        noise = max(eps * largest, leak)
        floor = max(threshold, min(LAST_MARGIN * noise, largest / 2))
        factor, pivots = empty((height, height), rest.dtype), empty(height + 1, np.int32)
        fortran("syrk/herk", (LOWER, ADJOINT, height, width, 1.0, rest, 0.0, factor))
        work = empty(2 * height, np.float64)
        fortran("pstrf", (LOWER, height, factor, pivots, pivots[height:], floor, work))
        count = min(pivots[height], len(upper) - rank)
        is_last = floor == threshold or count == len(upper) - rank
        solid = 0.0 if is_last else min(SOLID_MARGIN * noise, 1e-4 * largest)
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
        if count == height or rank == columns:
            return rank, 0.0
        if is_last and left > LAST_MARGIN * noise * (height - count) / 4:
            return rank, left  # it is large enough to be had by subtraction

        others, height = empty((height - count, width), rest.dtype), height - count
        for i in range(len(rest)):
            copy(reals(rest[pivots[i] - 1]), reals(basis[first + i] if i < count else others[i - count]))
        fortran("trsm", (RIGHT, LOWER, TRANSPOSE, PLAIN, width, count, 1.0, new, basis[first:]))
        shape = PLAIN, TRANSPOSE, width, height, count
        fortran("gemm", (*shape, -1.0, basis[first:], new[:, count:], 1.0, others))
        rest, masses = others, masses[:height]
        measure(rest, masses)
        leak = max(leak, (eps * largest) ** 2 / squared(new[count - 1, count - 1]), _leak(rest, basis[:rank]))
        if 100 * SOLID_MARGIN * leak > peak(masses):
            _project_again(rest, basis[:rank], upper)
            measure(rest, masses)
            leak = 0.0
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
    count, width, rank = min(len(rest), LEAK_ROWS), rest.shape[1], len(basis)
    overlaps, masses = empty((count, rank), rest.dtype), empty(count, np.float64)
    fortran("gemm", (ADJOINT, PLAIN, rank, count, width, 1.0, basis, rest, 0.0, overlaps))
    measure(overlaps, masses)
    return peak(masses)


@helper
def _project_again(rest: HostArray, basis: HostArray, upper: HostArray) -> None:
    """Take what is left of the nearly orthonormal `basis` out of `rest`, and add it to `upper`."""
    (height, width), rank = rest.shape, len(basis)
    correction = empty((height, rank), rest.dtype)
    for _ in range(3 if reals(rest).itemsize == 4 else 2):
        fortran("gemm", (ADJOINT, PLAIN, rank, height, width, 1.0, basis, rest, 0.0, correction))
        fortran("gemm", (PLAIN, PLAIN, width, height, rank, -1.0, basis, correction, 1.0, rest))
        for k in range(rank):
            for i in range(height):
                upper[k, rank + i] += correction[i, k]
