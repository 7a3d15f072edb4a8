"""The default sketch of a linear step.

It is made of random trains with orthogonal cores. A train of rank p gives p columns at each bond.
It distorts the relative sizes of a tensor's parts by about exp(±√(sites / p)), so p grows with the chain.
Product states, as in `Gaussian`, would be the case p = 1, and can hide a whole term on a long chain.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import real_times, reshaped
from rsi._steps import Frames
from rsi._typing import HostArray

LEAST_TRAIN_RANK = 8  # the probe's columns, enough for an estimate that scatters by about a third
SITES_PER_RANK = 4  # keeps the distortion near exp(±2), far from the factor of 10 that could hide an error

# Reduces a frame with a row per (column so far, value of the given site) to a row per new column.
Reduce: TypeAlias = Callable[[Frames, int], Frames]


def train_rank(sites: int) -> int:
    """Return the rank of the sketch's random trains for a chain of this length."""
    return max(LEAST_TRAIN_RANK, -(-sites // SITES_PER_RANK))


def random_trains(shape: tuple[int, ...], rng: np.random.Generator, columns: int) -> Reduce:
    """Return the sketch by enough random trains for `columns`."""
    rank = train_rank(len(shape))
    count, starts = -(-columns // rank), [0, *accumulate(rank * size for size in shape)]
    signs = 1 - 2 * rng.integers(2, size=(count, 1, starts[-1]), dtype=np.int8)

    def reduce(opened: Frames, site: int) -> Frames:
        cores = _orthogonal(rank, shape[site]) * signs[:, :, starts[site] : starts[site + 1]]
        if site == len(shape) - 1:  # all columns start from the one empty tail
            cores = cores.reshape(count, rank, rank, -1).sum(axis=2) / math.sqrt(rank)
        slabs = reshaped(opened.array, -1, cores.shape[2], opened.array.shape[1])
        return Frames(reshaped(real_times(cores, slabs), count * rank, -1), opened.exponents, opened.edges)

    return reduce


@lru_cache(maxsize=8)
def _orthogonal(rank: int, size: int) -> HostArray:
    """Return a core `(rank, rank · size)` that is an orthogonal matrix for each value of its site.

    With a random sign on each column it keeps squared norms on average, and scatters them no more than a
    uniformly random core does, at a small part of the cost of drawing one.
    """
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.standard_normal((rank, rank)))[0]
    return np.stack([matrix[:, rng.permutation(rank)] for _ in range(size)], axis=2).reshape(rank, -1)
