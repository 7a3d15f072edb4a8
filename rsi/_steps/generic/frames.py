"""The steps on frames that need no cores."""

from rsi._typing import Array


def contiguous(array: Array) -> Array:
    """Return `array` in a memory layout that all steps take. The generic ones take any."""
    return array
