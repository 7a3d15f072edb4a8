"""Give a train other sites, or its sites another order, as NumPy's `reshape`, `transpose` and `flip` do."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise
from numbers import Integral
from operator import mul
from typing import Any

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    adjoint,
    device,
    epsilon,
    mirrored,
    namespace,
    reshaped,
    upload,
)
from rsi._base.checks import BEYOND_ANY_RANK, checked_shape, itemsize
from rsi._base.limits import check_bytes, check_train, one_per_site
from rsi._base.scaling import ScaledCores, rescaled
from rsi._linear import Rounded, Terms, compress, orthonormalise, round_off_cut, truncate
from rsi._steps import balanced, steps_for, steps_scope
from rsi._train.construction import capped_ranks
from rsi._train.reductions import checked_axes
from rsi._typing import Array, Cores

# Shares of rtol, for all swaps together and for the last rounding. The cuts of different swaps are nearly
# orthogonal, so they add up in squares, and the factor allows for what they have in common.
SWAP_SHARE, LAST_SHARE, SWAP_OVERLAP = 0.3, 0.85, 1.5
HEADROOM = 2  # times `max_rank`, for the orders on the way, which may need more than the last one
# Most smooth fields stay far below the bound on their new ranks. So that bound is held against `max_bytes`
# only once a rank is above the first figure, and two more swaps like the last would take it past the second.
WATCHED_RANK, EXPLODING_RANK = 128, 1024
REMEDY = "set a max_rank or a looser rtol"


def flipped(cores: Cores, axis: Any) -> list[Array]:
    """Return the cores of `np.flip`, which reverses the values of the sites `axis`, or of all for None."""
    sites = set(range(len(cores)) if axis is None else checked_axes(axis, len(cores)))
    return [
        namespace(core).take(core, upload(np.arange(core.shape[1])[::-1], core), axis=1)
        if site in sites
        else core
        for site, core in enumerate(cores)
    ]


def checked_order(axes: tuple[Any, ...], count: int) -> list[int]:
    """Return the arguments of `transpose` as a permutation of `count` sites."""
    given = axes[0] if len(axes) == 1 else axes or None
    order = list(range(count))[::-1] if given is None else checked_axes(given, count)
    if len(order) != count:
        raise ValueError(f"transpose needs each of the train's {count} sites once; got {len(order)} axes")
    return order


def checked_new_shape(sizes: tuple[Any, ...], entries: int) -> tuple[int, ...]:
    """Return the arguments of `reshape` as a shape with so many `entries`. One size may be -1."""
    given = one_per_site("the shape", sizes[0] if len(sizes) == 1 and np.iterable(sizes[0]) else sizes)
    free = [site for site, size in enumerate(given) if isinstance(size, Integral) and size == -1]
    if len(free) > 1:
        raise ValueError("only one size of a shape can be -1")
    shape = list(checked_shape([1 if site in free else size for site, size in enumerate(given)]))
    for site in free:
        shape[site] = entries // math.prod(shape)
    if math.prod(shape) != entries:
        count = f"{entries:,}" if entries < 10**15 else f"about 1e{math.log10(entries):.0f}"
        raise ValueError(f"cannot reshape a train of {count} entries into the shape {tuple(given)}")
    return tuple(shape)


def regrouped(
    train: ScaledCores, shape: Sequence[int], rtol: float | None = None, max_rank: int | None = None
) -> Rounded:
    """Return the same entries in C order on sites of this `shape`.

    Joining sites is exact, and splitting one drops only round-off. It is rounded only if a new site lies
    across an old bond, with a part of a site on either side.
    """
    # A bond is known by the number of entries on its left.
    old, new = (set(accumulate(sizes, mul, initial=1)) for sizes in (_shape(train.cores), shape))
    if new <= old:
        return Rounded(_joined(train, shape))
    if all({first, second} <= old or {first, second} <= new for first, second in pairwise(sorted(old | new))):
        rtol = max_rank = None
    return _split(train, shape, rtol, max_rank)


def _joined(train: ScaledCores, shape: Sequence[int]) -> ScaledCores:
    """Return the train on sites that are each a run of its own sites. An empty run has size 1."""
    if tuple(shape) == _shape(train.cores):
        return train
    (given, exponent), like = balanced(train.cores), train.cores[0]
    rest, cores = list(given)[::-1], list[Array]()
    for site, size in enumerate(shape):
        rank = cores[-1].shape[2] if cores else 1
        core = rest.pop() if size > 1 else _identity(rank, like)
        for other in _run(core, rest, size, is_last=site == len(shape) - 1):
            core, exponent = rescaled(_pair(core, other), exponent)
        cores.append(core)
    return ScaledCores(cores, train.exponent + exponent)


def _split(train: ScaledCores, shape: Sequence[int], rtol: float | None, max_rank: int | None) -> Rounded:
    """Return the TT-SVD on sites of this `shape`, which joins no more old sites at a time than it must."""
    like, bonds = train.cores[0], len(shape) - 1
    tolerance = max((rtol or 0.0) / math.sqrt(bonds), round_off_cut(like, bonds))
    with steps_scope(like, max([1, *train.ranks])):
        given, exponent = _orthonormal(ScaledCores(mirrored(train.cores), train.exponent))
        rest, cores, drops = mirrored(given)[::-1], [], []
        core = rest.pop()
        for size in shape[:-1]:
            core = reduce(_pair, _run(core, rest, size), core)
            weights, basis, drop = _cut(reshaped(core, core.shape[0] * size, -1).T, max_rank, tolerance)
            cores.append(reshaped(basis.T, core.shape[0], size, -1))
            drops.append(drop)
            core = reshaped(weights.T, basis.shape[0], -1, core.shape[2])
        core = reduce(_pair, _run(core, rest, shape[-1], is_last=True), core)
    return Rounded.of(ScaledCores([*cores, core], exponent), drops, max_rank, tolerance)


def _run(core: Array, rest: list[Array], size: int, is_last: bool = False) -> list[Array]:
    """Return the cores that must join `core` for a multiple of `size`, and pop them off the stack `rest`."""
    run, values = [], core.shape[1]
    while values % size or (is_last and rest):
        run.append(rest.pop())
        values *= run[-1].shape[1]
        entries = core.shape[0] * values * run[-1].shape[2]
        check_bytes(
            "a core of joined sites", entries * itemsize(core), "choose a shape nearer to the old one"
        )
    return run


def permuted(
    train: ScaledCores, order: Sequence[int], rtol: float | None = None, max_rank: int | None = None
) -> Rounded:
    """Return the train whose site i is the site `order[i]` of this one.

    It is exact if all bonds of a rank above 1 stay between the same two sites. Otherwise neighbours are
    swapped, with an SVD each time.
    """
    sizes = _shape(train.cores)
    shape = [sizes[site] for site in order]
    if 1 in sizes and max(sizes) > 1:  # such sites can go anywhere at no cost
        numbers = {site: number for number, site in enumerate(np.flatnonzero(np.greater(sizes, 1)).tolist())}
        squeezed = _joined(train, [sizes[site] for site in numbers])
        result = permuted(squeezed, [numbers[site] for site in order if site in numbers], rtol, max_rank)
        return result._replace(train=_joined(result.train, shape))
    if (cores := _relinked(train.cores, order)) is not None:
        return Rounded(ScaledCores(cores, train.exponent))
    if swap_count(order[::-1]) < swap_count(order):
        train, order = (
            ScaledCores(mirrored(train.cores), train.exponent),
            [len(order) - 1 - site for site in order],
        )
    return _swapped(train, order, rtol, max_rank)


def chained(earlier: Rounded, later: Rounded) -> Rounded:
    """Return the result of a `later` step, which also carries the error of the `earlier` one that fed it."""
    return later._replace(
        missed=math.hypot(earlier.dropped, earlier.missed, later.missed),
        noise=math.hypot(earlier.noise, later.noise),
        is_capped=earlier.is_capped or later.is_capped,
    )


def rounded_last(earlier: Rounded, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return the result of several steps, rounded by the share of `rtol` that they leave."""
    return chained(earlier, compress(Terms.of_sum([earlier.train]), rtol and LAST_SHARE * rtol, max_rank))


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


