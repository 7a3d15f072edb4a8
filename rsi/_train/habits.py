"""The operators and NumPy functions that a train answers to. Linear ones are exact."""

import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from rsi._base.arrays import download
from rsi._base.checks import check_compatible
from rsi._train import algebra
from rsi._train.scalars import is_number, split
from rsi._typing import Array, Cores

if TYPE_CHECKING:
    from rsi._train.train import TensorTrain

# These take the operators' own routes, whose names follow: with the train on the left, and on the right.
ARITHMETIC: dict[np.ufunc, tuple[str, ...]] = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.negative: ("__neg__",),
    np.positive: ("__pos__",),
    np.conjugate: ("conj",),
}
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.real: operator.attrgetter("real"),
    np.imag: operator.attrgetter("imag"),
    np.shape: operator.attrgetter("shape"),
    np.ndim: operator.attrgetter("ndim"),
    np.sum: lambda train, axis=None: train.sum(axis=axis),
    np.max: lambda train: train.max(),
    np.min: lambda train: train.min(),
    np.linalg.norm: lambda train: train.norm(),
}


def computed(func: Any, *operands: Any) -> "TensorTrain":
    """The one import that points up: products and maps need the engine, which is built on trains."""
    from rsi._ufuncs import evaluated

    return evaluated(func, *operands)


class ArrayHabits:
    """The special methods of `TensorTrain`."""

    _cores: tuple[Array, ...]
    _derived: Callable[..., "TensorTrain"]

    __iter__ = None  # or `hadamard(*train)` would quietly multiply its slices

    def __add__(self, other: "TensorTrain | complex") -> "TensorTrain":
        if isinstance(other, ArrayHabits):
            check_compatible(self._cores, "the left train", other._cores, "the right train")
            return self._derived(algebra.added, other._cores)
        return self._derived(_plus_number, other) if _is_operand(other) else NotImplemented

    def __sub__(self, other: "TensorTrain | complex") -> "TensorTrain":
        if isinstance(other, ArrayHabits):
            return self + -other
        return self._derived(_plus_number, other, -1) if _is_operand(other) else NotImplemented

    def __rsub__(self, other: complex) -> "TensorTrain":
        return -self + other if _is_operand(other) else NotImplemented

    def __mul__(self, other: "TensorTrain | complex") -> "TensorTrain":
        if isinstance(other, ArrayHabits):
            return computed(np.multiply, self, other)
        return self._derived(algebra.multiplied, *split(other))

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "TensorTrain | complex") -> "TensorTrain":
        if isinstance(other, ArrayHabits):
            return computed(np.divide, self, other)
        mantissa, exponent = split(other)
        return self._derived(algebra.multiplied, 1 / mantissa, -exponent)

    def __rtruediv__(self, other: complex) -> "TensorTrain":
        return computed(np.divide, other, self)

    def __pow__(self, other: "TensorTrain | complex") -> "TensorTrain":
        return computed(np.power, self, other)

    def __rpow__(self, other: complex) -> "TensorTrain":
        return computed(np.power, other, self)

    def __abs__(self) -> "TensorTrain":
        return computed(np.absolute, self)

    def __neg__(self) -> "TensorTrain":
        return self * -1

    def __pos__(self) -> "TensorTrain":
        return self * 1

    def __array__(self: Any, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a train holds no dense array to share; leave out copy=False")
        return np.asarray(download(self.to_dense()), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc.nout != 1 or ufunc.signature:
            raise TypeError(
                f"np.{ufunc.__name__} takes trains only in a plain call, with no keywords and one result "
                "per entry; use rsi.elementwise(func, *trains), or the train's sum, inner or max"
            )
        if ufunc not in ARITHMETIC:
            return computed(ufunc, *inputs)
        side = int(inputs[0] is not self)
        return getattr(self, ARITHMETIC[ufunc][side])(*inputs[:side], *inputs[side + 1 :])

    def __array_function__(self, func: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if func not in FUNCTIONS:
            raise TypeError(
                f"NumPy's {func.__name__} does not take trains; use rsi.elementwise(func, *trains) for a map "
                "of the entries, the train's own methods, or np.asarray(train) for the dense array"
            )
        return FUNCTIONS[func](*arguments, **keywords)


def _is_operand(other: Any) -> bool:
    """Arrays count, to be refused with the remedy. Any other type gets its own turn."""
    return is_number(other) or hasattr(other, "ndim")


def _plus_number(cores: Cores, number: Any, sign: int = 1) -> list[Array]:
    mantissa, exponent = split(number)
    if mantissa == 0:  # where `sum(trains)` starts
        return algebra.multiplied(cores, mantissa + 1, 0)
    return algebra.added(cores, algebra.multiplied(algebra.ones_like(cores), sign * mantissa, exponent))
