"""Beam searches: heads grow site by site, and only those that a rule likes best go on."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import download, ones, squared_norms, upload
from rsi._steps.generic.bundle import Bundle, Frames
from rsi._typing import Array, HostArray

# From each train's means, of shape (heads, 1), to costs of shape (heads, searches).
Costs: TypeAlias = Callable[[Sequence[Array]], HostArray]


def beam(trains: Bundle, kept: Callable[[Frames, int], HostArray]) -> HostArray:
    """Return the indices that reach the last site. `kept(heads, site)` gives the rows that go on, if any."""
    heads, steps = trains.origin(), []
    for site in range(len(trains.shape)):
        heads = trains.extend(heads, site)
        steps.append(rows := kept(heads, site))
        if not len(rows):
            return np.empty((0, len(trains.shape)), np.intp)
        heads = trains.take(heads, upload(rows, trains.like))
    return spelt_out(steps, trains.shape)


def spelt_out(steps: Sequence[HostArray], shape: Sequence[int]) -> HostArray:
    """Return the heads of the last step as indices. Each step picks among (head of the one before, value)."""
    parents, indices = np.arange(len(steps[-1])), np.empty((len(steps[-1]), len(steps)), np.intp)
    for site in reversed(range(len(steps))):
        parents, indices[:, site] = np.divmod(steps[site][parents], shape[site])
    return indices


def extremes(train: Bundle, width: int) -> HostArray:
    """Return indices among which a train's least and largest real and imaginary parts are likely to be."""

    def costs(means: Sequence[Array]) -> HostArray:
        mean = download(means[0])
        parts = mean.view(mean.real.dtype)
        return np.concatenate([parts, -parts], axis=1)

    return cheapest(train, costs, width, true_scale=False)


def cheapest(trains: Bundle, costs: Costs, width: int, true_scale: bool = True) -> HostArray:
    """Return the indices found by beams of this `width`, which rank a head by its means over all tails.

    Without `true_scale`, `costs` gets each train's means times some positive number.
    """
    means = _mean_tails(trains)

    def kept(heads: Frames, site: int) -> HostArray:
        mean = means[site] if true_scale else means[site]._replace(exponents=-heads.exponents)
        return best_heads(costs(trains.blocks(heads, mean)), trains.shape[site], width)

    return beam(trains, kept)


def _mean_tails(trains: Bundle) -> list[Frames]:
    """Return for each site the mean of all tails after it, as a frame of one row."""
    shares, mirror = ones((1, max(trains.shape)), trains.like), trains.mirror
    tails = [mirror.origin()]
    for site, size in enumerate(mirror.shape[:-1]):
        array, exponents, edges = mirror.extend(tails[-1], site)
        tails.append(Frames(shares[:, :size] @ array * (1 / size), exponents, edges))
    return tails[::-1]


def best_heads(costs: HostArray, size: int, width: int) -> HostArray:
    """Return the rows that any search keeps: its `width` cheapest, and the cheapest for each last value.

    The second kind sees to it that the neighbours of one well do not crowd out another well.
    """
    by_value = costs.reshape(-1, size, costs.shape[1])
    leaders = by_value.argmin(axis=0) * size + np.arange(size)[:, None]
    leaders = np.take_along_axis(leaders, by_value.min(axis=0).argsort(axis=0)[: 2 * width], axis=0)
    return np.union1d(leaders, costs.argsort(axis=0)[:width])


def prominent_heads(
    basis: Bundle, width: int, faintest: float, steep: float, least: float, cells: int
) -> tuple[HostArray, HostArray]:
    """Return the indices whose heads all have a leverage above `faintest`, and the heads where it falls.

    All cores of `basis` but the last have orthonormal columns, and the beam has at most `width` heads.
    A head has fallen if its parent has over `steep` times its leverage. If no sibling carries the parent's
    leverage on, a feature ends there, and that outranks the many falls beside features that go on. The
    `cells` furthest falls of more than `least` are returned, with -1 after each head.
    """
    parents, steps, falls = np.ones(1), [], []

    def kept(heads: Frames, site: int) -> HostArray:
        nonlocal parents
        if site == len(basis.shape) - 1:
            return np.arange(heads.array.shape[0])[: 2 * width]
        scale = 4.0 ** int(heads.exponents[0] - basis.trains[0].exponent)
        leverages = download(squared_norms(heads.array)).astype(np.float64) * scale
        families = leverages.reshape(len(parents), -1)
        carried_on = faintest + families.sum(axis=1) / parents
        falls.append(((parents[:, None] - steep * families) / carried_on[:, None]).ravel())
        steps.append(rows := _largest(leverages, faintest, width))
        parents = leverages[rows]
        return rows

    survivors = beam(basis, kept)
    fallen = _largest(np.concatenate([*falls, []]), least, cells)
    starts = np.cumsum([0, *map(len, falls)])
    sites = np.searchsorted(starts, fallen, side="right") - 1
    rows, heads = fallen - starts[sites], np.full((len(fallen), len(basis.shape)), -1)
    for site, first in reversed(list(enumerate(np.searchsorted(sites, range(len(steps)))))):
        rows[first:], heads[first:, site] = np.divmod(rows[first:], basis.shape[site])
        rows[first:] = steps[site - 1][rows[first:]] if site else 0
    return survivors, heads


def _largest(values: HostArray, floor: float, count: int) -> HostArray:
    """Return in rising order the places of the `count` largest values above `floor`."""
    places = np.flatnonzero(values > floor)
    return places if len(places) <= count else np.sort(places[values[places].argpartition(-count)[-count:]])