def _swapped(train: ScaledCores, order: Sequence[int], rtol: float | None, max_rank: int | None) -> Rounded:
    """Return what `permuted` does, by moving each site in turn leftwards to its place."""
    like, swaps = train.cores[0], swap_count(order)
    share = SWAP_SHARE * (rtol or 0.0) / math.sqrt(swaps)
    # The round-off of all swaps must stay below each cut, or it would be kept as rank.
    tolerance = max(share, epsilon(like) * math.sqrt(swaps + len(order)))
    cap = HEADROOM * max_rank if max_rank else None
    start = compress(Terms.of_train(train), share or None, None)
    highest = _highest_ranks(start.train.cores, order, cap)

    # The core at `centre` holds the norm, and all others are orthonormal towards it, so each cut is an SVD's.
    with steps_scope(like, max(start.train.ranks)):
        given, exponent = _orthonormal(start.train)
    cores, sites, centre = list(given), list(range(len(order))), len(order) - 1
    shape, drops, is_capped = [cores[site].shape[1] for site in order], [start.dropped], False
    for place, site in enumerate(order):
        if (source := sites.index(site, place)) == place:
            continue
        with steps_scope(like, max(core.shape[2] for core in cores)):
            _move_centre(cores, centre, source)
            for bond in range(source, place, -1):
                before = cores[bond].shape[0]
                drops.append(_swap(cores, bond, cap, tolerance))
                rank = cores[bond].shape[0]
                is_capped |= rank == cap and drops[-1] > tolerance
                if rank > max(before, WATCHED_RANK) and rank * (rank / before) ** 2 > EXPLODING_RANK:
                    what = "the ranks explode in this order: at worst the train"
                    check_train(what, shape, highest, itemsize(like), REMEDY)
        check_train(
            "the reordered train",
            _shape(cores),
            [1, *(core.shape[2] for core in cores)],
            itemsize(like),
            REMEDY,
        )
        sites.insert(centre := place, sites.pop(source))

    with steps_scope(like, max(core.shape[2] for core in cores)):
        _move_centre(cores, centre, len(cores) - 1)
        last = max(LAST_SHARE * (rtol or 0.0) / math.sqrt(len(cores) - 1), tolerance)
        result = truncate(ScaledCores(cores, exponent), max_rank, last)
    missed = math.hypot(start.missed, SWAP_OVERLAP * math.hypot(*drops))
    return result._replace(missed=missed, noise=start.noise, is_capped=result.is_capped or is_capped)


