"""Where to sample a train's error: where its weak singular vectors live, not where it is large."""

import math

import numpy as np

from rsi._error.values import Look, Values
from rsi._steps import Bundle

UNIFORM_SHARE = 1 / 8  # for what the result knows nothing of


def by_leverage(left: Bundle, right: Bundle, count: int, rng: np.random.Generator) -> tuple[Look, Values]:
    """A sample, and the entries of `left` on it.

    Each index has a site drawn uniformly, a head before it by leverage on the orthonormal columns
    of `left`, a uniform value there, and a tail by leverage on the orthonormal rows of `right`.
    """
    shape, sites, chosen = np.array(left.shape), len(left.shape), round(count * (1 - UNIFORM_SHARE))
    before, after = left.ranks[:-1, 0], right.ranks[1:, 0]
    middles = ((np.arange(chosen) + rng.random()) * (sites / chosen)).astype(np.int64)
    vectors, draws = rng.random((2, chosen)), rng.random((2, sites, chosen))
    backwards = middles[::-1]
    heads = left.mirror.walk(sites - backwards, (vectors[0] * before[backwards]).astype(np.int64), draws[0])
    tails = right.walk(middles + 1, (vectors[1] * after[middles]).astype(np.int64), draws[1])
    indices = (rng.random((count, sites)) * shape).astype(np.int64)
    np.copyto(indices[:chosen], heads[::-1, ::-1] + tails, where=np.arange(sites) != middles[:, None])

    mantissas, exponents, of_heads = left.entries_and_masses(indices)
    of_tails = right.mirror.entries_and_masses(indices[:, ::-1])[2]
    laws = np.empty((sites + 1, count))  # log₂ of each one's density, times the number drawn from it
    laws[:-1] = np.log2(chosen / (sites * before * shape * after))[:, None]
    laws[1:-1] += of_heads[:-1]
    laws[:-2] += of_tails[-2::-1]
    laws[-1] = math.log2(count - chosen) - np.log2(shape).sum()
    largest = laws.max(axis=0)
    return Look(indices, -largest - np.log2(np.exp2(laws - largest).sum(axis=0))), Values.of(
        mantissas, exponents
    )
