"""Row interpolation of a matrix. The kernels scale it themselves, and take a zero matrix."""

from rsi._steps.compiled import gram_qr, lu, qr
from rsi._steps.compiled.frames import contiguous
from rsi._steps.fallback import step
from rsi._steps.generic.pivots import Selection, scaled_selection, with_residual
from rsi._typing import HostArray

# From timing both methods on the matrices of sweeps. Reflections are faster up to `IN_CACHE` bytes, and from
# `TALL` rows a column on, where the Gram matrix would be far larger than the matrix itself.
IN_CACHE, TALL = 2_000_000, 3
SMALL = 10_000  # entries of a matrix, from which on its work far outweighs the calls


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