def _swap(cores: list[Array], bond: int, max_rank: int | None, tolerance: float) -> float:
    """Swap the sites at `bond` in place, and return the share of the norm that was dropped.

    The centre is at one of them, and ends at the left one.
    """
    (left, first, _), (_, second, right) = cores[bond - 1].shape, cores[bond].shape
    check_bytes("a swap of two sites", left * first * second * right * itemsize(cores[bond]), REMEDY)
    pair = reshaped(_pair(cores[bond - 1], cores[bond]), left, first, second, right)
    matrix = reshaped(namespace(pair).permute_dims(pair, (0, 2, 1, 3)), left * second, -1)
    weights, basis, drop = _cut(matrix, max_rank, tolerance)
    cores[bond - 1], cores[bond] = reshaped(weights, left, second, -1), reshaped(basis, -1, first, right)
    return drop


def _move_centre(cores: list[Array], old: int, new: int) -> None:
    """Move the core that holds the norm from the site `old` to the site `new`, in place."""
    if new < old:
        turned = mirrored(cores[new : old + 1])
        _move_centre(turned, 0, old - new)
        cores[new : old + 1] = mirrored(turned)
    for site in range(old, new):
        unit = _identity(cores[site].shape[0], cores[site])[:, 0, :]
        cores[site], factor, shift = steps_for(unit).split(unit, cores[site])
        cores[site + 1] = reshaped(
            absorb_left(factor * 2.0**shift, cores[site + 1]), -1, *cores[site + 1].shape[1:]
        )


def _highest_ranks(cores: Cores, order: Sequence[int], max_rank: int | None) -> list[int]:
    """Return a bound on each rank in the new `order`: the product of the old bonds that cross it."""
    ranks, is_left, bounds = [core.shape[2] for core in cores], [False] * len(cores), [1]
    for site in order:
        is_left[site], bound = True, bounds[-1]
        for other in {site - 1, site + 1} - {-1, len(cores)}:
            rank = ranks[min(site, other)]
            bound = bound // rank if is_left[other] else bound * rank
        bounds.append(bound)
    caps = [min(bound, max_rank or BEYOND_ANY_RANK) for bound in bounds]
    return capped_ranks([cores[site].shape[1] for site in order], caps)


def _orthonormal(train: ScaledCores) -> ScaledCores:
    """Return a train in any gauge with orthonormal columns in all cores but the last."""
    cores, shift = balanced(train.cores, by_norm=True)
    return orthonormalise(ScaledCores(cores, train.exponent + shift)).train


def _cut(matrix: Array, max_rank: int | None, tolerance: float) -> tuple[Array, Array, float]:
    """Return `matrix` as weights times its leading right singular vectors, and the share of the norm lost."""
    steps = steps_for(matrix)
    columns, share = steps.row_space(steps.contiguous(matrix), max_rank or BEYOND_ANY_RANK, tolerance**2)
    return matrix @ adjoint(columns).T, columns.T, math.sqrt(share)


def _pair(first: Array, second: Array) -> Array:
    """Return the core of two neighbouring sites taken as one."""
    left, size, right = first.shape[0], first.shape[1] * second.shape[1], second.shape[2]
    return reshaped(absorb_left(reshaped(first, -1, first.shape[2]), second), left, size, right)


def _identity(rank: int, like: Array) -> Array:
    """Return the core of a site of size 1 that passes a bond on."""
    return namespace(like).eye(rank, dtype=like.dtype, device=device(like))[:, None, :]


def _shape(cores: Cores) -> tuple[int, ...]:
    return tuple(core.shape[1] for core in cores)
