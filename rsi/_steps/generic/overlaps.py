"""Walks along the error of a product, which go by its overlaps with a product state."""

import numpy as np

from rsi._base.arrays import absorb_right, adjoint, namespace, ones, reshaped, upload
from rsi._base.scaling import Scaled, ldexp, rescaled
from rsi._steps.generic.bundle import Bundle
from rsi._steps.generic.sampling import draw_values
from rsi._typing import HostArray


def follow_error(
    trains: Bundle, pair: HostArray, state: HostArray, draws: HostArray, faintest: float
) -> tuple[HostArray, HostArray]:
    """Return the values that walkers choose, and their chances, shaped as the `draws` `(sites, walkers)`.

    The last of the `trains` stands for the product of the two that are numbered `pair`. A head's score is
    the overlap of the error on all its tails with a product `state`, which has a row of weights for each
    site.
    """
    xp, (a, b), last = namespace(trains.like), pair.tolist(), len(trains.trains) - 1
    exact, approximate = overlaps(trains, [a, b], state), overlaps(trains, [last], state)
    values, chances = np.empty(draws.shape, np.int64), np.empty(draws.shape)
    heads, rows = trains.origin(), upload(np.zeros(draws.shape[1], np.intp), trains.like)
    for site, size in enumerate(trains.shape):
        heads = trains.extend(trains.take(heads, rows), site)
        parts, of_product, of_result = heads.parts(), exact.pop(), approximate.pop()
        products = xp.vecdot(adjoint(parts[a].array @ of_product.array).T, parts[b].array)  # it conjugates
        results = (parts[last].array @ of_result.array)[:, 0]
        gap = parts[a].exponent + parts[b].exponent + of_product.exponent
        gap -= parts[last].exponent + of_result.exponent
        errors = ldexp(products, min(gap, 0)) - ldexp(results, min(-gap, 0))  # on the larger scale
        rows = draw_values(reshaped(errors, -1, size), draws[site], faintest, values[site], chances[site])
    return values, chances


def overlaps(trains: Bundle, factors: list[int], state: HostArray) -> list[Scaled]:
    """Return the overlaps of a product `state` with the tails of the product of one or two of the `trains`.

    There is a matrix for the bond after each site, the last first, of shape (first's rank, second's or 1).
    """
    xp, weights = namespace(trains.like), upload(state[:, :, None], trains.like, trains.like.dtype)
    first, *second = (trains.trains[number].cores for number in factors)
    found = [Scaled(ones((1, 1), trains.like))]
    for site in range(len(first) - 1, 0, -1):
        (overlap, exponent), weighted = found[-1], weights[site, : trains.shape[site], :]
        if second:
            weighted = xp.reshape(second[0][site] * weighted, (second[0][site].shape[0], -1)).T
        found.append(rescaled(absorb_right(first[site], overlap) @ weighted, exponent))
    return found
