"""Thousands of evenly spread entries for the price of a few dozen: every head meets every tail.

A threshold can cut a narrow feature out of any crest of an input, with no slope that leads to it.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import Scaled
from rsi._error.values import Look
from rsi._steps import Bundle, Frames
from rsi._typing import HostArray

TAILS = 32
KEPT = 8  # of the worst entries, from each end


def on_lattices(
    inputs: Bundle,
    entries: Callable[[Frames, Frames], Scaled],
    result: Bundle,
    most_heads: int,
    rng: np.random.Generator,
) -> Iterator[Look]:
    """The worst entries of two lattices, since a grid's coarse bits may be at either end."""
    if len(inputs.shape) == 1:
        return
    indices, weights = [], []
    for turn in 1, -1:
        shape = inputs.shape[::turn]
        bond = min(max(_sites_within(shape, most_heads), 1), len(shape) - 1)
        tails = _spread(shape[bond:], rng)
        exact, approximate = (_frames(each, turn, bond, tails) for each in (inputs, result))
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.abs(download(entries(*exact).value()) - download(result.blocks(*approximate)[0]))
        rows, columns = np.divmod(errors.argpartition(-KEPT, axis=None)[-KEPT:], TAILS)
        heads = rows[:, None] // (len(errors) // np.cumprod(shape[:bond])) % shape[:bond]
        indices.append(np.hstack([heads, tails[columns]])[:, ::turn])
        weights.append(np.full(KEPT, math.log2(math.prod(shape[bond:])) - math.log2(2 * TAILS)))
    yield Look(np.concatenate(indices), np.concatenate(weights))


def _sites_within(shape: tuple[int, ...], count: int) -> int:
    """How many of the first sites have at most `count` indices together."""
    return int(np.searchsorted(np.cumsum(np.log2(shape)), math.log2(count), side="right"))


def _spread(shape: tuple[int, ...], rng: np.random.Generator) -> HostArray:
    """A random index from each of `TAILS` equal parts."""
    draws, first = rng.random((TAILS, len(shape))), _sites_within(shape, TAILS) + 1
    places = (np.arange(TAILS) + rng.random(TAILS))[:, None] / TAILS
    draws[:, :first] = places * np.cumprod([1, *shape[:first]])[:-1] % 1
    return (draws * shape).astype(np.int64)


def _frames(trains: Bundle, turn: int, bond: int, indices: HostArray) -> tuple[Frames, Frames]:
    """All heads up to `bond`, and the tails `indices` beyond it. A `turn` of -1 reads from the far end."""
    chain, mirror = (trains, trains.mirror)[::turn]
    heads, tails = chain.origin(), mirror.origin()
    for site in range(bond):
        heads = chain.extend(heads, site)
    for site, values in enumerate(np.ascontiguousarray(indices.T[::-1])):
        tails = mirror.advance(tails, site, values)
    return heads, tails
