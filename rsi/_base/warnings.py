"""The warnings that a result falls short, and that trains do not belong together."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from sys import _getframe, stdlib_module_names
from types import FrameType

_withheld: ContextVar[list[str] | None] = ContextVar("rsi.withheld_warnings", default=None)


class AccuracyWarning(UserWarning):
    """The result is estimated to miss `rtol`, or could not be checked."""


class LayoutWarning(UserWarning):
    """Trains whose sites hold different bits were combined, or a grid got a train of another layout."""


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
    warnings.warn(message, AccuracyWarning, stacklevel=caller_level())


def caller_level() -> int:
    """Return the `stacklevel` at which a warning from the calling function points at the user's code."""
    level, frame = 1, _getframe(1)
    while frame.f_back and _is_library(frame):
        level, frame = level + 1, frame.f_back
    return level


def _is_library(frame: FrameType) -> bool:
    """Return whether `frame` runs our code, or that of Python or NumPy, through which a call may reach it."""
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    is_ours = Path(__file__).parents[1] in Path(frame.f_code.co_filename).parents
    return is_ours or package == "numpy" or package in stdlib_module_names


def warn_of_miss(rtol: float, error: float, remedy: str) -> None:
    """Warn that the estimated `error` is above `rtol`."""
    warn(f"rtol={rtol:g} was missed: the estimated error is {error:.1e}. {remedy}.")
