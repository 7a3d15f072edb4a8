"""Covers: a few heads at each bond, whose frames reach every part of the set of all heads' frames.

Heads that span the frames serve a linear function of the trains. A sharp one can differ between any two
frames that are far apart, such as the partial sums of a sum, or the corners of a grid's cell.
"""

from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download, epsilon, real_times, upload
from rsi._steps.generic.bundle import Bundle, Frames
from rsi._steps.generic.passes import nested_frames
from rsi._steps.generic.sampling import draw_values
from rsi._typing import HostArray

# Epsilons of a train's entries, below which its heads differ only by round-off.
ALIKE = 1e3


class Cover(NamedTuple):
    """Nested heads. Both arrays have the shape `(inner bonds, 2 · centres)`, with the centres first."""

    rows: HostArray  # each head's number among (head at the bond before, value of the site)
    shares: HostArray  # of all heads, that each stands for; sums over heads are then unbiased


def cover(trains: Bundle, mixing: HostArray, directions: HostArray, draws: HostArray) -> Cover:
    """Return a cover of the trains' heads.

    A head is placed by its entries on a sketch of the tails: a random train of rank p, whose cores lie side
    by side in `mixing`, of shape `(p, p · Σ sizes)`. `directions` has a column for each real number of that
    place. `draws` are uniform, of shape `(inner bonds, centres)`.
    """
    mirror, start = trains.mirror, 0
    tails = [mirror.take(mirror.origin(), upload(np.zeros(len(mixing), np.intp), trains.like))]
    for site in range(len(draws)):
        opened = mirror.extend(tails[-1], site)
        core, start = mixing[:, start : start + opened.array.shape[0]], start + opened.array.shape[0]
        tails.append(opened._replace(array=real_times(core, opened.array)))

    shape = len(draws), 2 * draws.shape[1]
    heads, shares, result = trains.origin(), np.ones(1), Cover(np.empty(shape, np.int64), np.empty(shape))
    for site, size in enumerate(trains.shape[:-1]):
        heads = trains.extend(heads, site)
        blocks = _real_blocks(trains, heads, tails.pop()._replace(exponents=-heads.exponents))
        points = np.concatenate([_centred(block, ALIKE * epsilon(trains.like)) for block in blocks], axis=1)
        rows, shares = _thinned(points, np.repeat(shares / size, size), directions, draws[site])
        result.rows[site], result.shares[site] = rows, shares
        heads = trains.take(heads, upload(rows, trains.like))
    return result


def _real_blocks(trains: Bundle, heads: Frames, tails: Frames) -> list[HostArray]:
    """Return each train's entries in double precision on the host, with complex ones as two columns."""
    blocks = map(download, trains.blocks(heads, tails))
    return [np.ascontiguousarray(each, np.result_type(each.dtype, float)).view(float) for each in blocks]


def _centred(points: HostArray, floor: float) -> HostArray:
    """Return the rows less their mean, in units of their spread, so that each train has an equal say."""
    centred = points - points.mean(axis=0)
    return centred / (np.linalg.norm(centred) + floor * np.linalg.norm(points) or 1.0)


def _thinned(
    points: HostArray, shares: HostArray, directions: HostArray, draws: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the rows that are kept, and their shares: a centre for each draw, and then a member for each.

    Up to three quarters of the centres are corners, which are furthest out in the most `directions`. Each
    other centre is the point farthest from those before. A centre stands only for itself. The rest of its
    neighbourhood is stood for by one member, drawn by its share.
    """
    heights, count = points @ directions.T, len(draws)
    votes = np.bincount(np.concatenate([heights.argmax(axis=0), heights.argmin(axis=0)]))
    corners = np.argsort(-votes, kind="stable")[: min(np.count_nonzero(votes), 3 * count // 4)]

    rows, kept = np.empty(2 * count, np.int64), np.empty(2 * count)
    distances, nearest = np.full(len(points), np.inf), np.zeros(len(points), np.int64)
    for k in range(count):
        rows[k] = centre = corners[k] if k < len(corners) else distances.argmax()
        kept[k], shares[centre] = shares[centre], 0
        new = np.square(points - points[centre]).sum(axis=1)
        nearest[new < distances] = k
        distances = np.minimum(distances, new)
    passed = np.cumsum(shares * (nearest == np.arange(count)[:, None]), axis=1)
    rows[count:], kept[count:] = (passed < draws[:, None] * passed[:, -1:]).sum(axis=1), passed[:, -1]
    return rows, kept


def walk_to_levels(
    trains: Bundle, tails: Cover, levels: HostArray, draws: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the values that walkers choose on their way to where the trains take the `levels`, and chances.

    `levels` has a row per walker, and a column per train, or two if they are complex. The results and the
    uniform `draws` have the shape `(sites, walkers)`. A walker takes any value after which its levels lie
    within the trains' range, with equal chances, so it soon enters branches that hold few entries. If there
    is none, it leans to the nearest. The range is that on the centres of `tails`, a cover of the mirror.
    """
    centres = upload(np.arange(tails.rows.shape[1] // 2), trains.like)
    ends = [
        trains.mirror.origin(),
        *(trains.take(each, centres) for each in nested_frames(trains.mirror, tails.rows)),
    ]
    values, chances, count = np.empty(draws.shape, np.int64), np.empty(draws.shape), len(levels)
    heads, rows, floor = trains.origin(), np.zeros(count, np.intp), epsilon(trains.like)
    for site, size in enumerate(trains.shape):
        heads = trains.extend(trains.take(heads, upload(rows, trains.like)), site)
        blocks = _real_blocks(trains, heads, end := ends.pop())
        entries = np.concatenate([each.reshape(count * size, end.array.shape[0], -1) for each in blocks], 2)
        low, high, wanted = entries.min(axis=1), entries.max(axis=1), levels.repeat(size, axis=0)
        if not site:
            units = np.maximum(high.max(axis=0) - low.min(axis=0), np.finfo(float).tiny)
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = np.fmin(np.maximum(np.maximum(low - wanted, wanted - high), 0) / units, 1).sum(axis=1)
        scores = (floor / (gaps + floor)).reshape(count, size)
        rows = draw_values(scores, draws[site], 0.0, values[site], chances[site])
    return values, chances
