"""What LU and QR share: from a trapezoidal factor to the interpolation matrix."""

from typing import Any

from rsi._steps.compiled.jit import LOWER, PLAIN, RIGHT, fortran, zeros
from rsi._steps.compiled.kernel import helper
from rsi._typing import HostArray


@helper
def interpolation(upper: HostArray, order: HostArray, rank: int) -> Any:
    """Return the pivot rows `(rank,)` and the interpolation matrix `(height, rank)`.

    Column i of the trapezoidal factor `upper` belongs to the row `order[i]`. The factor is overwritten.
    """
    height = len(order)
    if 0 < rank < height:
        fortran("trsm", (RIGHT, LOWER, PLAIN, PLAIN, height - rank, rank, 1.0, upper, upper[:, rank:]))
    matrix = zeros((height, max(rank, 1)), upper.dtype)  # a zero matrix gets one row too
    for k in range(max(rank, 1)):
        matrix[order[k], k] = 1
    for start in range(0, rank, 16):  # in strips that stay in the cache
        for i in range(rank, height):
            for k in range(start, min(start + 16, rank)):
                matrix[order[i], k] = upper[k, i]
    return order[: max(rank, 1)], matrix
