"""The tuned CPU backend: BLAS, LAPACK and the compiled kernels."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from rsi._typing import Array, HostArray
from rsi.backends import _lapack, _threads
from rsi.backends._generic import Generic

CACHE_LINE = 64  # bytes
GRAM_FROM = 96  # rows

# glibc hands freed temporaries back to the system, to fault them in again at the next site, until it
# has once freed a larger block (of under 32 MiB). This one is never touched, and saves up to a fifth.
np.empty(31 * 2**20, np.uint8)


class NumPy(Generic):
    """The `Backend` that NumPy arrays get."""

    def __init__(self) -> None:
        super().__init__(np)

    def admit(self, array: Array) -> Array:
        if type(array) is not np.ndarray and hasattr(array, "mask") and np.any(array.mask):
            raise TypeError("it has masked entries; fill them first")
        return np.asarray(array)

    def scope(self, like: Array, size: int = 0) -> AbstractContextManager[Any]:
        return _threads.limited(size)

    def from_host(self, data: HostArray, device: Any) -> Array:
        return np.asarray(data, device=device)

    def to_host(self, array: Array) -> HostArray:
        return np.asarray(array)

    def peak(self, array: Array) -> float:
        if array.dtype.kind == "c":
            array = np.ravel(array, order="K")
            array = array.view(array.real.dtype)
        if array.size < 4096:
            return float(np.abs(array).max())
        return float(max(array.max(), -array.min()))  # no temporary; NaN comes first if any

    def r_factor(self, matrix: Array) -> Array:
        width = matrix.shape[1]
        # geqrt is recursive, and so faster than geqrf at the sizes of cores.
        factors, _, _ = get_lapack_funcs("geqrt", (matrix,))(min(width, 64), matrix)
        return np.triu(factors[:width])

    def svd(self, matrix: Array) -> tuple[Array, Array]:
        try:
            vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
        except np.linalg.LinAlgError:  # gesdd is fast, but now and then does not converge
            vectors, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        return vectors, values

    def prrlu(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        from rsi.backends import _numba

        height, width = matrix.shape
        work = _aligned_zeros(width, -(-height // _numba.PADDING) * _numba.PADDING, matrix.dtype)
        work[:, :height] = matrix.T
        norm = _norm(work)
        lower = np.zeros((max_rank, height), matrix.dtype)
        order, scratch = np.arange(height), (np.arange(width), np.zeros_like(work[0]), np.empty(width))
        rank = _numba.full_pivot_lu(work, lower, order, *scratch, np.result_type(matrix, float).type(rtol))
        order = order[::-1].copy()
        return order[:rank], _interpolation(lower[:rank].take(order, axis=1), order), _norm(work) / norm

    def pivoted_qr(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        height, width = matrix.shape
        factorise = _lapack.gram_qr if GRAM_FROM <= height <= 4 * width else _lapack.householder_qr
        upper, order, left_over = factorise(matrix, max_rank, rtol)
        return order[: len(upper)], _interpolation(upper, order), left_over / _norm(matrix)

    def maxvol(self, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
        from rsi.backends import _numba

        rows, matrix = rows.copy(), matrix.copy(order="C")
        _numba.maxvol_swaps(matrix, rows, float(bound))
        return rows, matrix


def _interpolation(upper: HostArray, order: HostArray) -> HostArray:
    """The interpolation matrix, from a trapezoidal factor whose columns are the rows in `order`."""
    rank, height = upper.shape
    matrix = np.zeros((height, rank), upper.dtype)
    matrix[order[:rank], np.arange(rank)] = 1
    if rank < height:
        solve = get_blas_funcs("trsm", (upper,))
        matrix[order[rank:]] = solve(1, upper[:, :rank].T, upper[:, rank:].T, side=1, lower=1)
    return matrix


def _aligned_zeros(height: int, width: int, dtype: np.dtype[Any]) -> HostArray:
    size = height * width * dtype.itemsize
    buffer = np.zeros(size + CACHE_LINE, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE
    return buffer[start : start + size].view(dtype).reshape(height, width)


def _norm(matrix: HostArray) -> float:
    return float(np.linalg.norm(matrix))
