"""Cut a block in two parts: take out the rows that are sure to stay, and cut the rest.

With those rows first, a block is `[L; X @ L] @ basis + [0; rest]`. The least change of the block that
takes `D` from the rest has the norm of `K⁻¹ @ D`, where `K @ Kᴴ = 1 + X @ Xᴴ`. So an SVD of
`K⁻¹ @ rest` cuts as that of the block would, at a fraction of the cost. The rest is also small, so its
Gram matrix resolves cuts that are too deep for the block's.
"""

from typing import Annotated, Any

import numpy as np

from rsi._steps.compiled.jit import (
    ADJOINT,
    LEFT,
    LOWER,
    PLAIN,
    RIGHT,
    UPPER,
    empty,
    fortran,
    mass,
    reals,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import (
    Matrix,
    kernel,
    leaf,
)
from rsi._typing import HostArray


@leaf
def _add_product(factor: float, first: HostArray, second: HostArray, out: HostArray) -> None:
    """Add `factor · first @ second` to `out`. Any of them may be empty."""
    if out.size and len(second):
        fortran("gemm", (PLAIN, PLAIN, out.shape[1], len(out), len(second), factor, second, first, 1.0, out))


@kernel
def deflated(block: Matrix, max_rank: int, allowed: float, gap: float, floor: float, solid: float) -> Any:
    """Return the basis, `K⁻¹ @ rest`, `[L; X @ L]`, `K`, the basis's change per `K⁻¹ @ D`, and the order.

    Rows stay if their squared pivots are above `solid` times the first, and `gap` times all that is cut:
    the squared norm `allowed`, or what `max_rank` pivots leave. Squared pivots below `floor` are noise.
    """
    (height, width), dtype, count, forced = block.shape, block.dtype, 0, 0.0
    gram, order = zeros((height, height), dtype), empty(height + 1, np.int32)
    fortran("syrk/herk", (LOWER, ADJOINT, height, width, 1.0, block, 0.0, gram))
    floor = max(floor, allowed / height if max_rank < height else gap * allowed)
    fortran("pstrf", (LOWER, height, gram, order, order[height:], floor, empty(2 * height, np.float64)))
    for k in range(max_rank, order[height]):
        forced += mass(reals(gram[k][k:]))
    least = max(gap * max(allowed, forced), solid * squared(gram[0, 0]))
    while count < order[height] and squared(gram[count, count]) > least:
        count += 1
    others = height - count if count else 0
    basis, rest, left = (
        empty((count, width), dtype),
        empty((others, width), dtype),
        zeros((height, count), dtype),
    )
    metric, tilt = zeros((others, others), dtype), empty((others, count), dtype)
    for i in range(count + others):
        source, target = block[order[i] - 1], basis[i] if i < count else rest[i - count]
        for j in range(width):
            target[j] = source[j]
        for k in range(min(i + 1, count)):
            left[i, k] = gram[k, i].conjugate()
    if count:
        fortran("trsm", (RIGHT, UPPER, PLAIN, PLAIN, width, count, 1.0, left, basis))
    if others:  # projected twice, since the basis is only nearly orthonormal
        _add_product(-1.0, left[count:], basis, rest)
        fortran("gemm", (ADJOINT, PLAIN, count, others, width, 1.0, basis, rest, 0.0, tilt))
        _add_product(-1.0, tilt, basis, rest)
        for i in range(others):
            metric[i, i] = 1
            for k in range(count):
                left[count + i, k] = tilt[i, k] = left[count + i, k] + tilt[i, k]
        fortran("trsm", (LEFT, UPPER, PLAIN, PLAIN, count, others, 1.0, left, tilt))
        fortran("syrk/herk", (UPPER, ADJOINT, others, count, 1.0, tilt, 1.0, metric))
        fortran("potrf", (UPPER, others, metric))
        fortran("trsm", (RIGHT, UPPER, PLAIN, PLAIN, width, others, 1.0, metric, rest))
        fortran("trsm", (RIGHT, UPPER, PLAIN, PLAIN, count, others, 1.0, metric, tilt))
        fortran("trsm", (LEFT, UPPER, ADJOINT, PLAIN, count, others, 1.0, left, tilt))
    return basis, rest, left, metric, tilt, order


@kernel
def restored(
    basis: Matrix,
    rest: Matrix,
    left: Matrix,
    metric: Matrix,
    tilt: Matrix,
    order: Annotated[HostArray, "int32", 1],
    carry: Matrix,
    rows: Matrix,
) -> Any:
    """Return the carry and the rows of the block, from the parts of `deflated` and those of the cut rest."""
    (count, width), (others, more) = basis.shape, carry.shape
    lower, kept = zeros((others, more), rest.dtype), zeros((count, more), rest.dtype)
    _add_product(1.0, metric, carry, lower)
    if others:  # the basis moves with what is cut from the rest
        fortran("gemm", (PLAIN, ADJOINT, width, count, others, 1.0, rest, tilt, 1.0, basis))
    if more:
        fortran("gemm", (PLAIN, ADJOINT, more, count, others, 1.0, carry, tilt, 0.0, kept))
    _add_product(-1.0, kept, rows, basis)
    all_carry, all_rows = (
        zeros((len(left), count + more), rest.dtype),
        empty((count + more, width), rest.dtype),
    )
    for i in range(len(left)):
        for k in range(count + more * (i >= count)):
            all_carry[order[i] - 1, k] = left[i, k] if k < count else lower[i - count, k - count]
    for k in range(count + more):
        source = basis[k] if k < count else rows[k - count]
        for j in range(width):
            all_rows[k, j] = source[j]
    return all_carry, all_rows
