"""Searches for what samples pass over: peaks of a function, and errors that sit on few entries.

Both send walkers along the chain, which choose each value with probability ∝ |score|². That leads
uphill as a greedy search would, and its known density also gives the weight of what it finds.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsi._base.arrays import backend_of, download, dtype_like, namespace, ones, upload
from rsi._base.scaling import Scaled, ScaledCores, divisors, ldexp, rescaled
from rsi._error.values import Look
from rsi._train.bundle import Bundle
from rsi._train.entries import drawn
from rsi._typing import Array, HostArray

FAINTEST = 1e-30  # the mass of a zero, so that a walker among zeros moves at random


class Walkers:
    def __init__(self, count: int, shape: tuple[int, ...], like: Array, rng: np.random.Generator) -> None:
        self._like, self._draws = like, 1 - rng.random((len(shape), count))
        self._values: list[HostArray] = []
        self._chances: list[HostArray] = []

    def step(self, scores: HostArray) -> Array:
        """From a row per walker and a column per value, the chosen rows among (walker, value)."""
        sizes = np.abs(scores).astype(np.float64)
        masses = (sizes / divisors(sizes.max(axis=1, keepdims=True))) ** 2 + FAINTEST
        values, chosen = drawn(masses, self._draws[len(self._values)])
        self._values.append(values)
        self._chances.append(chosen / masses.sum(axis=1))
        return upload(np.arange(len(scores)) * scores.shape[1] + values, self._like)

    def look(self) -> Look:
        indices = np.stack(self._values, axis=1).astype(np.int64)
        return Look(indices, -np.log2(self._chances).sum(axis=0) - math.log2(len(indices)))


def uphill(
    chain: Any,
    fibres: Callable[[Any, Any], Array],
    starts: HostArray,
    rng: np.random.Generator,
    result: Bundle | None = None,
) -> Look:
    """A sweep of coordinate ascent on a function. With a `result`, every second walker climbs its error."""
    walkers = Walkers(len(starts), chain.shape, chain.like, rng)
    chains = [chain] if result is None else [chain, result]
    tails = [_tails(each.mirror, starts[:, ::-1]) for each in chains]
    heads = [each.take(each.origin(), upload(np.zeros(len(starts), np.intp), chain.like)) for each in chains]
    on_error = upload((1.0 + np.arange(len(starts))[:, None]) % 2, chain.like)
    for site in range(len(chain.shape)):
        heads = [each.extend(own, site) for each, own in zip(chains, heads, strict=True)]
        scores = fibres(heads[0], tails[0].pop())
        if result is not None:
            scores = scores - on_error * result.fibres(heads[1], tails[1].pop())[0]
        rows = walkers.step(download(scores))
        heads = [each.take(own, rows) for each, own in zip(chains, heads, strict=True)]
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

    A head's score is that projection of all its tails. Random phases leave the size of a lone entry
    as it is, so this finds a needle wherever it hides.
    """
    xp, like = namespace(result.like), ones((), result.like, dtype_like(result.like, complex=True))
    phases = [upload(np.exp(2j * np.pi * rng.random(size)), like) for size in result.shape]
    one = ScaledCores([ones((1, size, 1), like) for size in result.shape])
    with backend_of(like).scope(like, int(factors.ranks.max())):  # this is no compiled step
        exact = _projected_tails(factors.trains[pair[0]], factors.trains[pair[1]], phases)
    approximate = _projected_tails(result.trains[0], one, phases)

    walkers, start = Walkers(count, result.shape, like, rng), upload(np.zeros(count, np.intp), like)
    heads, own = factors.take(factors.origin(), start), result.take(result.origin(), start)
    for site, size in enumerate(result.shape):
        heads, own = factors.extend(heads, site), result.extend(own, site)
        first, second = (heads.parts()[number] for number in pair)
        tail, other = exact.pop(), approximate.pop()
        scores = download(xp.sum((xp.astype(first.array, like.dtype) @ tail.array) * second.array, axis=1))
        guesses = download(xp.astype(own.array, like.dtype) @ other.array)[:, 0]
        gap = first.exponent + second.exponent + tail.exponent - int(own.exponents[0]) - other.exponent
        errors = ldexp(scores, min(gap, 0)) - ldexp(guesses, min(-gap, 0))
        rows = walkers.step(errors.reshape(count, size))
        heads, own = factors.take(heads, rows), result.take(own, rows)
    return walkers.look()


def _projected_tails(first: ScaledCores, second: ScaledCores, phases: list[Array]) -> list[Scaled]:
    """From the last bond back, Σ over the tails of phase · first ⊗ second, as a matrix."""
    xp, dtype = namespace(phases[0]), phases[0].dtype
    tails = [Scaled(ones((1, 1), phases[0]))]
    for a, b, phase in zip(first.cores[:0:-1], second.cores[:0:-1], phases[:0:-1], strict=True):
        tail, exponent = tails[-1]
        half = xp.reshape(xp.astype(a, dtype, copy=False), (-1, a.shape[2])) @ tail
        turned = xp.reshape(b * phase[:, None], (b.shape[0], -1))
        tails.append(rescaled(xp.reshape(half, (a.shape[0], -1)) @ turned.T, exponent))
    return tails
