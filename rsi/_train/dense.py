"""Between a train's cores and the flat array of all its entries."""

import math

import numpy as np

from rsi._base.arrays import absorb_left, absorb_right, adjoint, backend_of, device, epsilon, namespace, ones
from rsi._base.checks import BEYOND_ANY_RANK
from rsi._base.scaling import Scaled, ScaledCores, rescaled
from rsi._linear import Rounded, round_off_cut, truncate
from rsi._steps import balanced, steps_for
from rsi._typing import Array, Cores

# Sites are split off together until the unfolding has this many rows, since each pass over a large array
# costs more than a factorisation of so few.
GROUP_ROWS = 32
# Epsilons by which the sums over a long unfolding may be off, which gave a constant array a second direction.
LONG_SUM_ERROR = 1e4


def dense_split(cores: Cores) -> tuple[int, int]:
    """Return the bond at which two halves are cheapest to join, and the entries that then needs."""
    heads, tails = [1], [1]
    for left, right in zip(cores, reversed(cores), strict=True):
        heads.append(heads[-1] * left.shape[1])
        tails.append(tails[-1] * right.shape[1])
    tails.reverse()
    bond = min(range(len(heads)), key=lambda bond: max(heads[bond], tails[bond]))
    ranks = [1, *(core.shape[2] for core in cores)]
    return bond, max(heads[-1], *(rank * min(h, t) for rank, h, t in zip(ranks, heads, tails, strict=True)))


def to_flat(cores: Cores) -> Array:
    """Return all entries, in C order."""
    cores, exponent = balanced(cores)
    bond, _ = dense_split(cores)
    head, tail = Scaled(ones((1, 1), cores[0]), exponent), Scaled(ones((1, 1), cores[0]))
    for core in cores[:bond]:
        head = rescaled(absorb_left(head.array, core), head.exponent)
    for core in reversed(cores[bond:]):
        tail = rescaled(absorb_right(core, tail.array), tail.exponent)
    matrix = Scaled(head.array @ tail.array, head.exponent + tail.exponent).value()
    return namespace(matrix).reshape(matrix, (-1,))


def from_flat(array: Array, shape: tuple[int, ...], max_rank: int | None, rtol: float) -> Rounded:
    """Return the TT-SVD (Oseledets, 2011) of entries in C order, with what each bond dropped."""
    xp, steps, bonds, eps = namespace(array), steps_for(array), len(shape) - 1, epsilon(array)
    # In single precision the long sums would cost a digit, which NumPy's own SVD does not lose either.
    wider = array.astype(np.promote_types(array.dtype, float), copy=False) if xp is np else array
    rest, exponent = rescaled(xp.reshape(wider, (1, -1)))
    tolerance = max(rtol / math.sqrt(max(bonds, 1)), 4 * eps)
    cores: list[Array] = []
    drops: list[float] = []
    while (first := len(cores)) < bonds:
        rank, stop = rest.shape[0], first + 1
        while stop < bonds and rank * math.prod(shape[first:stop]) < GROUP_ROWS:
            stop += 1
        unfolding = xp.reshape(rest, (rank * math.prod(shape[first:stop]), -1))
        # A triangular factor of the unfolding has the same left singular vectors at each of these bonds.
        is_wide = unfolding.shape[1] > 4 * unfolding.shape[0]
        small = backend_of(array).r_factor(unfolding.T).T if is_wide else unfolding
        heads = xp.eye(rank, dtype=wider.dtype, device=device(array))
        for size in shape[first:stop]:
            small = xp.reshape(small, (heads.shape[1] * size, -1))
            basis, share = steps.row_space(small.T, max_rank or BEYOND_ANY_RANK, tolerance**2)
            cores.append(xp.reshape(basis, (-1, size, basis.shape[1])))
            drops.append(math.sqrt(share))
            small, heads = adjoint(basis) @ small, absorb_left(heads, cores[-1])
        rest = adjoint(heads) @ unfolding if is_wide else small
    train = ScaledCores([*cores, xp.reshape(rest, (-1, shape[-1], 1))], exponent)
    if bonds and tolerance < LONG_SUM_ERROR * epsilon(wider):  # the small cores show what is round-off
        train = truncate(train, None, min(round_off_cut(wider, bonds), (rtol or 1) / bonds)).train
    last, exponent = rescaled(train.cores[-1], train.exponent)
    cores = [xp.astype(core, array.dtype, copy=True) for core in (*train.cores[:-1], last)]
    return Rounded.of(ScaledCores(cores, exponent), drops, max_rank, tolerance)
