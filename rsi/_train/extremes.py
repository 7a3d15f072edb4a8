"""Beam search for the entries of trains that a rule likes best, such as the least and the largest."""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download, namespace, squared_norms, upload
from rsi._base.scaling import ScaledCores
from rsi._train.bundle import Bundle, Frames
from rsi._train.packed import bundled
from rsi._typing import Array, HostArray

WIDTH = 16
FAINTEST = 1 / 64  # leverage; an isolated feature has about 1, shared with those that look like it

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


def extremes(train: ScaledCores, width: int = WIDTH) -> HostArray:
    """Indices among which the least and the largest real and imaginary parts are likely to be."""

    def costs(means: Sequence[Array]) -> HostArray:
        mean = download(means[0])
        parts = mean.view(mean.real.dtype)
        return np.concatenate([parts, -parts], axis=1)

    return cheapest(bundled(train), costs, width, true_scale=False)


def cheapest(trains: Bundle, costs: Costs, width: int = WIDTH, true_scale: bool = True) -> HostArray:
    """Rank each head by the trains' means over all its tails.

    Each search keeps its `width` best heads. It also keeps the best that end in different values, so
    that the neighbours of one well do not crowd out another.
    """
    means = _mean_tails(trains)

    def kept(heads: Frames, site: int) -> HostArray:
        mean = means[site] if true_scale else Frames(means[site][0], -heads.exponents, heads.edges)
        cost, size = costs(trains.blocks(heads, mean)), trains.shape[site]
        by_value, is_kept = cost.reshape(-1, size, cost.shape[1]), np.zeros(len(cost), bool)
        rows = by_value.argmin(axis=0) * size + np.arange(size)[:, None]
        if size > 2 * width:
            rows = np.take_along_axis(rows, by_value.min(axis=0).argsort(axis=0)[: 2 * width], axis=0)
        is_kept[rows] = is_kept[cost.argsort(axis=0)[:width]] = True
        return is_kept.nonzero()[0]

    return beam(trains, kept)


def outstanding(basis: Bundle, width: int) -> HostArray:
    """Indices with much leverage on orthonormal cores. On a grid they flank each jump and kink.

    A head shares its leverage out among those that extend it, or a jump between two cells would be
    lost. Where a train is smooth, the shares halve at each bit and the search soon ends.
    """
    scores, last = np.zeros(1), len(basis.shape) - 1

    def kept(heads: Frames, site: int) -> HostArray:
        nonlocal scores
        scale = 0.0 if site == last else 4.0 ** int(heads.exponents[0] - basis.trains[0].exponent)
        own = download(squared_norms(heads.array)).reshape(len(scores), -1)
        shares = (own * scale + scores[:, None] / own.shape[1]).ravel()
        rows = (shares > FAINTEST).nonzero()[0]
        if len(rows) > width:
            rows = shares.argpartition(-width)[-width:]
        scores = shares[rows]
        return rows

    return beam(basis, kept)


def spelt_out(steps: Sequence[HostArray], shape: Sequence[int]) -> HostArray:
    """The last of nested heads as indices. Each step picks among (head of the step before, value)."""
    parents, indices = np.arange(len(steps[-1])), np.empty((len(steps[-1]), len(steps)), np.intp)
    for site in reversed(range(len(steps))):
        parents, indices[:, site] = np.divmod(steps[site][parents], shape[site])
    return indices


def _mean_tails(trains: Bundle) -> list[Frames]:
    xp, mirror = namespace(trains.like), trains.mirror
    tails = [mirror.origin()]
    for site, size in enumerate(mirror.shape[:-1]):
        array, exponents, edges = mirror.extend(tails[-1], site)
        tails.append(Frames(xp.sum(array, axis=0, keepdims=True) / size, exponents, edges))
    return tails[::-1]
