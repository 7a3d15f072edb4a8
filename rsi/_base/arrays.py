"""Small array operations that the algorithms share."""

from typing import Any

import numpy as np
from array_api_compat import device

from rsi._typing import Array, Cores, HostArray
from rsi.backends._registry import backend_of, download, namespace, upload

__all__ = ["backend_of", "device", "download", "namespace", "upload"]


def is_complex(array: Array) -> bool:
    xp = namespace(array)
    return bool(array.dtype == xp.complex128 or array.dtype == xp.complex64)


def dtype_like(array: Array, *, complex: bool) -> Any:
    """Return the real or complex type with the precision of `array`."""
    xp = namespace(array)
    if array.dtype == xp.float32 or array.dtype == xp.complex64:
        return xp.complex64 if complex else xp.float32
    return xp.complex128 if complex else xp.float64


def epsilon(array: Array) -> float:
    """Return the machine epsilon of the array's type."""
    return float(namespace(array).finfo(array.dtype).eps)


def ones(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    """Return ones in the library and on the device of `like`, and by default in its type."""
    return namespace(like).ones(shape, dtype=like.dtype if dtype is None else dtype, device=device(like))


def reshaped(array: Array, *shape: int) -> Array:
    """Return `array` in this shape. NumPy's method takes a fifth of the time of its function."""
    return array.reshape(shape) if type(array) is np.ndarray else namespace(array).reshape(array, shape)


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose."""
    return (namespace(matrix).conj(matrix) if is_complex(matrix) else matrix).T


def real_times(matrices: HostArray, array: Array) -> Array:
    """Return real matrices from the host times `array`, in the type of `array`."""
    if type(array) is np.ndarray and array.flags.c_contiguous:  # complex numbers as pairs halve the work
        numbers = array.view(array.real.dtype)
        return (matrices.astype(numbers.dtype, copy=False) @ numbers).view(array.dtype)
    return upload(matrices, array, array.dtype) @ array


def squared(array: Array) -> Array:
    """Return |array|², entry by entry, as a real array."""
    xp = namespace(array)
    return xp.real(array) ** 2 + xp.imag(array) ** 2 if is_complex(array) else array * array


def squared_norms(array: Array, axis: int = -1) -> Array:
    """Return the sums of |array|² along `axis`, as a real array."""
    xp = namespace(array)
    if axis == -1:
        return xp.real(xp.vecdot(array, array)) if is_complex(array) else xp.vecdot(array, array)
    return xp.sum(squared(array), axis=axis)


def absorb_left(frame: Array, core: Array) -> Array:
    """Return `frame @ core` as a matrix `(m · site, right)`, for a frame `(m, left)`."""
    return reshaped(frame @ reshaped(core, core.shape[0], -1), -1, core.shape[2])


def absorb_right(core: Array, frame: Array) -> Array:
    """Return `core @ frame` as a matrix `(left, site · k)`, for a frame `(right, k)`."""
    return reshaped(reshaped(core, -1, core.shape[2]) @ frame, core.shape[0], -1)


def mirrored(cores: Cores) -> list[Array]:
    """Return the cores of the same train with its sites in the opposite order."""
    xp = namespace(cores[0])
    if xp is np:
        return [core.T.copy() for core in reversed(cores)]
    # Flattening makes each core contiguous once, instead of at every product.
    flat = [xp.reshape(xp.permute_dims(core, (2, 1, 0)), (-1,)) for core in cores]
    return [xp.reshape(data, core.shape[::-1]) for data, core in zip(flat, cores, strict=True)][::-1]
