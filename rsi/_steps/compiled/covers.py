"""A cover, and the walks that steer by one, each in one kernel."""

import math
from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import SIZE, mirrored
from rsi._steps.compiled.frames import extended, normalised, taken, unscaled_blocks
from rsi._steps.compiled.jit import PLAIN, copy, empty, epsilon, fortran, larger, reals, scale, zeros
from rsi._steps.compiled.kernel import (
    Core,
    DoubleMatrix,
    IntegerMatrix,
    Integers,
    Layout,
    Matrix,
    helper,
    kernel,
    leaf,
)
from rsi._steps.compiled.qr import position_of_largest
from rsi._steps.compiled.sampling import draw_value
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.covers import ALIKE, Cover
from rsi._typing import HostArray


def _room_for_tails(trains: generic.Bundle, count: int) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Return the layout, its mirror, the `edges` after each site, and ones for `count` tails there."""
    if not isinstance(trains, Bundle):
        raise Declined
    tails = np.ones((len(trains.shape), count, trains.edges.max()), trains.like.dtype)
    return trains.layout, mirrored(trains.layout), trains.edges, tails


@step
def cover(trains: generic.Bundle, mixing: HostArray, directions: HostArray, draws: HostArray) -> Cover:
    arguments = _room_for_tails(trains, len(mixing))
    return Cover(*_cover(*arguments, mixing.astype(trains.like.dtype, copy=False), directions, draws))


@kernel
def _cover(
    layout: Layout,
    mirror: Layout,
    edges: IntegerMatrix,
    tails: Core,
    mixing: Matrix,
    directions: DoubleMatrix,
    draws: DoubleMatrix,
) -> Any:
    (bonds, count), rank, start = draws.shape, len(mixing), 0
    unused = zeros(len(layout), np.int64)  # exponents: each train is measured in a unit of its own
    for site in range(bonds):
        opened = extended(mirror, tails[bonds - site], site)
        normalised(opened, unused, mirror, site)
        shape = PLAIN, PLAIN, opened.shape[1], rank, len(opened)
        fortran("gemm", (*shape, 1.0, opened, mixing[:, start:], 0.0, tails[bonds - 1 - site]))
        start += len(opened)

    rows, kept = empty((bonds, 2 * count), np.int64), zeros((bonds, 2 * count), np.float64)
    heads = tails[bonds][:1]
    for site in range(bonds):
        heads, size = extended(layout, heads, site), layout[0, site, SIZE]
        normalised(heads, unused, layout, site)
        shares = empty(len(heads), np.float64)
        for i in range(len(heads)):
            shares[i] = (kept[site - 1, i // size] if site else 1.0) / size
        points = _centred(unscaled_blocks(heads, tails[site], edges[site]), directions.shape[1])
        _thin(points, shares, directions, draws[site], rows[site], kept[site])
        heads = taken(heads, rows[site])
    return rows, kept


@helper
def _centred(blocks: HostArray, width: int) -> HostArray:
    """Return the points of `generic.cover` as columns, with shape `(width, heads)`."""
    count, own = blocks.shape[1], width // len(blocks)
    points = empty((width, count), np.float64)
    for train in range(len(blocks)):
        numbers, spread, size = reals(blocks[train]), 0.0, 0.0
        for j in range(own):
            line, mean = points[train * own + j], 0.0
            for i in range(count):
                line[i] = numbers[i * own + j]
                mean += line[i]
            for i in range(count):
                size += line[i] * line[i]
                line[i] -= mean / count
                spread += line[i] * line[i]
        unit = math.sqrt(spread) + ALIKE * epsilon(blocks) * math.sqrt(size)
        lines = reals(points[train * own :])
        for i in range(own * count * (unit > 0)):
            lines[i] *= 1 / unit
    return points


@helper
def _thin(points: Any, shares: Any, directions: Any, draws: Any, rows: HostArray, kept: HostArray) -> None:
    """Write the two results of `generic.covers._thinned` into `rows` and `kept`, which starts as zeros."""
    (width, total), count = points.shape, len(draws)
    heights, votes = empty((len(directions), total), np.float64), zeros(total, np.float64)
    fortran("gemm", (PLAIN, PLAIN, total, len(directions), width, 1.0, points, directions, 0.0, heights))
    _vote(heights, votes)

    distances, nearest, new = empty(total, np.float64), zeros(total, np.int64), heights[0]
    for k in range(count):
        centre = position_of_largest(votes)
        if k and (k >= 3 * count // 4 or not votes[centre]):
            centre = position_of_largest(distances)
        rows[k], kept[k], shares[centre], votes[centre] = centre, shares[centre], 0, 0
        _measure(points, centre, new)
        for i in range(total):
            if not k or new[i] < distances[i]:
                distances[i], nearest[i] = new[i], k

    passed = zeros(count, np.float64)
    for i in range(total):
        kept[count + nearest[i]] += shares[i]
    for k in range(count):
        rows[count + k] = 0
    for i in range(total):
        k = nearest[i]
        if shares[i] and passed[k] <= draws[k] * kept[count + k]:
            rows[count + k], passed[k] = i, passed[k] + shares[i]


@leaf
def _vote(heights: HostArray, votes: HostArray) -> None:
    """Add a vote for the first highest and the first lowest point in each direction."""
    for k in range(len(heights)):
        line, highest, lowest = heights[k], 0, 0
        high = low = line[0]
        for i in range(len(line)):
            highest, lowest = i if line[i] > high else highest, i if line[i] < low else lowest
            high, low = larger(high, line[i]), -larger(-low, -line[i])
        votes[highest] += 1
        votes[lowest] += 1


@leaf
def _measure(points: HostArray, centre: int, distances: HostArray) -> None:
    """Write the squared distance of each column of `points` from the column `centre`."""
    for i in range(len(distances)):
        distances[i] = 0
    for j in range(len(points)):
        line, origin = points[j], points[j, centre]
        for i in range(len(distances)):
            distances[i] += (line[i] - origin) ** 2


@step
def walk_to_levels(trains: generic.Bundle, tails: Cover, levels: HostArray, draws: HostArray) -> Any:
    exponents = trains.origin().exponents
    return _walk_to_levels(
        *_room_for_tails(trains, tails.rows.shape[1]), exponents, tails.rows, levels, draws
    )


@kernel
def _walk_to_levels(
    layout: Layout,
    mirror: Layout,
    edges: IntegerMatrix,
    tails: Core,
    exponents: Integers,
    rows: IntegerMatrix,
    levels: DoubleMatrix,
    draws: DoubleMatrix,
) -> Any:
    (sites, count), trains = draws.shape, len(layout)
    shifts, frame = zeros((sites, trains), np.int64), tails[sites - 1][:1]
    for site in range(sites - 1):
        frame = taken(extended(mirror, frame, site), rows[site])
        copy(normalised(frame, shifts[sites - 1 - site], mirror, site), shifts[sites - 2 - site])
        for i in range(len(frame)):
            copy(reals(frame[i]), reals(tails[sites - 2 - site, i]))

    values, chances = empty((sites, count), np.int64), empty((sites, count), np.float64)
    heads, chosen, units = tails[sites - 1][:1], zeros(count, np.int64), zeros(levels.shape[1], np.float64)
    for site in range(sites):
        heads, size = extended(layout, taken(heads, chosen), site), layout[0, site, SIZE]
        exponents = normalised(heads, exponents, layout, site)
        blocks = unscaled_blocks(tails[site][: tails.shape[1] // 2], heads, edges[site])
        scores = zeros(len(heads), np.float64)
        for train in range(trains):
            scale(reals(blocks[train]), exponents[train] + shifts[site, train])
            _add_gaps(blocks, train, levels, units, scores)
        for i in range(len(heads)):
            scores[i] = epsilon(blocks) / (scores[i] + epsilon(blocks))
        for i in range(count):
            value, chances[site, i] = draw_value(scores[i * size : (i + 1) * size], draws[site, i], 0.0)
            values[site, i], chosen[i] = value, i * size + value
    return values, chances


@helper
def _add_gaps(blocks: HostArray, train: int, levels: HostArray, units: HostArray, gaps: HostArray) -> None:
    """Add each head's distance from its levels to `gaps`. `units` that are still zero become the ranges.

    `blocks` has the shape `(trains, tails, heads)`.
    """
    parts, size = levels.shape[1] // len(blocks), len(gaps) // len(levels)
    low, high = empty(parts * len(gaps), np.float64), empty(parts * len(gaps), np.float64)
    for k in range(blocks.shape[1]):
        line = reals(blocks[train, k])
        for i in range(len(line)):
            value = np.float64(line[i])
            low[i], high[i] = (-larger(-low[i], -value), larger(high[i], value)) if k else (value, value)
    for part in range(parts):
        column = train * parts + part
        if not units[column]:
            least, most = low[part], high[part]
            for i in range(part, len(low), parts):
                least, most = min(least, low[i]), max(most, high[i])
            units[column] = max(most - least, 2.0**-1022)
        for i in range(len(gaps)):
            wanted = levels[i // size, column]
            gap = max(low[i * parts + part] - wanted, wanted - high[i * parts + part], 0.0) / units[column]
            gaps[i] += gap if gap < 1 else 1.0
