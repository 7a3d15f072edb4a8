"""The contracts of sketches and pivot selectors, as checks to run on your own.

Each raises an `AssertionError` that says what is wrong. They use NumPy arrays and need no pytest.
`rsi.testing.strategies` generates trains for Hypothesis.
"""

from types import ModuleType

from rsi.backends._forks import import_late
from rsi.testing._contracts import check_pivot_selector, check_sketch

__all__ = ["check_pivot_selector", "check_sketch"]


def __getattr__(name: str) -> ModuleType:
    if name == "strategies":  # imported late, since Hypothesis is optional
        return import_late(f"{__name__}.strategies")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
