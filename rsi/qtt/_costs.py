"""Rough times of the routes to a transform or a convolution, in seconds on one core.

They only rank the routes, which give the same result. The constants are fits to fields of ranks 25 to 150
on 2¹² to 2²¹ points, and a choice within a factor of two of the best is good enough.
"""

import math
from collections.abc import Sequence

from rsi._base.arrays import namespace
from rsi._base.limits import limit
from rsi._typing import Array, Cores

PER_SITE = 1e-4  # calls and small factorisations
PER_PRODUCT = 4e-11  # a complex multiplication and addition within a matrix product
PER_ENTRY, PER_ENTRY_AND_RANK = 8e-8, 1e-9  # to expand, reorder and transform an array, and to compress it
BYTES_PER_ENTRY = 80  # the five complex arrays that exist at one time
MOST_BYTES = 2**31


def ranks_of(cores: Cores) -> list[int]:
    """Return the rank of each bond of a train or an operator, ends included."""
    return [1, *(core.shape[-1] for core in cores)]


def of_operator(shape: Sequence[int], operator: Sequence[int], train: Sequence[int]) -> float:
    """Return the time to apply a complex operator to a train, given the ranks of each."""
    products = 0.0
    for size, w, rank in zip(shape, operator[1:], train[1:], strict=True):
        columns = 1.5 * rank + 24
        products += (
            size * columns * (w * rank * (2 * rank + 2 * size * w + 2 * columns) + 10 * size * columns**2)
        )
    return PER_SITE * len(shape) + PER_PRODUCT * products


def of_arrays(shape: Sequence[int], train: Sequence[int], like: Array) -> float:
    """Return the time to expand a train, transform it and compress it, or infinity if that cannot be done."""
    entries = math.prod(shape)
    if not hasattr(namespace(like), "fft") or BYTES_PER_ENTRY * entries > min(limit("max_bytes"), MOST_BYTES):
        return math.inf
    return PER_SITE * len(shape) + entries * (PER_ENTRY + PER_ENTRY_AND_RANK * max(train))
