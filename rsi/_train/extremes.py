"""Beam search for the entries of trains that a rule likes best, such as the least and the largest."""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download, dtype_like, is_complex, namespace, ones, squared_norms, upload
from rsi._base.scaling import ScaledCores
from rsi._train.bundle import Bundle, Frames
from rsi._train.packed import bundled
from rsi._typing import Array, HostArray

WIDTH = 16

# From each train's means, with a row per head, to a matrix of costs with a column per search.
Costs = Callable[[Sequence[Array]], Array]


def beam(trains: Bundle, kept: Callable[[Frames, int], Array]) -> HostArray:
    """Grow heads site by site. `kept(heads, site)` gives the rows to go on with."""
    heads, steps = trains.origin(), []
    for site in range(len(trains.shape)):
        heads = trains.extend(heads, site)
        steps.append(kept(heads, site))
        heads = trains.take(heads, steps[-1])
    return spelt_out(list(map(download, steps)), trains.shape)


def extremes(train: ScaledCores, width: int = WIDTH) -> HostArray:
    """Indices among which the least and the largest real and imaginary parts are likely to be."""

    def costs(means: Sequence[Array]) -> Array:
        xp, mean = namespace(means[0]), means[0]
        parts = [xp.real(mean), xp.imag(mean)] if is_complex(mean) else [mean]
        return xp.concat([*parts, *(-part for part in parts)], axis=1)

    return cheapest(bundled(train), costs, width, true_scale=False)


def cheapest(trains: Bundle, costs: Costs, width: int = WIDTH, true_scale: bool = True) -> HostArray:
    """Rank each head by the trains' means over all its tails.

    Each search keeps its `width` best heads. It also keeps the best that end in different values, so
    that the neighbours of one well do not crowd out another.
    """
    means = _mean_tails(trains)

    def kept(heads: Frames, site: int) -> Array:
        mean, size = (
            means[site] if true_scale else means[site]._replace(exponents=-heads.exponents),
            trains.shape[site],
        )
        cost = download(costs(trains.blocks(heads, mean)))
        by_value = cost.reshape(-1, size, cost.shape[1])
        values = by_value.min(axis=0).argsort(axis=0)[: 2 * width]
        parents = by_value.argmin(axis=0)[values, np.arange(cost.shape[1])]
        is_kept = np.zeros(len(cost), bool)
        is_kept[cost.argsort(axis=0)[:width]] = is_kept[parents * size + values] = True
        return upload(is_kept.nonzero()[0], trains.like)

    return beam(trains, kept)


def outstanding(basis: Bundle, width: int) -> HostArray:
    """The indices with most leverage on orthonormal cores. On a grid they flank each jump and kink.

    A head shares its leverage out among those that extend it, or a jump between two cells would be lost.
    """
    basis = bundled(ScaledCores(basis.trains[0].cores)) if basis.trains[0].exponent else basis
    xp, scores = namespace(basis.like), ones((1,), basis.like, dtype_like(basis.like, complex=False))

    def kept(heads: Frames, site: int) -> Array:
        nonlocal scores
        count, is_last = heads.array.shape[0], site == len(basis.shape) - 1
        own = xp.reshape(squared_norms(heads.array), (scores.shape[0], -1))
        shares = xp.reshape(
            own * (0 if is_last else 4.0 ** int(heads.exponents[0])) + scores[:, None] / own.shape[1], (-1,)
        )
        rows = xp.argsort(shares)[max(count - width * (1 + is_last), 0) :]
        scores = xp.take(shares, rows)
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
