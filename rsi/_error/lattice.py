"""Thousands of evenly spread entries for the price of a few dozen: every head meets every tail.

A threshold can cut a narrow feature out of any crest of an input, with no slope that leads to it.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate, takewhile
from operator import mul

import numpy as np

from rsi._base.arrays import download
from rsi._error.values import SampleSet
from rsi._steps import Bundle, Frames, nested_rows, steps_for
from rsi._typing import Array, HostArray

TAILS = 32  # each costs a contraction of the inputs, while heads share theirs
WORST_ENTRIES = 8  # of the worst entries, from each end. Together they are as many as join the next sweep


def on_lattices(
    trains: Bundle, error_of: Callable[[Sequence[Array]], Array], most_heads: int, rng: np.random.Generator
) -> SampleSet:
    """Return the worst entries of two lattices, since a grid's coarse bits may be at either end.

    `error_of` gets a block of each train's entries, and returns the errors there. There must be two
    sites or more.
    """
    indices, weights = [], []
    for chain, mirror, order in (trains, trains.mirror, 1), (trains.mirror, trains, -1):
        shape = chain.shape
        bond = min(max(_sites_within(shape, most_heads), 1), len(shape) - 1)
        tails = _spread(shape[bond:], rng)
        # The frames cost least if they meet where both have about as many rows.
        meeting = min(_sites_within(shape, math.isqrt(2 * most_heads * TAILS)), bond)
        errors = np.abs(download(error_of(trains.blocks(*_frames(chain, mirror, meeting, tails)))))
        # An entry's number counts the heads up to the meeting, the tails, and then the other sites backwards.
        sizes = np.array([*shape[:meeting], TAILS, *shape[meeting:bond][::-1]])
        worst = errors.argpartition(-WORST_ENTRIES, axis=None)[-WORST_ENTRIES:, None]
        digits = worst // (errors.size // sizes.cumprod()) % sizes
        parts = digits[:, :meeting], digits[:, :meeting:-1], tails[digits[:, meeting]]
        indices.append(np.concatenate(parts, axis=1)[:, ::order])
        weights += [math.log2(math.prod(shape[bond:])) - math.log2(2 * TAILS)] * WORST_ENTRIES
    return SampleSet(np.concatenate(indices), np.array(weights))


def _sites_within(shape: tuple[int, ...], count: int) -> int:
    """Return how many of the first sites have at most `count` indices together."""
    return sum(1 for _ in takewhile(lambda total: total <= count, accumulate(shape, mul)))


def _spread(shape: tuple[int, ...], rng: np.random.Generator) -> HostArray:
    """Return a random index from each of `TAILS` equal parts of a tensor, with shape `(TAILS, sites)`."""
    draws, first = rng.random((TAILS, len(shape))), _sites_within(shape, TAILS) + 1
    places = (np.arange(TAILS) + rng.random(TAILS))[:, None] / TAILS
    draws[:, :first] = places * np.cumprod([1, *shape[:first]])[:-1] % 1
    return (draws * shape).astype(np.int64)


def _frames(chain: Bundle, mirror: Bundle, bond: int, tails: HostArray) -> tuple[Frames, Frames]:
    """Return the frame of all heads before `bond`, and that of all tails after it that end in `tails`."""
    before = reduce(chain.extend, range(bond), chain.origin())
    between = range(tails.shape[1], len(chain.shape) - bond)
    after = steps_for(chain.like).nested_frames(mirror, nested_rows(tails[:, ::-1], mirror.shape))[-1]
    return before, reduce(mirror.extend, between, after)
