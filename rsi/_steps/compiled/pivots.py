"""Row interpolation of a matrix. The kernels scale it themselves, and take a zero matrix."""

from rsi._steps.compiled import gram_qr, lu, qr
from rsi._steps.compiled.frames import contiguous
from rsi._steps.fallback import step
from rsi._steps.generic.pivots import Selection, scaled_selection, with_residual
from rsi._typing import HostArray

# Gram-Schmidt was measured to beat Gram matrices up to this many bytes, and from this many rows a column.
IN_CACHE, TALL = 2**18, 8


@step
def pivoted_qr(matrix: HostArray, max_rank: int, rtol: float) -> Selection:
    method = qr if matrix.nbytes <= IN_CACHE or len(matrix) > TALL * matrix.shape[1] else gram_qr
    return method.pivoted_qr(contiguous(matrix), max_rank, float(rtol))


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
