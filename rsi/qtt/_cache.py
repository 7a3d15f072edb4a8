"""One cache for all that grids build and use again, bounded by its bytes."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from rsi._linear import OperatorCores
from rsi._train import TensorTrain

F = TypeVar("F", bound=Callable[..., Any])

MOST_BYTES = 2**27
MOST_ENTRIES = 256  # their keys are not weighed
# An operator also keeps what is prepared from it: a copy in the train's type, that one's mirror image, and
# the matrices and squares of both.
OPERATOR_FORMS = 6

# Each value with its bytes, the least recently used first. It takes no lock, which a fork could leave held:
# every step is one operation on the dictionary, and a race costs no more than building a value twice.
_entries: dict[tuple[Any, ...], tuple[Any, int]] = {}


def cached(function: F) -> F:
    """Return `function`, made to keep its results while there is room. Its arguments must be hashable."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        key = function, *arguments
        if (entry := _entries.pop(key, None)) is None:
            value = function(*arguments)
            entry = value, _bytes_of(value)
            if entry[1] > MOST_BYTES:
                return value
            _make_room(entry[1])
        _entries[key] = entry
        return entry[0]

    return cast(F, call)


def can_keep(value: Any) -> bool:
    """Return whether `value` would leave half of the cache to others, and so stay through a loop."""
    return _bytes_of(value) <= MOST_BYTES // 2


def _make_room(needed: int) -> None:
    """Drop the oldest entries until one more of `needed` bytes fits."""
    entries = _entries.copy()
    excess, count = needed + sum(size for _, size in entries.values()) - MOST_BYTES, len(entries)
    for key, (_, size) in entries.items():
        if excess <= 0 and count < MOST_ENTRIES:
            return
        _entries.pop(key, None)
        excess, count = excess - size, count - 1


def _bytes_of(value: Any) -> int:
    """Return about how much memory `value` holds on to, once it has been used."""
    if isinstance(value, OperatorCores):
        return OPERATOR_FORMS * _bytes_of(value.cores)
    if isinstance(value, TensorTrain):
        return _bytes_of(value.cores)
    if isinstance(value, list | tuple):
        return sum(map(_bytes_of, value))
    return value.nbytes + 128 if isinstance(value, np.ndarray) else sys.getsizeof(value)
