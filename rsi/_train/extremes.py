"""Beam search for the entries of trains that a rule likes best, such as the least and the largest."""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download, ones, upload
from rsi._steps import Bundle, Frames, steps_for
from rsi._typing import Array, HostArray

WIDTH = 16

# From each train's means, with a row per head, to a matrix of costs with a column per search.
Costs = Callable[[Sequence[Array]], HostArray]


def beam(trains: Bundle, kept: Callable[[Frames, int], HostArray]) -> HostArray:
    """Grow heads site by site. `kept(heads, site)` gives the rows to go on with, if any."""
    heads, steps = trains.origin(), []
    for site in range(len(trains.shape)):
        heads = trains.extend(heads, site)
        steps.append(rows := kept(heads, site))
        if not len(rows):
            return np.empty((0, len(trains.shape)), np.intp)
        heads = trains.take(heads, upload(rows, trains.like))
    return spelt_out(steps, trains.shape)


def extremes(train: Bundle) -> HostArray:
    """Indices among which a train's least and largest real and imaginary parts are likely to be."""

    def costs(means: Sequence[Array]) -> HostArray:
        mean = download(means[0])
        parts = mean.view(mean.real.dtype)
        return np.concatenate([parts, -parts], axis=1)

    return cheapest(train, costs, true_scale=False)


def cheapest(trains: Bundle, costs: Costs, true_scale: bool = True) -> HostArray:
    """Rank each head by the trains' means over all its tails."""
    means, steps = _mean_tails(trains), steps_for(trains.like)

    def kept(heads: Frames, site: int) -> HostArray:
        mean = means[site] if true_scale else Frames(means[site][0], -heads.exponents, heads.edges)
        cost = costs(trains.blocks(heads, mean))
        return steps.cheapest(cost, trains.shape[site], WIDTH)

    return beam(trains, kept)


def spelt_out(steps: Sequence[HostArray], shape: Sequence[int]) -> HostArray:
    """The last of nested heads as indices. Each step picks among (head of the step before, value)."""
    parents, indices = np.arange(len(steps[-1])), np.empty((len(steps[-1]), len(steps)), np.intp)
    for site in reversed(range(len(steps))):
        parents, indices[:, site] = np.divmod(steps[site][parents], shape[site])
    return indices


def _mean_tails(trains: Bundle) -> list[Frames]:
    shares, mirror = ones((1, max(trains.shape)), trains.like), trains.mirror
    tails = [mirror.origin()]
    for site, size in enumerate(mirror.shape[:-1]):
        array, exponents, edges = mirror.extend(tails[-1], site)
        tails.append(Frames(shares[:, :size] @ array * (1 / size), exponents, edges))
    return tails[::-1]
