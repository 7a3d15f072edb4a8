"""Where to sample a train's error: where its weak singular vectors live, not where it is large."""

import math

import numpy as np

from rsi._error.values import SampleSet, Values
from rsi._steps import Bundle
from rsi._typing import HostArray

UNIFORM_SHARE = 1 / 8  # of the sample is drawn uniformly, for errors where the result has no weight at all


def by_leverage(
    left: Bundle, right: Bundle, count: int, rng: np.random.Generator
) -> tuple[SampleSet, Values]:
    """Return a sample of `count` indices that stands for the whole tensor, and the entries of `left` there.

    `left` is the left-orthonormal train before rounding, and `right` the right-orthonormal one after it. The
    leverage of a head is its squared norm in `left`, and that of a tail its squared norm in `right`. An
    index is drawn as a middle site, a head before it and a tail after it by leverage, and any value there.
    """
    shape, sites, drawn = np.array(left.shape), len(left.shape), round(count * (1 - UNIFORM_SHARE))
    head_ranks, tail_ranks = left.ranks[:-1, 0], right.ranks[1:, 0]  # on each side of each site

    # Walk outwards from a random basis vector on each side of the middles, which are evenly spread.
    middles = ((np.arange(drawn) + rng.random()) * (sites / drawn)).astype(np.int64)
    vectors, draws = rng.random((2, drawn)), rng.random((2, sites, drawn))
    falling = middles[::-1]
    heads = left.mirror.walk(sites - falling, (vectors[0] * head_ranks[falling]).astype(np.int64), draws[0])
    tails = right.walk(middles + 1, (vectors[1] * tail_ranks[middles]).astype(np.int64), draws[1])
    indices = (rng.random((count, sites)) * shape).astype(np.int64)
    np.copyto(indices[:drawn], heads[::-1, ::-1] + tails, where=np.arange(sites) != middles[:, None])
    return weighted_by_leverage(left, right, indices, count)


def weighted_by_leverage(
    left: Bundle, right: Bundle, indices: HostArray, count: int
) -> tuple[SampleSet, Values]:
    """Return the `indices` weighted as in a sample of `count`, and the entries of `left` there."""
    shape, sites, drawn = np.array(left.shape), len(left.shape), round(count * (1 - UNIFORM_SHARE))

    # Any middle, or the uniform draw, could have given an index. These are log₂ of how often each would.
    mantissas, exponents, head_leverages = left.entries_and_masses(indices)
    tail_leverages = right.mirror.entries_and_masses(indices[:, ::-1])[2]
    chances = np.empty((sites + 1, len(indices)))
    chances[:-1] = np.log2(drawn / (sites * left.ranks[:-1, 0] * shape * right.ranks[1:, 0]))[:, None]
    chances[1:-1] += head_leverages[:-1]
    chances[:-2] += tail_leverages[-2::-1]
    chances[-1] = math.log2(count - drawn) - np.log2(shape).sum()

    # An index stands for the inverse of their sum.
    largest = chances.max(axis=0)
    weights = -largest - np.log2(np.exp2(chances - largest).sum(axis=0))
    return SampleSet(indices, weights), Values.of(mantissas, exponents)
