"""The operators and NumPy functions that a train answers to. Linear ones are exact."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from rsi._base.arrays import download, epsilon
from rsi._base.checks import check_compatible
from rsi._base.libraries import is_foreign
from rsi._train import algebra
from rsi._train.functions import CONTRACTIONS, answer
from rsi._train.layout import SiteBits, common_layout
from rsi._train.scalars import is_number, split
from rsi._typing import Array, Cores
from rsi.backends._registry import is_array

# These ufuncs are the operators of these names: with the train on the left, and on the right.
ARITHMETIC: dict[np.ufunc, tuple[str, ...]] = {
    np.add: ("__add__", "__radd__"),
    np.subtract: ("__sub__", "__rsub__"),
    np.multiply: ("__mul__", "__rmul__"),
    np.divide: ("__truediv__", "__rtruediv__"),
    np.negative: ("__neg__",),
    np.positive: ("__pos__",),
    np.conjugate: ("conj",),
}
# Epsilons per site within which two trains may be one tensor in two gauges. `round` cuts 4 to 8 a bond.
ROUND_OFF = 64
NO_TRUTH = (
    "the truth of a comparison of trains is ambiguous, as it is for arrays. Test how close two trains are "
    "with (a - b).norm() <= rtol * b.norm(), a bound on the entries with a.max(), and identity with `is`"
)


def dispatch(func: Any, *operands: Any) -> Any:
    """Return the ufunc `func` of trains and numbers, or NotImplemented to give another operand its turn."""
    return ArrayHabits._evaluator(func, *operands) if all(map(_is_operand, operands)) else NotImplemented


class ArrayHabits:
    """The special methods of `TensorTrain`."""

    _cores: tuple[Array, ...]
    _layout: SiteBits | None = None  # also that of a pickle from before trains had one
    _derived: Callable[..., Any]
    # Products and maps need the engine, which is built on trains. So `_calls/ufuncs.py` sets this.
    _evaluator: ClassVar[Callable[..., Any]]

    __iter__ = None  # or `hadamard(*train)` would quietly multiply its slices

    def __add__(self, other: "ArrayHabits | complex") -> Self:
        if isinstance(other, ArrayHabits):
            check_compatible(self._cores, "the left train", other._cores, "the right train")
            total = self._derived(algebra.added, other._cores)
            total._layout = common_layout((self, other))
            return total
        return self._derived(_plus_number, other) if _is_operand(other) else NotImplemented

    def __sub__(self, other: "ArrayHabits | complex") -> Self:
        if isinstance(other, ArrayHabits):
            return self + -other
        return self._derived(_plus_number, other, -1) if _is_operand(other) else NotImplemented

    def __rsub__(self, other: complex) -> Self:
        return -self + other if _is_operand(other) else NotImplemented

    def __mul__(self, other: "ArrayHabits | complex") -> Self:
        if isinstance(other, ArrayHabits):
            return dispatch(np.multiply, self, other)
        return self._derived(algebra.multiplied, *split(other)) if _is_operand(other) else NotImplemented

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: "ArrayHabits | complex") -> Self:
        if isinstance(other, ArrayHabits) or not _is_operand(other):
            return dispatch(np.divide, self, other)
        mantissa, exponent = split(other)
        return self._derived(algebra.multiplied, 1 / mantissa, -exponent)

    def __rtruediv__(self, other: complex) -> Self:
        return dispatch(np.divide, other, self)

    def __pow__(self, other: "ArrayHabits | complex") -> Self:
        return dispatch(np.power, self, other)

    def __rpow__(self, other: complex) -> Self:
        return dispatch(np.power, other, self)

    def __matmul__(self, other: object) -> Any:
        if isinstance(other, ArrayHabits):
            raise TypeError(f"@ does not take two trains; {CONTRACTIONS}")
        return NotImplemented

    def __abs__(self) -> Self:
        return dispatch(np.absolute, self)

    def __neg__(self) -> Self:
        return self * -1

    def __pos__(self) -> Self:
        return self * 1

    def __lt__(self, other: "ArrayHabits | float") -> Self:
        return dispatch(np.less, self, other)

    def __le__(self, other: "ArrayHabits | float") -> Self:
        return dispatch(np.less_equal, self, other)

    def __gt__(self, other: "ArrayHabits | float") -> Self:
        return dispatch(np.greater, self, other)

    def __ge__(self, other: "ArrayHabits | float") -> Self:
        return dispatch(np.greater_equal, self, other)

    def __eq__(self, other: object) -> Any:
        if isinstance(other, ArrayHabits):
            return _is_same(self, other)
        return NotImplemented if is_foreign(other) else dispatch(np.equal, self, other)

    def __ne__(self, other: object) -> Any:
        if isinstance(other, ArrayHabits):
            return not _is_same(self, other)
        return NotImplemented if is_foreign(other) else dispatch(np.not_equal, self, other)

    __hash__ = object.__hash__

    def __array__(self: Any, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy is False:
            raise ValueError("a train holds no dense array to share; leave out copy=False")
        return np.asarray(download(self.to_dense()), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(hasattr(each, "__array_ufunc__") and not _is_operand(each) for each in inputs):
            return NotImplemented
        if method != "__call__" or keywords or ufunc.nout != 1 or ufunc.signature:
            raise TypeError(
                f"np.{ufunc.__name__} takes trains only in a plain call, with no keywords and one result "
                "per entry; use rsi.elementwise(func, *trains), or the train's sum, inner or max"
            )
        if ufunc not in ARITHMETIC:
            return dispatch(ufunc, *inputs)
        side = int(inputs[0] is not self)
        return getattr(self, ARITHMETIC[ufunc][side])(*inputs[:side], *inputs[side + 1 :])

    def __array_function__(self, func: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if not all(issubclass(kind, ArrayHabits | np.ndarray) for kind in types):
            return NotImplemented
        return answer(func, arguments, keywords)


def _is_operand(other: Any) -> bool:
    """Return whether a train's operators answer for `other`.

    Arrays and other libraries' trains count, to be refused with the remedy.
    """
    return isinstance(other, ArrayHabits) or is_number(other) or is_array(other) or is_foreign(other)


def _is_same(first: Any, second: Any) -> bool:
    """Return whether two trains are one object, which is what `train in trains` and `index` ask.

    For two objects that hold the same tensor, False would mislead and True cannot be proved: that raises.
    """
    if first is second:
        return True
    try:
        check_compatible(first._cores, "the left train", second._cores, "the right train")
        difference = first._derived(algebra.added, (-second)._cores)  # `first - second` would compare layouts
    except (TypeError, ValueError):  # another library, device or shape
        return False
    round_off = ROUND_OFF * first.ndim * max(epsilon(first.cores[0]), epsilon(second.cores[0]))
    if difference.log_norm() <= first.log_norm() + math.log(round_off):
        raise ValueError(NO_TRUTH)
    return False


def _plus_number(cores: Cores, number: Any, sign: int = 1) -> list[Array]:
    """Return the cores of the train plus `sign · number` in every entry."""
    mantissa, exponent = split(number)
    if mantissa == 0:  # where `sum(trains)` starts
        return algebra.multiplied(cores, mantissa + 1, 0)
    return algebra.added(cores, algebra.multiplied(algebra.ones_like(cores), sign * mantissa, exponent))
