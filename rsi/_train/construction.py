"""The cores of trains that are made from a shape."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from rsi._base.checks import checked_count, checked_shape
from rsi._base.limits import check_train, one_per_site
from rsi._train.algebra import multiplied
from rsi._train.scalars import split
from rsi._typing import Array, Seed


def random_cores(shape: Sequence[int], rank: int | Sequence[int], dtype: Any, rng: Seed) -> list[Array]:
    """Return the NumPy cores of `TensorTrain.random`."""
    shape, rng, dtype = checked_shape(shape), np.random.default_rng(rng), _checked_dtype(dtype)
    if isinstance(rank, Iterable):
        ranks = [checked_count("each rank", value) for value in one_per_site("rank", rank)]
        ranks = [1, *ranks, 1] if len(ranks) == len(shape) - 1 else ranks
        if len(ranks) != len(shape) + 1:
            raise ValueError(f"{len(shape)} sites have {len(shape) - 1} bonds; got {len(ranks)} ranks")
    else:
        ranks = capped_ranks(shape, [checked_count("rank", rank)] * (len(shape) + 1))
    check_train("the random train", shape, ranks, dtype.itemsize)
    cores = []
    for size in zip(ranks, shape, ranks[1:], strict=False):
        core = rng.standard_normal(size)
        if dtype.kind == "c":
            core = (core + 1j * rng.standard_normal(size)) / math.sqrt(2)
        cores.append((core / math.sqrt(size[0])).astype(dtype))
    return cores


def constant_cores(shape: Sequence[int], value: Any, dtype: Any) -> list[Array]:
    """Return the NumPy cores of `TensorTrain.full`."""
    shape, (mantissa, exponent) = checked_shape(shape), split(value)
    dtype = _checked_dtype(type(mantissa) if dtype is None else dtype)
    if isinstance(mantissa, complex) and dtype.kind != "c":
        raise TypeError(f"{dtype} would lose the imaginary part of {value}; give a complex dtype")
    check_train("the constant train", shape, [1] * (len(shape) + 1), dtype.itemsize, "use smaller sites")
    dtype = np.promote_types(dtype, np.float32)
    return multiplied([np.ones((1, size, 1), dtype) for size in shape], mantissa, exponent)


def capped_ranks(shape: Sequence[int], caps: Sequence[int]) -> list[int]:
    """Return `caps`, one for each bond and end, lowered to the number of entries on either side of it."""
    largest = max(caps)
    heads, tails = (
        list(accumulate(sizes, lambda count, size: min(count * size, largest), initial=1))
        for sizes in (shape, reversed(shape))
    )
    return list(map(min, caps, heads, reversed(tails)))


def _checked_dtype(dtype: Any) -> np.dtype[Any]:
    if np.dtype(dtype).kind not in "fc":
        raise TypeError(f"dtype must be float32, float64, complex64 or complex128; got {np.dtype(dtype)}")
    return np.dtype(dtype)
