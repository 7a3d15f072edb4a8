"""NumPy's functions that take a train, other than ufuncs. Each answers as it would for the dense array."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rsi._train.reductions import checked_axes
from rsi._train.reshaping import flipped

CONTRACTIONS = (
    "use grid.einsum to contract over a grid's axes, a.inner(b) over all sites, or rsi.Operator for a matrix"
)


def answer(func: Any, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Any:
    """Return what NumPy's `func` gives for these arguments, of which one is a train."""
    if func in (np.einsum, np.dot, np.tensordot, np.trace):
        raise TypeError(f"NumPy's {func.__name__} does not take trains; {CONTRACTIONS}")
    if func not in FUNCTIONS:
        raise TypeError(
            f"NumPy's {func.__name__} does not take trains; use rsi.elementwise(func, *trains) for a map "
            "of the entries, (a - b).norm() to compare, the train's own methods, or np.asarray(train) "
            "for the dense array"
        )
    given = inspect.signature(func).bind(*arguments, **keywords).arguments
    (_, train), *others = given.items()
    options = {name: value for name, value in others if value is not None and value is not False}
    if unknown := [name for name in options if name not in OPTIONS.get(func, ())]:
        raise TypeError(
            f"np.{func.__name__} takes a train only without {unknown[0]}=; use np.asarray(train) for the "
            "dense array"
        )
    return FUNCTIONS[func](train, **options)


def _mean(train: Any, axis: Any = None) -> Any:
    """Return the mean as a weighted sum, which stays in range where the plain sum would overflow."""
    sites = range(train.ndim) if axis is None else checked_axes(axis, train.ndim)
    shape = train.shape
    return train.sum([np.full(shape[site], 1 / shape[site]) for site in sites], axis=axis)


def _flat_index(index: Sequence[int], shape: Sequence[int]) -> int:
    """Return the position of `index` in row-major order, as a Python integer: it may pass 64 bits."""
    position = 0
    for value, size in zip(index, shape, strict=True):
        position = position * size + value
    return position


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.real: lambda train: train.real,
    np.imag: lambda train: train.imag,
    np.shape: lambda train: train.shape,
    np.ndim: lambda train: train.ndim,
    np.size: lambda train: math.prod(train.shape),
    np.sum: lambda train, **axis: train.sum(**axis),
    np.mean: _mean,
    np.max: lambda train: train.max(),
    np.amax: lambda train: train.max(),
    np.min: lambda train: train.min(),
    np.amin: lambda train: train.min(),
    np.argmax: lambda train: _flat_index(train.argmax(), train.shape),
    np.argmin: lambda train: _flat_index(train.argmin(), train.shape),
    np.linalg.norm: lambda train: train.norm(),
    np.flip: lambda train, axis=None: train._derived(flipped, axis),
    np.transpose: lambda train, axes=None: train.transpose(axes),
    np.reshape: lambda train, shape: train.reshape(shape),
}
OPTIONS: dict[Any, tuple[str, ...]] = {
    np.sum: ("axis",),
    np.mean: ("axis",),
    np.flip: ("axis",),
    np.transpose: ("axes",),
    np.reshape: ("shape",),
}
