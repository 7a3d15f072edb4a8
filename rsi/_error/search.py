"""Searches for what samples pass over: peaks of a function, and errors that sit on few entries.

Both send walkers along the chain, which choose each value with probability ∝ |score|². That leads
uphill as a greedy search would, and its known density also gives the weight of what it finds.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import absorb_right, backend_of, namespace, ones, upload
from rsi._base.scaling import Scaled, ldexp, rescaled
from rsi._error.values import Look
from rsi._steps import Bundle, steps_for
from rsi._typing import Array, HostArray

FAINTEST = 1e-30  # the mass of a zero, so that a walker among zeros moves at random


class Walkers:
    """Their scores are few, so they choose on the host."""

    def __init__(self, count: int, shape: tuple[int, ...], like: Array, rng: np.random.Generator) -> None:
        self._draws, self._site = 1 - rng.random((len(shape), count)), 0
        self._values, self._chances = np.empty(self._draws.shape, np.int64), np.empty(self._draws.shape)
        self._steps = steps_for(like)

    def step(self, scores: Array) -> Array:
        """From a row per walker and a column per value, the chosen rows among (walker, value)."""
        site, self._site = self._site, self._site + 1
        return self._steps.draw_values(
            scores, self._draws[site], FAINTEST, self._values[site], self._chances[site]
        )

    def look(self) -> Look:
        return Look(self._values.T, -np.log2(self._chances).sum(axis=0) - math.log2(len(self._values.T)))


def uphill(
    chains: Sequence[Any], scores: Callable[..., Array], starts: HostArray, rng: np.random.Generator
) -> Look:
    """Return where one sweep of coordinate ascent leads from each of the indices `starts`.

    `scores` gets for each chain a pair of frames: the walkers' heads followed by each value of a site,
    and their tails after it. It returns an array of shape `(walkers, values)`.
    """
    walkers = Walkers(len(starts), chains[0].shape, chains[0].like, rng)
    tails = [_tails(chain.mirror, starts[:, ::-1]) for chain in chains]
    heads = [chain.origin() for chain in chains]
    rows = upload(np.zeros(len(starts), np.intp), chains[0].like)
    for site in range(len(chains[0].shape)):
        pairs = []
        for number, chain in enumerate(chains):
            heads[number] = chain.extend(chain.take(heads[number], rows), site)
            pairs.append((heads[number], tails[number].pop()))
        rows = walkers.step(scores(*pairs))
    return walkers.look()


def _tails(mirror: Any, indices: HostArray) -> list[Any]:
    tails = [mirror.take(mirror.origin(), upload(np.zeros(len(indices), np.intp), mirror.like))]
    for site, values in enumerate(np.array(indices.T[:-1], np.int64, order="C")):
        tails.append(mirror.advance(tails[-1], site, values))
    return tails


def along_the_error(
    factors: Bundle, pair: HostArray, result: Bundle, count: int, rng: np.random.Generator
) -> Look:
    """For a product of two trains, whose error can be projected exactly on a product state at cubic cost.

    A head's score is that projection of all its tails. The state's entries have random signs and
    sizes near 1, so a smooth error cancels and a needle does not, wherever it hides.
    """
    xp, like, (a, b) = namespace(result.like), result.like, pair.tolist()
    draws = rng.uniform(-0.6, 0.6, (len(result.shape), max(result.shape)))
    state = upload((draws + np.copysign(0.7, draws))[:, :, None], like, like.dtype)
    exact, approximate = [Scaled(ones((1, 1), like))], [Scaled(ones((1, 1), like))]
    with backend_of(like).scope(like, int(factors.ranks.max())):  # this is no compiled step
        for site in range(len(result.shape) - 1, 0, -1):
            weights = state[site, : result.shape[site], :]
            first, second, own = (
                each.cores[site] for each in (factors.trains[a], factors.trains[b], result.trains[0])
            )
            turned = xp.reshape(second * weights, (second.shape[0], -1)).T
            exact.append(rescaled(absorb_right(first, exact[-1].array) @ turned, exact[-1].exponent))
            approximate.append(
                rescaled(absorb_right(own, approximate[-1].array) @ weights, approximate[-1].exponent)
            )

    walkers, start = Walkers(count, result.shape, like, rng), upload(np.zeros(count, np.intp), like)
    heads, own = factors.take(factors.origin(), start), result.take(result.origin(), start)
    for site, size in enumerate(result.shape):
        heads, own = factors.extend(heads, site), result.extend(own, site)
        parts, tail, other = heads.parts(), exact.pop(), approximate.pop()
        scores = xp.sum((parts[a].array @ tail.array) * parts[b].array, axis=1)
        guesses = (own.array @ other.array)[:, 0]
        gap = parts[a].exponent + parts[b].exponent + tail.exponent - int(own.exponents[0]) - other.exponent
        errors = ldexp(scores, min(gap, 0)) - ldexp(guesses, min(-gap, 0))
        rows = walkers.step(xp.reshape(errors, (count, size)))
        heads, own = factors.take(heads, rows), result.take(own, rows)
    return walkers.look()
