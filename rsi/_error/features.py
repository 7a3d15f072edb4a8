"""Where a result has isolated features: its needles, and on a grid its jumps and kinks.

Their heads have much leverage on orthonormal cores, however small their singular values. Where a train
is smooth, leverage halves at each bit and the search soon ends.
"""

import numpy as np

from rsi._steps import Bundle, Frames, steps_for
from rsi._train.extremes import beam
from rsi._typing import HostArray

WIDTH = 512
FAINTEST = 1 / 64  # leverage; an isolated feature has about 1, shared with those that look like it
STEEP = 8  # a fall in leverage from a head to its child, far beyond that halving


def features(basis: Bundle, cells: int) -> HostArray:
    """Indices on the features, and at the edges of up to `cells` plain cells beside them.

    Interpolation is apt to move a jump to the nearest edge of a cell, which then looks plain.
    """
    parents, last, leverages = np.ones(1), len(basis.shape) - 1, steps_for(basis.like).leverages
    steps, falls = [], []

    def kept(heads: Frames, site: int) -> HostArray:
        nonlocal parents
        if site == last:  # its core is not orthonormal
            return np.arange(heads.array.shape[0])[: 2 * WIDTH]
        scale = 4.0 ** int(heads.exponents[0] - basis.trains[0].exponent)
        rows, parents, fall = leverages(heads.array, scale, parents, FAINTEST, STEEP)
        if len(rows) > WIDTH:
            best = parents.argpartition(-WIDTH)[-WIDTH:]
            rows, parents = rows[best], parents[best]
        steps.append(rows)
        falls.append(fall)
        return rows

    survivors = beam(basis, kept)
    return np.concatenate([survivors, _edges(steps, falls, cells, np.array(basis.shape))])


def _edges(steps: list[HostArray], falls: list[HostArray], count: int, shape: HostArray) -> HostArray:
    """The first and last index under each head that fell furthest, and their two nearest neighbours."""
    starts, every = np.cumsum([0, *map(len, falls)]), np.concatenate([*falls, []])
    fallen = np.flatnonzero(every > 0)
    if len(fallen) > count:
        fallen = np.sort(fallen[every[fallen].argpartition(-count)[-count:]])
    sites = np.searchsorted(starts, fallen, side="right") - 1
    rows, heads = fallen - starts[sites], np.full((len(fallen), len(shape)), -1)
    for site, first in reversed(list(enumerate(np.searchsorted(sites, range(len(steps)))))):
        rows[first:], heads[first:, site] = np.divmod(rows[first:], shape[site])
        rows[first:] = steps[site - 1][rows[first:]] if site else 0
    edges = np.concatenate([np.maximum(heads, 0), heads % shape])
    nudges = np.eye(3, len(shape), len(shape) - 2, dtype=np.intp)
    return ((edges + nudges[:, None]) % shape).reshape(-1, len(shape))
