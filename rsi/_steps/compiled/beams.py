"""Beam searches through one train, each in one kernel.

A search notes the heads that it keeps in `kept`, site after site. Each is a number among (head kept at
the site before, value), and those of a site begin at `starts[site]`.
"""

from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import SIZE, mirrored
from rsi._steps.compiled.frames import extended, taken
from rsi._steps.compiled.jit import copy, empty, mass, reals, rescale, zeros
from rsi._steps.compiled.kernel import Layout, Matrix, kernel, leaf
from rsi._steps.fallback import Declined, step
from rsi._typing import HostArray


@step
def extremes(train: generic.Bundle, width: int) -> HostArray:
    if not isinstance(train, Bundle):
        raise Declined
    means = np.ones((len(train.shape), train.ranks.max()), train.like.dtype)
    return _extremes(train.layout, mirrored(train.layout), means, width)


@kernel
def _extremes(layout: Layout, mirror: Layout, means: Matrix, width: int) -> HostArray:
    """Return the indices `(count, sites)` of `extremes`.

    `means` is full of ones, and receives for each site the sum of the tails after it.
    """
    sites, parts = len(means), means.itemsize // reals(means).itemsize
    for site in range(sites - 1):
        tails, mean = extended(mirror, means[sites - 1 - site : sites - site], site), means[sites - 2 - site]
        for j in range(len(mean)):
            mean[j] = 0
        for value in range(len(tails)):
            for j in range(tails.shape[1]):
                mean[j] += tails[value, j]
        rescale(reals(mean))

    kept, starts = empty(sites * 6 * parts * width, np.int64), zeros(sites + 1, np.int64)
    heads = means[sites - 1 :]
    for site in range(sites):
        heads = extended(layout, heads, site)
        rescale(reals(heads))
        scores, is_kept = zeros(len(heads), means.dtype), zeros(len(heads), np.int64)
        for i in range(len(heads)):
            for j in range(heads.shape[1]):
                scores[i] += heads[i, j] * means[site, j]
        keys, rows = empty(len(heads), np.float64), empty(len(heads), np.int64)
        numbers = reals(scores)
        for search in range(2 * parts):
            for i in range(len(heads)):
                keys[i] = numbers[i * parts + search // 2] * (1 - 2 * (search % 2))
            _mark_best(keys, rows, layout[0, site, SIZE], width, is_kept)
        end = starts[site]
        for i in range(len(heads)):
            if is_kept[i]:
                kept[end], end = i, end + 1
        starts[site + 1] = end
        heads = taken(heads, kept[starts[site] : end])

    indices = empty((len(heads), sites), np.int64)
    for i in range(len(heads)):
        _spell_out(layout, kept, starts, sites - 1, kept[starts[sites - 1] + i], indices[i])
    return indices


@leaf
def _mark_best(keys: HostArray, rows: HostArray, size: int, width: int, is_kept: HostArray) -> None:
    """Mark what `generic.beams.best_heads` keeps of one search. `rows` is scratch, and `keys` is used up."""
    for value in range(size):  # the best head that ends in each value moves to the front
        for row in range(value, len(keys), size):
            rows[row] = row
            if keys[row] > keys[value]:
                _swap(keys, rows, row, value)
    for i in range(_largest_first(keys, rows, size, 2 * width)):
        is_kept[rows[i]] = 1
    for i in range(_largest_first(keys, rows, len(keys), width)):
        is_kept[rows[i]] = 1


@step
def prominent_heads(
    basis: generic.Bundle, width: int, faintest: float, steep: float, least: float, cells: int
) -> Any:
    if not isinstance(basis, Bundle):
        raise Declined
    return _prominent_heads(basis.layout, basis.origin().array, width, faintest, steep, least, cells)


@kernel
def _prominent_heads(
    layout: Layout, heads: Matrix, width: int, faintest: float, steep: float, least: float, cells: int
) -> Any:
    """Return the two sets of indices of `prominent_heads`. `heads` is the frame of the empty head."""
    sites, fallen = layout.shape[1], 0
    kept, starts = empty(sites * width, np.int64), zeros(sites + 1, np.int64)
    parents, falls, places = empty(1, np.float64), empty(0, np.float64), empty(0, np.int64)
    parents[0] = 1
    for site in range(sites - 1):
        if not len(heads):
            break
        heads, size = extended(layout, heads, site), layout[0, site, SIZE]
        leverages, rows, found = empty(len(heads), np.float64), empty(len(heads), np.int64), 0
        earlier = falls[:fallen], places[:fallen]
        falls, places = empty(fallen + len(heads), np.float64), empty(fallen + len(heads), np.int64)
        copy(earlier[0], falls)
        copy(earlier[1], places)
        for parent in range(len(heads) // size):
            rows_of_family, family = range(parent * size, (parent + 1) * size), 0.0
            for row in rows_of_family:
                leverages[row] = mass(reals(heads[row]))
                family += leverages[row]
            for row in rows_of_family:
                leverage = leverages[found] = leverages[row]
                falls[fallen] = (parents[parent] - steep * leverage) / (faintest + family / parents[parent])
                rows[found], places[fallen] = row, row * sites + site
                found, fallen = found + (leverage > faintest), fallen + (falls[fallen] > least)
        fallen = _largest_first(falls, places, fallen, cells)
        found = _largest_first(leverages, rows, found, width)
        copy(rows[:found], kept[starts[site] :])
        heads, parents, starts[site + 1] = taken(heads, rows[:found]), leverages, starts[site] + found

    survivors = empty((min(len(heads) * layout[0, sites - 1, SIZE], 2 * width), sites), np.int64)
    for row in range(len(survivors)):
        _spell_out(layout, kept, starts, sites - 1, row, survivors[row])
    fallen_heads = empty((fallen, sites), np.int64)
    for i in range(fallen):
        _spell_out(layout, kept, starts, places[i] % sites, places[i] // sites, fallen_heads[i])
    return survivors, fallen_heads


@leaf
def _spell_out(layout: Any, kept: Any, starts: Any, last: int, row: int, index: HostArray) -> None:
    """Write into `index` the head that is number `row` at the site `last`, and -1 after it."""
    for site in range(len(index) - 1, -1, -1):
        index[site] = row % layout[0, site, SIZE] if site <= last else -1
        if 0 < site <= last:
            row = kept[starts[site - 1] + row // layout[0, site, SIZE]]


@leaf
def _largest_first(keys: HostArray, items: HostArray, length: int, count: int) -> int:
    """Move the `count` largest of the first `length` keys to the front, with their items. Return how many.

    This is Hoare's quickselect.
    """
    low, high = 0, length - 1
    while low < count <= high:
        pivot, i, j = keys[count], low, high
        while i <= j:
            while keys[i] > pivot:
                i += 1
            while keys[j] < pivot:
                j -= 1
            if i <= j:
                _swap(keys, items, i, j)
                i, j = i + 1, j - 1
        low, high = (low, j) if count <= j else (i, high)
    return min(length, count)


@leaf
def _swap(keys: HostArray, items: HostArray, i: int, j: int) -> None:
    keys[i], keys[j] = keys[j], keys[i]
    items[i], items[j] = items[j], items[i]
