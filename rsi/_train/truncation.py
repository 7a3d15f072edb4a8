"""Rounding for a sweep's train, in two passes that each leave an orthonormal basis.

Interpolation cores are well conditioned on the side that the sweep came from, so the compiled first
pass can use Cholesky factors. The second then cuts from the far end.
"""

import math
from typing import NamedTuple

from rsi._base.arrays import (
    absorb_left,
    absorb_right,
    adjoint,
    backend_of,
    download,
    kernels_of,
    namespace,
    ones,
)
from rsi._base.scaling import ScaledCores, rescaled
from rsi._train.rounding import leading_basis
from rsi._typing import Array
from rsi.backends._linalg import linalg


class Orthonormal(NamedTuple):
    train: ScaledCores  # all cores but the last have orthonormal columns
    log2_norm: float


class Truncated(NamedTuple):
    train: ScaledCores  # all cores but the first have orthonormal rows
    drops: list[float]  # per inner bond, the relative norm of what was cut off

    @property
    def dropped(self) -> float:
        return math.sqrt(-math.expm1(sum(math.log1p(-min(drop**2, 1 - 1e-16)) for drop in self.drops)))


def orthonormal(train: ScaledCores) -> Orthonormal:
    kernels, carry = kernels_of(train.cores[0]), ones((1, 1), train.cores[0])
    cores, exponent = [], train.exponent
    for core in train.cores:
        basis, carry, shift = (kernels and kernels.split(carry, core)) or _split(carry, core)
        cores.append(basis)
        exponent += shift
    cores[-1], norm = cores[-1] * carry, abs(download(carry).item())
    return Orthonormal(ScaledCores(cores, exponent), math.log2(norm) + exponent if norm else -math.inf)


def truncated(whole: Orthonormal, max_rank: int, tolerance: float) -> Truncated:
    """Each bond drops at most `tolerance` of the norm, unless `max_rank` forces more."""
    (first, *others), exponent = whole.train
    kernels, carry, budget = kernels_of(first), ones((1, 1), first), tolerance**2
    cores, drops = [], []
    for core in reversed(others):
        found = kernels and kernels.cut(core, carry, max_rank, budget)
        carry, rows, share = found or _cut(core, carry, max_rank, budget)
        cores.append(rows)
        drops.append(math.sqrt(share))
    cores.append(namespace(first).reshape(absorb_right(first, carry), (1, first.shape[1], -1)))
    return Truncated(ScaledCores(cores[::-1], exponent), drops[::-1])


def _split(carry: Array, core: Array) -> tuple[Array, Array, int]:
    """`carry @ core = Q @ R`: the core Q, and R with its exponent."""
    basis, factor = linalg(backend_of(core), "qr", absorb_left(carry, core))
    return namespace(core).reshape(basis, (carry.shape[0], core.shape[1], -1)), *rescaled(factor)


def _cut(core: Array, carry: Array, max_rank: int, budget: float) -> tuple[Array, Array, float]:
    """`core @ carry` as a new carry and a core with orthonormal rows, and the squared share dropped."""
    with backend_of(core).scope(core, core.shape[0]):  # this is no compiled step
        block = absorb_right(core, carry)
        basis, energies = leading_basis(adjoint(block), max_rank, budget)
        carry = block @ basis
    rank, total = basis.shape[1], float(energies.sum())
    rows = namespace(core).reshape(adjoint(basis), (rank, core.shape[1], -1))
    return carry, rows, float(energies[rank:].sum()) / total if total else 0.0
