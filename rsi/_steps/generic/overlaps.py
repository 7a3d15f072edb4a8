"""Walks along the error of a product, which go by its overlaps with product states."""

import numpy as np

from rsi._base.arrays import download, namespace, ones, upload
from rsi._base.scaling import max_exponent
from rsi._steps.generic.bundle import Bundle
from rsi._steps.generic.sampling import draw_values
from rsi._typing import Array, HostArray


def follow_error(
    trains: Bundle, pair: HostArray, states: HostArray, draws: HostArray, faintest: float
) -> tuple[HostArray, HostArray]:
    """Return the walkers' values and their chances, shaped as `draws` `(states, sites, walkers)`.

    The last of the `trains` stands for the product of the two that are numbered `pair`. A head's score is the
    overlap of the error on all its tails with one of the product `states`, of shape `(states, sites,
    values)`.
    """
    xp, (a, b), last = namespace(trains.like), pair.tolist(), len(trains.trains) - 1
    exact, approximate = overlaps(trains, [a, b], states), overlaps(trains, [last], states)
    by_site = draws.swapaxes(0, 1).reshape(len(trains.shape), -1)
    values, chances = np.empty(by_site.shape, np.int64), np.empty(by_site.shape)
    heads, rows = trains.origin(), np.zeros(by_site.shape[1], np.intp)
    for site, size in enumerate(trains.shape):
        heads = trains.extend(trains.take(heads, upload(rows, trains.like)), site)
        (of_product, first), (of_result, second), parts = exact.pop(), approximate.pop(), heads.parts()
        frames = [
            xp.reshape(parts[train].array, (len(states), -1, parts[train].array.shape[1]))
            for train in (a, b, last)
        ]
        both = [xp.sum(frames[0] @ of_product * frames[1], axis=2, keepdims=True), frames[2] @ of_result]
        gaps = first + parts[a].exponent + parts[b].exponent - second - parts[last].exponent
        scales = np.exp2(np.minimum(np.outer(gaps, [1, -1]), 0)) * [1, -1]  # both go to the larger scale
        pairs = download(xp.reshape(xp.concat(both, axis=2), (-1, 2)))
        errors = (pairs * scales.repeat(len(pairs) // len(states), axis=0)).sum(axis=1).reshape(-1, size)
        rows = draw_values(errors, by_site[site], faintest, values[site], chances[site])
    shape = len(trains.shape), len(states), -1
    return values.reshape(shape).swapaxes(0, 1), chances.reshape(shape).swapaxes(0, 1)


def overlaps(trains: Bundle, factors: list[int], states: HostArray) -> list[tuple[Array, HostArray]]:
    """Return the overlaps of product `states` with the tails of the product of one or two of the `trains`.

    There is an array `(states, first's rank, second's or 1)` for the bond after each site, the last first.
    Each comes with an exponent for each state.
    """
    xp, like, count = namespace(trains.like), trains.like, len(states)
    weights, limit = upload(states[:, :, None, :, None], like, like.dtype), max_exponent(like) - 2
    first, *second = (trains.trains[number].cores for number in factors)
    found = [(ones((count, 1, 1), like), np.zeros(count, np.int64))]
    for site in range(len(first) - 1, 0, -1):
        (overlap, exponents), (left, size, right) = found[-1], first[site].shape
        weighted = weights[:, site, :, :size, :]
        weighted = second[0][site] * weighted if second else weighted
        half = xp.reshape(xp.reshape(first[site], (-1, right)) @ overlap, (count, left, -1))
        overlap = half @ xp.permute_dims(xp.reshape(weighted, (count, weighted.shape[1], -1)), (0, 2, 1))
        shifts = np.frexp(download(xp.max(xp.abs(overlap), axis=(1, 2))))[1].clip(-limit, limit)
        if np.abs(shifts).max() > limit // 16:
            overlap, exponents = (
                overlap * upload(np.ldexp(1.0, -shifts)[:, None, None], like),
                exponents + shifts,
            )
        found.append((overlap, exponents))
    return found
