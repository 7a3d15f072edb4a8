"""SVD rounding of a train."""

import math
from typing import NamedTuple

from rsi._base.arrays import (
    absorb_left,
    absorb_right,
    adjoint,
    backend_of,
    epsilon,
    namespace,
    ones,
    squared,
    squared_norms,
)
from rsi._base.scaling import Scaled, ScaledCores, rescaled
from rsi._steps import leading_basis
from rsi._typing import Array, Cores


class Rounded(NamedTuple):
    train: ScaledCores
    dropped: float  # relative norm of what was cut off
    noise: float  # relative size of round-off, large where the train's terms cancel


def tail_factors(cores: Cores) -> list[Scaled]:
    """Per bond, an `S` such that the sites to its right are `S @ Q` with orthonormal rows in `Q`.

    This is orthogonalisation without ever forming `Q`. The first is 1 × 1 and gives the norm.
    """
    backend = backend_of(cores[0])
    factors = [Scaled(ones((1, 1), cores[0]))]
    for core in reversed(cores):
        block = absorb_right(core, factors[-1].array)
        if block.shape[1] > block.shape[0]:
            block = backend.r_factor(block.T).T
        factors.append(rescaled(block, factors[-1].exponent))
    return factors[::-1]


def rounded(
    train: ScaledCores, max_rank: int | None, rtol: float, factors: list[Scaled] | None = None
) -> Rounded:
    """Truncate from left to right, with an equal share of `rtol` for each bond (Oseledets, 2011)."""
    cores, xp = train.cores, namespace(train.cores[0])
    factors = factors or tail_factors(cores)
    eps = epsilon(cores[0])
    if backend_of(cores[0]).peak(factors[0].array) == 0:
        return Rounded(zeros_like(cores), 0.0, 0.0)

    budget = rtol**2 / max(len(cores) - 1, 1)
    result, carry, dropped, cancellation = [], Scaled(ones((1, 1), cores[0]), train.exponent), 0.0, 1.0
    for (factor, _), core in zip(factors[1:-1], cores, strict=False):
        block = absorb_left(carry.array, core)
        unfolding, shift = rescaled(block @ factor)
        basis, energies = leading_basis(unfolding, max_rank, max(budget, eps**2))
        total = float(energies.sum())
        if total == 0:
            return Rounded(zeros_like(cores), 0.0, 0.0)
        dropped += (1 - dropped) * float(energies[basis.shape[1] :].sum()) / total
        cancellation += squared_terms(carry.array, core, factor) / total * 4.0 ** min(-shift, 200)
        result.append(xp.reshape(basis, (-1, core.shape[1], basis.shape[1])))
        carry = rescaled(adjoint(basis) @ block, carry.exponent)
    result.append(xp.reshape(absorb_left(carry.array, cores[-1]), (-1, cores[-1].shape[1], 1)))
    return Rounded(ScaledCores(result, carry.exponent), math.sqrt(dropped), eps * math.sqrt(cancellation))


def squared_terms(carry: Array, core: Array, factor: Array) -> float:
    """The sum of squares of all terms in `carry @ core @ factor`, before any of them cancel."""
    rows = squared(core) @ squared_norms(factor)
    return float(namespace(core).sum(squared_norms(carry, axis=0) @ rows))


def zeros_like(cores: Cores) -> ScaledCores:
    return ScaledCores([0 * ones((1, core.shape[1], 1), core) for core in cores])
