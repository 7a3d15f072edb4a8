"""Row interpolation of a matrix. The kernels scale it themselves, and take a zero matrix."""

from rsi._steps.compiled import lu, qr
from rsi._steps.compiled.frames import contiguous
from rsi._steps.fallback import step
from rsi._steps.generic.pivots import Selection, scaled_selection, with_residual
from rsi._typing import HostArray


@step
def pivoted_qr(matrix: HostArray, max_rank: int, rtol: float) -> Selection:
    return qr.pivoted_qr(contiguous(matrix), max_rank, float(rtol))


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
