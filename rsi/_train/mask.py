"""The result of a comparison."""

from collections.abc import Callable
from contextvars import copy_context
from typing import Any

from rsi._base.lazy import cached_property
from rsi._train.habits import NO_TRUTH
from rsi._train.layout import SiteBits
from rsi._train.train import TensorTrain
from rsi._typing import Array


class Mask(TensorTrain):
    """A train that is 1 where a comparison holds and 0 elsewhere. Like an array, it has no truth value.

    The edges of a mask can take minutes to resolve. So it is computed at its first use, to the accuracy
    in force at the comparison, and `if a < b` raises at once.
    """

    def __init__(self, compute: Callable[[], TensorTrain], layout: SiteBits | None = None) -> None:
        self._compute, self._context, self._layout = compute, copy_context(), layout

    @cached_property
    def _cores(self) -> tuple[Array, ...]:
        return self._context.copy().run(self._compute).cores

    def __bool__(self) -> bool:
        raise ValueError(NO_TRUTH)

    def __reduce__(self) -> tuple[Any, ...]:
        return TensorTrain, (self._cores,), {"_layout": self._layout}
