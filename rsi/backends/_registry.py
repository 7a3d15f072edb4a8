"""Choose the backend from an array, and move arrays between backends."""

from typing import Any

import array_api_compat as compat
import numpy as np

from rsi._typing import Array, Namespace
from rsi.backends._generic import Generic
from rsi.backends._numpy import NumPy
from rsi.backends._protocol import Backend
from rsi.backends._sharing import Jax, Torch

_NUMPY = NumPy()
_registered: dict[type, Backend] = {}
_chosen: dict[type, Backend] = {}


def register(array_type: type, backend: Backend | None) -> None:
    """Use `backend` for all arrays of `array_type` and its subclasses; `None` undoes that."""
    if not isinstance(array_type, type):
        raise TypeError(f"array_type must be a class, such as type(core); got {array_type!r}")
    if backend is None:
        _registered.pop(array_type, None)
    elif isinstance(backend, Backend) and not isinstance(backend, type):
        _registered[array_type] = backend
    else:
        raise TypeError(
            f"{backend!r} is not a Backend; pass an instance of a subclass of rsi.backends.Generic"
        )
    _chosen.clear()


def backend_of(array: Array) -> Backend:
    """Return the backend that works on `array`."""
    backend = _chosen.get(type(array))
    if backend is None:
        users = (_registered[base] for base in type(array).__mro__ if base in _registered)
        backend = _chosen[type(array)] = next(users, None) or _built_in(array)
    return backend


def namespace(array: Array) -> Namespace:
    """Return the Array API namespace of `array`."""
    return backend_of(array).xp


def is_array(value: object) -> bool:
    """Return whether `value` is an array of an Array API library, or of a registered type."""
    return compat.is_array_api_obj(value) or isinstance(value, tuple(_registered))


def _built_in(array: Array) -> Backend:
    """Return the backend for an array whose type the user has not registered."""
    if isinstance(array, np.ndarray | np.generic):
        return _NUMPY
    if compat.is_cupy_array(array):
        from rsi.backends._cupy import CuPy, require_libraries

        require_libraries()
        return CuPy()
    kind = Torch if compat.is_torch_array(array) else Jax if compat.is_jax_array(array) else Generic
    return kind(compat.array_namespace(array))


def upload(data: Any, like: Array, dtype: Any = None) -> Array:
    """Return host `data` in the library and on the device of `like`.

    Floats take its precision and integers become indices, unless `dtype` is given.
    """
    backend, data = backend_of(like), np.asarray(data)
    if backend is _NUMPY and data.dtype.kind == "i" and dtype is None:
        return data
    if data.dtype.kind in "fc":
        real = np.float32 if backend.xp.finfo(like.dtype).bits == 32 else np.float64
        data = data.astype(real if data.dtype.kind == "f" else np.result_type(real, np.complex64), copy=False)
    array = backend.from_host(data, compat.device(like))
    return array if dtype is None else backend.xp.astype(array, dtype, copy=False)


def download(array: Array) -> Any:
    """Return `array` as a NumPy array. One that already is, is not copied."""
    return backend_of(array).to_host(array)


def supports(xp: Namespace, device: Any, dtype: str) -> bool:
    """Return whether `device` has the type of the name `dtype`."""
    return dtype in xp.__array_namespace_info__().dtypes(device=device)


def move(array: Array, xp: Namespace, device: Any) -> Array:
    """Return a copy of `array` in the library `xp` on `device`, in the same type."""
    if not hasattr(xp, "asarray"):
        raise TypeError(f"expected an array library, such as the module numpy, cupy or jax.numpy; got {xp!r}")
    if compat.is_cupy_namespace(xp):
        from rsi.backends._cupy import require_device

        require_device()
    target, data = backend_of(xp.asarray([0])), np.array(download(array))
    if not supports(target.xp, device, data.dtype.name):
        raise TypeError(
            f"{xp.__name__} has no {data.dtype.name} on this device; lower the precision first with "
            "train.astype(...), or for JAX turn on jax_enable_x64"
        )
    return target.from_host(data, device)
