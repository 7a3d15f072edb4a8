"""Checks of user input. Every error names the cause and the remedy."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from numbers import Integral, Number, Real
from typing import Any

import numpy as np

from rsi._base.arrays import backend_of, device, download, is_complex, namespace
from rsi._base.limits import check_entries, limit, one_per_site
from rsi._typing import Array, HostArray
from rsi.backends._registry import is_array, supports

BEYOND_ANY_RANK = 2**31  # a higher cap means the same, and would overflow a compiled integer
PLAIN = frozenset({bool, int, float, complex, np.int64, np.float64, np.complex128, np.ndarray})  # no masks


def checked_count(name: str, value: Any, least: int = 1) -> int:
    """Return the argument `name` as an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer of at least {least}; got {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}; got {value}")
    return int(value)


def checked_rank(max_rank: Any) -> int | None:
    """Return `max_rank` as a positive integer, or None."""
    return None if max_rank is None else min(checked_count("max_rank", max_rank), BEYOND_ANY_RANK)


def checked_rtol(rtol: Any, *, allow_zero: bool = True) -> float:
    """Return `rtol` as a float from 0 up to, but not including, 1."""
    if isinstance(rtol, bool) or not isinstance(rtol, Real):
        raise TypeError(f"rtol must be a real number, such as 1e-8; got {rtol!r}")
    if not 0 <= float(rtol) < 1 or (rtol == 0 and not allow_zero):
        lowest = "at least" if allow_zero else "above"
        raise ValueError(f"rtol is a relative error and must be {lowest} 0 and below 1; got {rtol}")
    return float(rtol)


def checked_shape(shape: Any) -> tuple[int, ...]:
    """Return `shape` as a tuple with a positive size for each site."""
    if not isinstance(shape, Iterable):
        raise TypeError(f"shape must hold one size per site, such as (2,) * 20; got {shape!r}")
    shape = one_per_site("the shape", shape)
    sizes = tuple(checked_count(f"the size of site {site}", size) for site, size in enumerate(shape))
    if not sizes:
        raise ValueError("shape is empty; a train needs at least one site")
    return sizes


def itemsize(array: Array) -> int:
    """Return the bytes of one entry of a floating array."""
    return int(namespace(array).finfo(array.dtype).bits) // (4 if is_complex(array) else 8)


def checked_indices(indices: Any, shape: Sequence[int], name: str = "indices") -> HostArray:
    """Return `indices` as a NumPy integer array `(..., sites)`, all within `shape`."""
    check_entries(name, indices)
    try:
        indices = download(as_array(indices))
    except TypeError as error:
        raise TypeError(f"{name}: {error}") from None
    if indices.ndim == 0 or indices.shape[-1] != len(shape):
        raise ValueError(
            f"{name} must have shape (..., {len(shape)}), one value per site; got {indices.shape}"
        )
    if indices.dtype.kind not in "iu":
        raise TypeError(f"{name} must be integers; got {indices.dtype}")
    outside = (indices < 0) | (indices >= np.asarray(shape))
    if outside.any():
        position = tuple(np.argwhere(outside)[0])
        site = position[-1]
        raise ValueError(
            f"{name}: site {site} takes values from 0 to {shape[site] - 1}; got {indices[position]}"
        )
    return indices.astype(np.intp)


def as_array(value: Any) -> Array:
    """Return the array that `value` stands for. Refuse missing entries, which would read as numbers."""
    if type(value) is not np.ndarray:
        if isinstance(value, list | tuple | deque):
            value = np.asarray(_rows(value))
        elif not is_array(value):
            value = np.asanyarray(value)  # keeps the mask of a netCDF variable, for `admit` to see
        elif type(value).__module__.startswith("symmray"):  # it has a namespace, but not the standard's
            raise TypeError("it is block-sparse; pass the whole quimb state, or this array's to_dense()")
        elif isinstance(getattr(value, "_meta", None), np.ma.MaskedArray):  # Dask, with masked chunks
            value = value.compute()
    array = backend_of(value).admit(value)
    return _unboxed(array) if type(array) is np.ndarray and array.dtype.kind == "O" else array


def _rows(rows: Iterable[Any]) -> Any:
    """Return nested sequences with each array in them checked on its own, since stacking drops masks."""
    if PLAIN.issuperset(map(type, rows)):
        return rows
    return [_rows(row) if isinstance(row, list | tuple) else as_array(row) for row in rows]


def _unboxed(array: HostArray) -> HostArray:
    """Return an array of objects as one of numbers if they all are, as in pandas' nullable columns."""
    entries = array.ravel().tolist()
    kinds = set(map(type, entries))
    if any(kind.__name__ in ("NAType", "NoneType", "MaskedConstant") for kind in kinds):
        raise TypeError("it has missing entries; fill them first, as with fillna in pandas")
    numeric = all(issubclass(kind, Number | np.bool_) for kind in kinds)
    return np.array(entries).reshape(array.shape) if numeric else array


