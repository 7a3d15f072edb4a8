"""Put a train's sites in another order, as NumPy's `transpose` does with axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    epsilon,
    mirrored,
    namespace,
    reshaped,
)
from rsi._base.checks import BEYOND_ANY_RANK, itemsize
from rsi._base.limits import check_bytes, check_train
from rsi._base.scaling import ScaledCores
from rsi._linear import Rounded, Terms, compress, round_off_cut, truncate
from rsi._steps import steps_for, steps_scope
from rsi._train.chaining import HEADROOM, LAST_SHARE, narrowed, widened
from rsi._train.construction import capped_ranks
from rsi._train.reductions import checked_axes
from rsi._train.reshaping import factorised, joined, joined_pair, orthonormal, passing_core, shape_of
from rsi._typing import Array, Cores

# The share of rtol for all swaps together. Their cuts are nearly orthogonal, so they add up in squares, and
# the factor allows for what they have in common.
SWAP_SHARE, SWAP_OVERLAP = 0.3, 1.5
# Most smooth fields stay far below the bound on their new ranks. So that bound is held against `max_bytes`
# only once a rank is above the first figure, and two more swaps like the last would take it past the second.
WATCHED_RANK, EXPLODING_RANK = 128, 1024
REMEDY = "set a max_rank or a looser rtol"


def checked_order(axes: tuple[Any, ...], count: int) -> list[int]:
    """Return the arguments of `transpose` as a permutation of `count` sites."""
    given = axes[0] if len(axes) == 1 else axes or None
    order = list(range(count))[::-1] if given is None else checked_axes(given, count)
    if len(order) != count:
        raise ValueError(f"transpose needs each of the train's {count} sites once; got {len(order)} axes")
    return order


def permuted(
    train: ScaledCores, order: Sequence[int], rtol: float | None = None, max_rank: int | None = None
) -> Rounded:
    """Return the train whose site i is the site `order[i]` of this one.

    It is exact if all bonds of a rank above 1 stay between the same two sites. Otherwise neighbours are
    swapped, with an SVD each time.
    """
    sizes = shape_of(train.cores)
    shape = [sizes[site] for site in order]
    if 1 in sizes and max(sizes) > 1:  # such sites can go anywhere at no cost
        numbers = {site: number for number, site in enumerate(np.flatnonzero(np.greater(sizes, 1)).tolist())}
        squeezed = joined(train, [sizes[site] for site in numbers])
        result = permuted(squeezed, [numbers[site] for site in order if site in numbers], rtol, max_rank)
        return result._replace(train=joined(result.train, shape))
    if (cores := _relinked(train.cores, order)) is not None:
        return Rounded(ScaledCores(cores, train.exponent))
    if swap_count(order[::-1]) < swap_count(order):
        train = train._replace(cores=mirrored(train.cores))
        order = [len(order) - 1 - site for site in order]
    like = train.cores[0]
    rtol = rtol or round_off_cut(like, 1) * math.sqrt(len(order) - 1)
    return narrowed(_swapped(widened(train), order, rtol, max_rank), like)


def swap_count(order: Sequence[int]) -> int:
    """Return how many swaps of neighbours it takes to sort `order`."""
    numbers = np.asarray(order)
    return sum(int(np.count_nonzero(numbers[:site] > number)) for site, number in enumerate(order))


def _relinked(cores: Cores, order: Sequence[int]) -> list[Array] | None:
    """Return the cores in this `order`, turned round where needed, or None if that breaks a bond."""
    places = {site: place for place, site in enumerate(order)}
    backwards = set()
    for site, core in enumerate(cores[:-1]):
        if core.shape[2] > 1:
            if abs(step := places[site + 1] - places[site]) > 1:
                return None
            backwards |= {site, site + 1} if step < 0 else set()
    return [mirrored([cores[site]])[0] if site in backwards else cores[site] for site in order]


def _swapped(train: ScaledCores, order: Sequence[int], rtol: float, max_rank: int | None) -> Rounded:
    """Return what `permuted` does, by moving each site in turn leftwards to its place."""
    like, swaps, cap = train.cores[0], swap_count(order), max_rank and HEADROOM * max_rank
    # The round-off of all swaps must stay below each factorised, or it would be kept as rank.
    tolerance = max(SWAP_SHARE * rtol / math.sqrt(swaps), epsilon(like) * math.sqrt(swaps + len(order)))
    start = compress(Terms.of_train(train), tolerance, None)
    shape = [train.cores[site].shape[1] for site in order]
    highest = capped_ranks(shape, _rank_bounds(start.train.ranks, order, cap))

    # The core at `centre` holds the norm, and all others are orthonormal towards it, so each cut is an SVD's.
    with steps_scope(like, max(start.train.ranks)):
        given, exponent = orthonormal(start.train)
    cores, sites, centre = list(given), list(range(len(order))), len(order) - 1
    drops, is_capped = [start.dropped], False
    for place, site in enumerate(order):
        if (source := sites.index(site, place)) == place:
            continue
        ranks = [1, *(core.shape[2] for core in cores)]
        check_train("the reordered train", shape_of(cores), ranks, itemsize(like), REMEDY)
        with steps_scope(like, max(ranks)):
            _move_centre(cores, centre, source)
            for bond in range(source, place, -1):
                drops.append(_swap(cores, bond, cap, tolerance))
                rank = cores[bond].shape[0]
                is_capped |= rank == cap and drops[-1] > tolerance
                if rank > max(ranks[bond], WATCHED_RANK) and rank**3 > EXPLODING_RANK * ranks[bond] ** 2:
                    what = "the ranks explode in this order: at worst the train"
                    check_train(what, shape, highest, itemsize(like), REMEDY)
        sites.insert(centre := place, sites.pop(source))

    with steps_scope(like, max(core.shape[2] for core in cores)):
        _move_centre(cores, centre, len(cores) - 1)
        last = max(LAST_SHARE * rtol / math.sqrt(len(cores) - 1), tolerance)
        result = truncate(ScaledCores(cores, exponent), max_rank, last)
    missed = math.hypot(start.missed, SWAP_OVERLAP * math.hypot(*drops))
    return result._replace(missed=missed, noise=start.noise, is_capped=result.is_capped or is_capped)


def _swap(cores: list[Array], bond: int, max_rank: int | None, tolerance: float) -> float:
    """Swap the sites at `bond` in place, and return the share of the norm that was dropped.

    The centre is at one of them, and ends at the left one.
    """
    (left, first, _), (_, second, right) = cores[bond - 1].shape, cores[bond].shape
    check_bytes("a swap of two sites", left * first * second * right * itemsize(cores[bond]), REMEDY)
    both = reshaped(joined_pair(cores[bond - 1], cores[bond]), left, first, second, right)
    matrix = reshaped(namespace(both).permute_dims(both, (0, 2, 1, 3)), left * second, -1)
    weights, basis, drop = factorised(matrix, max_rank, tolerance)
    cores[bond - 1], cores[bond] = reshaped(weights, left, second, -1), reshaped(basis, -1, first, right)
    return drop


def _move_centre(cores: list[Array], old: int, new: int) -> None:
    """Move the core that holds the norm from the site `old` to the site `new`, in place."""
    if new < old:
        turned = mirrored(cores[new : old + 1])
        _move_centre(turned, 0, old - new)
        cores[new : old + 1] = mirrored(turned)
    for site in range(old, new):
        unit = passing_core(cores[site].shape[0], cores[site])[:, 0, :]
        cores[site], factor, shift = steps_for(unit).split(unit, cores[site])
        cores[site + 1] = reshaped(
            absorb_left(factor * 2.0**shift, cores[site + 1]), -1, *cores[site + 1].shape[1:]
        )


def _rank_bounds(ranks: Sequence[int], order: Sequence[int], max_rank: int | None) -> list[int]:
    """Return for each bond and end in the new `order` the product of the old inner `ranks` that cross it."""
    is_left, bounds = [False] * len(order), [1]
    for site in order:
        is_left[site], bound = True, bounds[-1]
        for other in {site - 1, site + 1} - {-1, len(order)}:
            rank = ranks[min(site, other)]
            bound = bound // rank if is_left[other] else bound * rank
        bounds.append(bound)
    return [min(bound, max_rank or BEYOND_ANY_RANK) for bound in bounds]
