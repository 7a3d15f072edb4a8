"""The backend for NumPy, on BLAS and LAPACK."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import get_lapack_funcs

from rsi._typing import Array, HostArray
from rsi.backends import _blocks, _threads
from rsi.backends._generic import Generic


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
        if array.size < 4096:  # one reduction is quicker than two while the temporary fits the cache
            return float(np.abs(array).max())
        return float(max(array.max(), -array.min()))  # no temporary; NaN comes first if any

    def r_factor(self, matrix: Array) -> Array:
        if _threads.would_fight():  # the products around this are NumPy's, so stay with its pool
            return np.linalg.qr(matrix, mode="r")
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

    def pivoted_qr(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        return _blocks.by_lapack(matrix, max_rank, rtol)
