"""The warning that a result falls short."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe

_withheld: ContextVar[list[str] | None] = ContextVar("rsi.withheld_warnings", default=None)


class AccuracyWarning(UserWarning):
    """The result is estimated to miss `rtol`, or could not be checked."""


@contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """Yield a list that takes this thread's accuracy warnings, for a caller that can word them better."""
    messages: list[str] = []
    token = _withheld.set(messages)
    try:
        yield messages
    finally:
        _withheld.reset(token)


def warn(message: str) -> None:
    """Give an `AccuracyWarning` that points at the first caller outside the library."""
    if (withheld := _withheld.get()) is not None:
        return withheld.append(message)
    level, package = 1, Path(__file__).parents[1]
    while _getframe(level).f_back and package in Path(_getframe(level).f_code.co_filename).parents:
        level += 1
    warnings.warn(message, AccuracyWarning, stacklevel=level + 1)


def warn_of_miss(rtol: float, error: float, remedy: str) -> None:
    """Warn that the estimated `error` is above `rtol`."""
    warn(f"rtol={rtol:g} was missed: the estimated error is {error:.1e}. {remedy}.")