def checked_array(value: Any, name: str) -> Array:
    """Return `value` as a finite, non-empty array of one of the four floating types."""
    check_entries(name, value)
    try:
        array = as_array(value)
        with backend_of(array).scope(array):
            array = _floating(array)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name}: {error}") from None
    if 0 in array.shape:
        raise ValueError(
            f"{name}: shape {tuple(array.shape)} is empty; every axis needs a size of at least 1"
        )
    backend = backend_of(array)
    with backend.scope(array):
        # The peak is quick, but may overflow where complex entries do not.
        if not math.isfinite(backend.peak(array)) and not bool(backend.xp.all(backend.xp.isfinite(array))):
            cause = "NaN" if bool(backend.xp.any(backend.xp.isnan(array))) else "infinity"
            raise ValueError(f"{name}: it holds {cause}; all values must be finite")
    return array


def _floating(array: Array) -> Array:
    """Return `array` in the nearest of the four floating types. Integers become doubles where those exist."""
    xp = namespace(array)
    if any(array.dtype == dtype for dtype in (xp.float64, xp.complex128, xp.float32, xp.complex64)):
        return array
    if xp.isdtype(array.dtype, ("bool", "integral")):
        return xp.astype(array, xp.float64 if supports(xp, device(array), "float64") else xp.float32)
    if xp.isdtype(array.dtype, "numeric") and (bits := xp.finfo(array.dtype).bits) <= 64:
        real, complex = (xp.float64, xp.complex128) if bits == 64 else (xp.float32, xp.complex64)
        return xp.astype(array, complex if xp.isdtype(array.dtype, "complex floating") else real)
    raise TypeError(f"type {array.dtype} is not supported; use float32, float64, complex64 or complex128")


def check_together(first: Array, first_name: str, other: Array, other_name: str) -> None:
    """Refuse two arrays that differ in their library or their device."""
    if namespace(other) is not namespace(first):
        cause = "array libraries", *(type(array).__module__.partition(".")[0] for array in (other, first))
    elif device(other) != device(first):
        cause = "devices", device(other), device(first)
    else:
        return
    raise TypeError(
        f"mixed {cause[0]}: {other_name} is on {cause[1]} but {first_name} is on {cause[2]}; "
        "move them to one place first, for whole trains with TensorTrain.to"
    )


def checked_cores(cores: Any) -> tuple[Array, ...]:
    """Return cores `(left, site, right)` that join into an open train, all in one floating type."""
    if not isinstance(cores, Iterable) or isinstance(cores, str | bytes | dict):
        raise TypeError(f"expected a sequence of cores (left, site, right); got {type(cores).__name__}")
    if is_array(cores):
        raise TypeError(
            "expected a sequence of cores but got one array; use TensorTrain.from_dense for a dense "
            "tensor, or list(array) for stacked cores"
        )
    cores = one_per_site("the list of cores", cores)
    if _are_plain_cores(cores):
        return tuple(cores)
    arrays = [checked_array(core, f"site {site}") for site, core in enumerate(cores)]
    if not arrays:
        raise ValueError("there are no cores; a train needs at least one site")
    for site, core in enumerate(arrays):
        check_together(arrays[0], "site 0", core, f"site {site}")
        if core.ndim != 3:
            hint = "; four axes make an operator, which only rsi.apply takes" if core.ndim == 4 else ""
            raise ValueError(
                f"site {site}: a core needs 3 axes (left, site, right) but has {core.ndim} axes{hint}"
            )
        if site and core.shape[0] != arrays[site - 1].shape[2]:
            raise ValueError(
                f"site {site}: its left bond of size {core.shape[0]} does not join the right bond of site "
                f"{site - 1}, of size {arrays[site - 1].shape[2]}; cores are (left, site, right)"
            )
    for site, size in (0, arrays[0].shape[0]), (len(arrays) - 1, arrays[-1].shape[2]):
        if size != 1:
            raise ValueError(
                f"site {site}: the outer bond has size {size}, not 1; periodic trains are not supported"
            )
    xp = namespace(arrays[0])
    dtype = xp.result_type(*{core.dtype for core in arrays})
    with backend_of(arrays[0]).scope(arrays[0]):
        return tuple(core if core.dtype == dtype else xp.astype(core, dtype) for core in arrays)


def _are_plain_cores(cores: list[Any]) -> bool:
    """Return whether these are valid NumPy cores as they stand. That is quicker to see than a fault."""
    if not cores or any(type(core) is not np.ndarray or core.ndim != 3 for core in cores):
        return False
    backend, dtype, sizes = backend_of(cores[0]), cores[0].dtype, [core.size for core in cores]
    return (
        dtype in (np.float64, np.complex128, np.float32, np.complex64)
        and 0 < min(sizes) <= max(sizes) <= limit("max_entries")
        and [1, *(core.shape[2] for core in cores)] == [*(len(core) for core in cores), 1]
        and all(core.dtype == dtype and backend.admit(core) is core for core in cores)
        and all(np.isfinite(core).all() for core in cores)
    )


def check_compatible(
    first: Sequence[Array], first_name: str, other: Sequence[Array], other_name: str
) -> None:
    """Refuse the cores of two trains that differ in their shape, library or device."""
    check_together(first[0], first_name, other[0], other_name)
    if len(other) != len(first):
        raise ValueError(
            f"{other_name} has {len(other)} sites but {first_name} has {len(first)}; the shapes must be equal"
        )
    for site, (a, b) in enumerate(zip(first, other, strict=True)):
        if a.shape[1] != b.shape[1]:
            raise ValueError(
                f"{other_name}, site {site}: its size is {b.shape[1]} but {a.shape[1]} in {first_name}; "
                "the shapes must be equal"
            )
