"""The basis that a sketch reveals, by Householder's QR of only as many of its rows as that takes.

The probe's rows come first, and are reflected along with the others.
Columns that are exactly zero are left out, since the reflections would fill them with round-off.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import empty, mass, reals, squared, zeros
from rsi._steps.compiled.kernel import Matrix, helper, kernel, leaf
from rsi._steps.compiled.unpivoted_qr import form_basis, reflect
from rsi._steps.fallback import step
from rsi._steps.generic.projection import LOOK_AHEAD
from rsi._typing import HostArray


@step
def sketched_basis(
    matrix: HostArray, probe: int, max_rank: int, tolerance: float, spare: int = 0
) -> tuple[HostArray, float]:
    return _sketched_basis(contiguous(matrix), probe, max_rank, tolerance, spare)


@kernel
def _sketched_basis(given: Matrix, probe: int, max_rank: int, tolerance: float, spare: int) -> Any:
    used = used_columns(given[:probe])
    most = min(max_rank, len(given) - probe, len(used))
    matrix = empty((min(len(given), probe + most + LOOK_AHEAD), len(used)), given.dtype)
    scalars = empty(len(matrix), given.dtype)
    gather(given[: len(matrix)], used, matrix)
    reflect(matrix[probe:], np.int64(0), scalars, matrix[:probe])
    rank, residual = least_rank(matrix, probe, most, tolerance, spare)
    return basis_of(matrix[probe : probe + rank], scalars, used, given.shape[1]), residual


@helper
def used_columns(probe: HostArray) -> HostArray:
    """Return the numbers of the columns that are not zero, or of the first if all are."""
    used, count = zeros(probe.shape[1], np.int64), 0
    for j in range(len(used)):
        for i in range(len(probe)):
            if probe[i, j] != 0:
                used[count], count = j, count + 1
                break
    return used[: max(count, 1)]


@leaf
def gather(rows: HostArray, used: HostArray, out: HostArray) -> None:
    """Write `rows[:, used]` to the first rows of `out`."""
    for i in range(len(rows)):
        for j in range(len(used)):
            out[i, j] = rows[i, used[j]]


@helper
def least_rank(matrix: HostArray, probe: int, most: int, tolerance: float, spare: int) -> Any:
    """Return the rank of the `sketched_basis` and its residual, from a matrix after `reflect`."""
    left_out = zeros(matrix.shape[1] + 1, np.float64)  # at k, the squared norm of `matrix[:probe, k:]`
    for k in range(matrix.shape[1] - 1, -1, -1):
        left_out[k] = left_out[k + 1]
        for i in range(probe):
            left_out[k] += squared(matrix[i, k])
    total, allowed = left_out[0] if left_out[0] else 1.0, 2 * tolerance**2
    for rank in range(1, most + 1):
        share = left_out[rank] / total
        if share <= allowed and share + _share_ahead(matrix[probe:], rank) <= allowed:
            break
    rank = min(rank + spare, most)
    return rank, math.sqrt(left_out[rank] / total)


@leaf
def _share_ahead(factor: HostArray, rank: int) -> float:
    """Return the squared share that the first rows of a lower triangular `factor` miss of the next few."""
    total, left_out = 0.0, 0.0
    for i in range(rank, min(rank + LOOK_AHEAD, len(factor))):
        total += mass(reals(factor[i][: i + 1]))
        left_out += mass(reals(factor[i][rank : i + 1]))
    return left_out / total if total else 0.0


@helper
def basis_of(reflectors: HostArray, scalars: HostArray, used: HostArray, width: int) -> HostArray:
    """Return orthonormal columns `(width, rank)` that span the first rows of a sketch after `reflect`.

    Those are used up. A basis of the whole space is the identity.
    """
    rank, basis = len(reflectors), zeros((width, len(reflectors)), reflectors.dtype)
    if rank == len(used):
        for k in range(rank):
            basis[used[k], k] = 1
        return basis
    form_basis(reflectors, scalars)
    for j in range(len(used)):
        for k in range(rank):
            basis[used[j], k] = reflectors[k, j]
    return basis
