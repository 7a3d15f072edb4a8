"""The one place that chooses between the generic and the compiled steps."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from importlib import import_module
from typing import Any

from rsi._base.arrays import backend_of
from rsi._base.scaling import ScaledCores
from rsi._steps import generic
from rsi._steps.fallback import failures, give_up
from rsi._steps.generic.bundle import Bundle
from rsi._typing import Array
from rsi.backends._forks import forks_wait
from rsi.backends._numpy import NumPy


def steps_for(array: Array) -> Any:
    """Return the module of steps that works on `array`.

    Any backend but the built-in one for NumPy gets the generic steps, which call its methods.
    """
    return _for_numpy() if type(backend_of(array)) is NumPy and not failures else generic


@cache
def _for_numpy() -> Any:
    """Return the compiled steps if they can be loaded. This is late, so `import rsi` never loads Numba."""
    try:
        with forks_wait:
            if not import_module("numba").config.DISABLE_JIT:
                return import_module("rsi._steps.compiled")
        failures.append("NUMBA_DISABLE_JIT is set")
    except Exception as error:  # a mismatch of versions can raise anything
        give_up(error)
    return generic


def steps_scope(like: Array, size: int) -> AbstractContextManager[Any]:
    """Return the context in which to run steps on matrices of about `size` rows beside `like`."""
    return steps_for(like).scope(like, size)


def bundled(*trains: ScaledCores) -> Bundle:
    """Return the trains side by side. They have one shape and type, and are `balanced`."""
    return steps_for(trains[0].cores[0]).bundled(*trains)


def compile_all(dtypes: Sequence[str]) -> None:
    """Fill the cache with every kernel for these types, or raise a `RuntimeError` that says why not."""
    if (steps := state()["steps"]) != "compiled":
        raise RuntimeError(f"nothing can be compiled; the steps are {steps}")
    import_module("rsi._steps.compiled.ahead").compile_all(dtypes)


def state() -> dict[str, str]:
    """Return which steps NumPy arrays get, and what the cache holds, as labelled lines of text."""
    lines: dict[str, str] = {}
    with warnings.catch_warnings(action="ignore"):  # the lines say it
        if _for_numpy() is not generic:
            try:
                ahead = import_module("rsi._steps.compiled.ahead")
                lines = ahead.cache_state()
                ahead.try_compiler()
            except Exception as error:
                give_up(error)
    return {"steps": f"generic, because of {failures[0]}" if failures else "compiled", **lines}
