"""Searches for what samples pass over: peaks of a function, and errors that sit on few entries.

Both send walkers along the chain, which choose each value with probability ∝ |score|². That leads
uphill as a greedy search would, and its known density also gives the weight of what it finds.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsi._error.values import SampleSet
from rsi._steps import Bundle, steps_for, update_coordinates
from rsi._typing import Array, HostArray

FAINTEST = 1e-30  # the mass of a zero, so that a walker among zeros moves at random


class Walkers:
    """The values that `count` walkers choose, site after site. They are few, and so kept on the host."""

    def __init__(self, count: int, shape: tuple[int, ...], like: Array, rng: np.random.Generator) -> None:
        self._draws, self._site = 1 - rng.random((len(shape), count)), 0
        self._values, self._chances = np.empty(self._draws.shape, np.int64), np.empty(self._draws.shape)
        self._steps = steps_for(like)

    def step(self, scores: Array) -> Array:
        """Return each walker's row among (walker, value), from scores of shape `(walkers, values)`."""
        site, self._site = self._site, self._site + 1
        return self._steps.draw_values(
            scores, self._draws[site], FAINTEST, self._values[site], self._chances[site]
        )

    def sample(self) -> SampleSet:
        """Return the indices reached after the last site, with their weights."""
        return _ends(self._values, self._chances)


def uphill(
    chains: Sequence[Any], scores: Callable[..., Array], starts: HostArray, rng: np.random.Generator
) -> SampleSet:
    """Return where one Gibbs sweep on |score|² leads from each of the indices `starts` `(walkers, sites)`.

    `scores` gets the frames of `update_coordinates`, and returns an array of shape `(walkers, values)`.
    """
    walkers = Walkers(len(starts), chains[0].shape, chains[0].like, rng)
    update_coordinates(chains, lambda *frames: walkers.step(scores(*frames)), starts)
    return walkers.sample()


def along_the_error(
    factors: Bundle, pair: HostArray, result: Bundle, count: int, rng: np.random.Generator
) -> list[SampleSet]:
    """Return where two groups of `count` walkers end, which follow the error of a product of two trains.

    `pair` holds their numbers in `factors`. A head's score is the overlap of the error on all its tails
    with a random product state, which is known exactly at cubic cost. The state's entries have sizes near 1,
    so a needle keeps its size wherever it hides. For one group they have random signs, so that a smooth
    error cancels beside it. For the other they have none, so that a rough error cancels beside a smooth peak.
    """
    shifts = rng.uniform(-0.6, 0.6, (len(result.shape), max(result.shape)))
    states, draws = (
        np.array([shifts + np.copysign(0.7, shifts), 1 + shifts / 2]),
        1 - rng.random((2, len(shifts), count)),
    )
    return list(
        map(
            _ends, *steps_for(result.like).follow_error(factors.beside(result), pair, states, draws, FAINTEST)
        )
    )


def _ends(values: HostArray, chances: HostArray) -> SampleSet:
    """Return the indices that walkers chose with these `chances`, each weighted by the inverse of its own."""
    return SampleSet(values.T, -np.log2(chances).sum(axis=0) - math.log2(values.shape[1]))
