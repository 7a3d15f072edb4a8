"""The contracts of sketches and pivot selectors, as checks to run on your own.

Each raises an `AssertionError` that says what is wrong. They use NumPy arrays and need no pytest.
"""

from rsi.testing._contracts import check_pivot_selector, check_sketch

__all__ = ["check_pivot_selector", "check_sketch"]
