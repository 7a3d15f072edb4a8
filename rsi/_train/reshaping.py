"""Join and split a train's sites, or reverse their values, as NumPy's `reshape` and `flip` do with axes."""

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
    mirrored,
    namespace,
    reshaped,
    upload,
)
from rsi._base.checks import BEYOND_ANY_RANK, checked_shape, itemsize
from rsi._base.limits import check_bytes, one_per_site
from rsi._base.scaling import ScaledCores, rescaled
from rsi._linear import Rounded, orthonormalise, round_off_cut
from rsi._steps import balanced, steps_for, steps_scope
from rsi._train.reductions import checked_axes
from rsi._typing import Array, Cores


def flipped(cores: Cores, axis: Any) -> list[Array]:
    """Return the cores of `np.flip`, which reverses the values of the sites `axis`, or of all for None."""
    sites = set(range(len(cores)) if axis is None else checked_axes(axis, len(cores)))
    return [
        namespace(core).take(core, upload(np.arange(core.shape[1])[::-1], core), axis=1)
        if site in sites
        else core
        for site, core in enumerate(cores)
    ]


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
    old, new = (set(accumulate(sizes, mul, initial=1)) for sizes in (shape_of(train.cores), shape))
    if new <= old:
        return Rounded(joined(train, shape))
    if all({first, second} <= old or {first, second} <= new for first, second in pairwise(sorted(old | new))):
        rtol = max_rank = None
    return _split(train, shape, rtol, max_rank)


def joined(train: ScaledCores, shape: Sequence[int]) -> ScaledCores:
    """Return the train on sites that are each a run of its own sites. An empty run has size 1."""
    if tuple(shape) == shape_of(train.cores):
        return train
    (given, exponent), like = balanced(train.cores), train.cores[0]
    rest, cores = list(given)[::-1], list[Array]()
    for site, size in enumerate(shape):
        rank = cores[-1].shape[2] if cores else 1
        core = rest.pop() if size > 1 else passing_core(rank, like)
        for other in _run(core, rest, size, is_last=site == len(shape) - 1):
            core, exponent = rescaled(joined_pair(core, other), exponent)
        cores.append(core)
    return ScaledCores(cores, train.exponent + exponent)


def _split(train: ScaledCores, shape: Sequence[int], rtol: float | None, max_rank: int | None) -> Rounded:
    """Return the TT-SVD on sites of this `shape`, which joins no more old sites at a time than it must."""
    like, bonds = train.cores[0], len(shape) - 1
    tolerance = max((rtol or 0.0) / math.sqrt(bonds), round_off_cut(like, bonds))
    with steps_scope(like, max([1, *train.ranks])):
        given, exponent = orthonormal(ScaledCores(mirrored(train.cores), train.exponent))
        rest, cores, drops = mirrored(given)[::-1], [], []
        core = rest.pop()
        for size in shape[:-1]:
            core = reduce(joined_pair, _run(core, rest, size), core)
            weights, basis, drop = factorised(reshaped(core, core.shape[0] * size, -1).T, max_rank, tolerance)
            cores.append(reshaped(basis.T, core.shape[0], size, -1))
            drops.append(drop)
            core = reshaped(weights.T, basis.shape[0], -1, core.shape[2])
        core = reduce(joined_pair, _run(core, rest, shape[-1], is_last=True), core)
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


def orthonormal(train: ScaledCores) -> ScaledCores:
    """Return a train in any gauge with orthonormal columns in all cores but the last."""
    cores, shift = balanced(train.cores, by_norm=True)
    return orthonormalise(ScaledCores(cores, train.exponent + shift)).train


def factorised(matrix: Array, max_rank: int | None, tolerance: float) -> tuple[Array, Array, float]:
    """Return `matrix` as weights times its leading right singular vectors, and the share of the norm lost."""
    steps = steps_for(matrix)
    columns, share = steps.row_space(steps.contiguous(matrix), max_rank or BEYOND_ANY_RANK, tolerance**2)
    return matrix @ adjoint(columns).T, columns.T, math.sqrt(share)


def joined_pair(first: Array, second: Array) -> Array:
    """Return the core of two neighbouring sites taken as one."""
    left, size, right = first.shape[0], first.shape[1] * second.shape[1], second.shape[2]
    return reshaped(absorb_left(reshaped(first, -1, first.shape[2]), second), left, size, right)


def passing_core(rank: int, like: Array) -> Array:
    """Return the core of a site of size 1 that passes a bond on."""
    return namespace(like).eye(rank, dtype=like.dtype, device=device(like))[:, None, :]


def shape_of(cores: Cores) -> tuple[int, ...]:
    return tuple(core.shape[1] for core in cores)
