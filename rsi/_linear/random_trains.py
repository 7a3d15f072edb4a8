"""The default sketch of a linear step.

It is made of random trains with orthogonal cores. A train of rank p gives p columns at each bond.
It distorts the relative sizes of a tensor's parts by about exp(±√(sites / p)), so p grows with the chain.
Product states, as in `Gaussian`, would be the case p = 1, and can hide a whole term on a long chain.
"""

import math
from collections import Counter
from functools import lru_cache

import numpy as np

from rsi._base.limits import check_bytes
from rsi._steps import RandomTrains
from rsi._typing import HostArray

LEAST_TRAIN_RANK = 8  # the probe's columns, enough for an estimate that scatters by about a third
SITES_PER_RANK = 4  # keeps the distortion near exp(±2), far from the factor of 10 that could hide an error
KEPT_NUMBERS = 2**16  # the most random numbers in trains that are kept for the next call


def train_rank(sites: int) -> int:
    """Return the rank of the sketch's random trains for a chain of this length."""
    return max(LEAST_TRAIN_RANK, -(-sites // SITES_PER_RANK))


def random_trains(shape: tuple[int, ...], columns: int, rng: np.random.Generator) -> RandomTrains:
    """Return enough random trains for `columns`."""
    rank = train_rank(len(shape))
    numbers = 3 * sum(shape) * (columns + rank) + sum(set(shape)) * rank**2
    check_bytes("the random trains of a sketch", 8 * numbers, "use smaller sites")
    draw = _drawn if numbers <= KEPT_NUMBERS else _drawn.__wrapped__
    return draw(shape, rank, -(-columns // rank), rng.bit_generator.random_raw())


@lru_cache(maxsize=32)
def _drawn(shape: tuple[int, ...], rank: int, count: int, seed: int) -> RandomTrains:
    """Return the trains of this seed. Calls that name no `rng` ask for the same ones again and again."""
    return orthogonal_trains(shape, rank, count, np.random.default_rng(seed))


def orthogonal_trains(
    shape: tuple[int, ...], rank: int, count: int, rng: np.random.Generator
) -> RandomTrains:
    """Return independent random trains, whose cores at a site are `(count, rank, rank · size)`.

    The last site's are `(count, rank, size)`, since all columns start from the one empty tail. Each core has
    orthogonal rows, or columns if it is tall, and keeps squared norms on average.

    An inner core is a fixed one with a random factor on each column. That scatters norms no more than a
    uniformly random core does, at a small part of the cost. The factors have a density, and not just a sign,
    so that they cancel on no given tensor.
    """
    factors = {}
    for size, sites in Counter(shape[:-1]).items():
        draws = rng.uniform(-0.5, 0.5, (sites, count, rank, size))
        draws += np.copysign(0.5, draws)
        draws /= np.sqrt(np.square(draws) @ np.full((size, 1), 1 / size))
        factors[size] = iter(draws.reshape(sites, count, 1, -1).take(_orthogonal(rank, size)[1], axis=3))
    of_site = [next(factors[size]) for size in shape[:-1]]

    basis, triangle = np.linalg.qr(rng.standard_normal((count, max(rank, shape[-1]), min(rank, shape[-1]))))
    basis *= np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None, :]  # uniform over all bases
    last = basis if rank >= shape[-1] else basis.mT * math.sqrt(shape[-1] / rank)
    matrices = {size: _orthogonal(rank, size)[0] for size in factors}
    return RandomTrains(
        [*(matrices[size] for size in shape[:-1]), np.ascontiguousarray(last)],
        [*of_site, np.ones((count, 1, shape[-1]))],
        {},
    )


@lru_cache(maxsize=8)
def _orthogonal(rank: int, size: int) -> tuple[HostArray, HostArray]:
    """Return a core `(1, rank, rank · size)` that holds one orthogonal matrix for each value of its site.

    Each value has the matrix's columns in another order. The second result numbers each of the core's columns
    among (column of the matrix, value).
    """
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.standard_normal((rank, rank)))[0]
    orders = np.stack([rng.permutation(rank) for _ in range(size)], axis=1)
    return matrix[None, :, orders.ravel()].copy(), (orders * size + np.arange(size)).ravel()
