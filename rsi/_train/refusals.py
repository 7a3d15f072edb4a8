"""What users try on a train as if it were an array, each refused with the call that does it."""

from numbers import Number
from typing import Any, NoReturn

import numpy as np


class NotAnArray:
    """Without these NumPy takes a train for a scalar, so that `np.real(train)` would do nothing."""

    def __array_ufunc__(self: Any, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and not keywords:
            if ufunc is np.multiply:  # also `numpy_scalar * train`
                return self * inputs[inputs[0] is self]
            if ufunc is np.divide and inputs[0] is self:
                return self / inputs[1]
        raise TypeError(
            f"np.{ufunc.__name__} does not take trains; apply it to their entries with "
            "rsi.elementwise(func, *trains)"
        )

    def __array_function__(self, func: Any, *_: Any) -> NoReturn:
        raise TypeError(
            f"NumPy's {func.__name__} does not take trains; use rsi.elementwise(func, *trains) for a map of "
            "the entries, the train's norm, inner or sum, or to_dense for an array"
        )

    def __abs__(self) -> NoReturn:
        refuse("abs(train)", "abs(v)")

    def __pow__(self, other: Any) -> NoReturn:
        raise TypeError(
            "train ** p needs a rank or a tolerance; use rsi.hadamard(a, a) for a square, "
            "or rsi.elementwise(lambda v: v**p, a)"
        )

    def __radd__(self, other: Any) -> Any:
        if isinstance(other, Number):
            refuse("number + train", "c + v", ". For a sum of trains, use sum(trains[1:], trains[0])")
        return NotImplemented

    def __rsub__(self, other: Any) -> Any:
        return refuse("number - train", "c - v") if isinstance(other, Number) else NotImplemented

    def __rtruediv__(self, other: Any) -> Any:
        return refuse("number / train", "c / v") if isinstance(other, Number) else NotImplemented


def refuse(operation: str, formula: str, more: str = "") -> NoReturn:
    raise TypeError(f"{operation} is a map of the entries; use rsi.elementwise(lambda v: {formula}, a){more}")
