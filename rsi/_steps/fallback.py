"""How a compiled step hands its work to the generic one."""

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from rsi._steps import generic

F = TypeVar("F", bound=Callable[..., Any])

failures: list[str] = []  # why this process has no compiled steps; empty as long as it has them


class Declined(Exception):
    """A compiled step cannot do this work, and has changed nothing."""


def step(compiled: F) -> F:
    """Return the compiled step, backed by the generic step or `Bundle` method of the same name."""
    owner = generic.Bundle if "." in compiled.__qualname__ else generic
    fallback = getattr(owner, compiled.__name__)

    @wraps(fallback)
    def either(*arguments: Any) -> Any:
        try:
            return compiled(*arguments)
        except Declined:
            return fallback(*arguments)

    return cast(F, either)


def give_up(error: Exception) -> None:
    """Use the generic steps from now on, and warn if that is new."""
    failures.append(f"{type(error).__name__}: {' '.join(str(error).strip().splitlines()[:2])}")
    if len(failures) == 1:
        warnings.warn(
            f"rsi cannot use its compiled steps ({failures[0]}). The results are as accurate without "
            "them, but take several times as long. Try other versions of Numba and SciPy, or report this "
            "with the output of `python -m rsi info`.",
            RuntimeWarning,
            stacklevel=2,
        )
