"""Rounding for a sweep's train, in two passes that each leave an orthonormal basis.

Interpolation cores are well conditioned on the side that the sweep came from, so the compiled first
pass can use Cholesky factors. The second then cuts from the far end.
"""

import math
from typing import NamedTuple

from rsi._base.arrays import absorb_right, download, namespace, ones
from rsi._base.scaling import ScaledCores
from rsi._steps import steps_for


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
    steps, carry = steps_for(train.cores[0]), ones((1, 1), train.cores[0])
    cores, exponent = [], train.exponent
    for core in train.cores:
        basis, carry, shift = steps.split(carry, core)
        cores.append(basis)
        exponent += shift
    cores[-1], norm = cores[-1] * carry, abs(download(carry).item())
    return Orthonormal(ScaledCores(cores, exponent), math.log2(norm) + exponent if norm else -math.inf)


def truncated(whole: Orthonormal, max_rank: int, tolerance: float) -> Truncated:
    """Each bond drops at most `tolerance` of the norm, unless `max_rank` forces more."""
    (first, *others), exponent = whole.train
    steps, carry, budget = steps_for(first), ones((1, 1), first), tolerance**2
    cores, drops = [], []
    for core in reversed(others):
        carry, rows, share = steps.cut(core, carry, max_rank, budget)
        cores.append(rows)
        drops.append(math.sqrt(share))
    cores.append(namespace(first).reshape(absorb_right(first, carry), (1, first.shape[1], -1)))
    return Truncated(ScaledCores(cores[::-1], exponent), drops[::-1])
