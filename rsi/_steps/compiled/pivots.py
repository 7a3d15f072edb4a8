"""Row interpolation of a matrix. The kernels scale it themselves, and take a zero matrix."""

from rsi._steps.compiled import gram_qr, lu, qr
from rsi._steps.compiled.frames import contiguous
from rsi._steps.fallback import step
from rsi._steps.generic.pivots import Selection, scaled_selection, with_residual
from rsi._typing import HostArray

# From timing all three methods on the matrices of sweeps. Gram-Schmidt is fastest up to `SMALL` entries.
# Up to `IN_CACHE` bytes, and from `TALL` rows a column, forming only the pivots' rows of the Gram matrix
# beats forming all of it by blocks.
SMALL, IN_CACHE, TALL = 10_000, 2_000_000, 8


@step
def pivoted_qr(matrix: HostArray, max_rank: int, rtol: float) -> Selection:
    if matrix.size <= SMALL:
        return qr.pivoted_qr(contiguous(matrix), max_rank, float(rtol))
    is_lazy = matrix.nbytes <= IN_CACHE or len(matrix) > TALL * matrix.shape[1]
    return gram_qr.pivoted_qr(contiguous(matrix), max_rank, float(rtol), is_lazy)


@step
def prrlu(matrix: HostArray, max_rank: int, rtol: float) -> Selection:
    return lu.prrlu(contiguous(matrix), max_rank, float(rtol))


@step
def maxvol(matrix: HostArray, max_rank: int, rtol: float, bound: float) -> Selection:
    def swapped(scaled: HostArray, max_rank: int, rtol: float) -> Selection:
        rows, coefficients, _ = lu.prrlu(contiguous(scaled), max_rank, float(rtol))
        lu.maxvol_swaps(coefficients, rows, float(bound))
        return with_residual(scaled, rows, coefficients)

    return scaled_selection(swapped, matrix, max_rank, rtol)
