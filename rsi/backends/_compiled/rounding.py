"""One site of each of the two passes that round a sweep's train."""

import math
from typing import Any

import numpy as np

from rsi._typing import HostArray
from rsi.backends._compiled.jit import (
    ADJOINT,
    LEFT,
    LOWER,
    PLAIN,
    THIN,
    VECTORS,
    empty,
    fortran,
    helper,
    kernel,
    leaf,
    plain,
    reals,
    rescale,
    squared,
    zeros,
)

SVD_UP_TO = 96
GRAM_MARGIN = 1e3  # eigenvalues this many epsilons above zero are good to three digits


def split(carry: HostArray, core: HostArray) -> Any:
    """`carry @ core = Q @ R` by Cholesky: Q, R and its exponent, or `None` if too few digits are left."""
    *found, sound = _cholesky(plain(carry), plain(core))
    return found if sound else None


def cut(core: HostArray, carry: HostArray, max_rank: int, budget: float) -> Any:
    """A new carry, a core with orthonormal rows and the squared share dropped.

    `None` if LAPACK failed, or if a large matrix is cut deeper than one Gram matrix resolves.
    """
    if (
        min(len(core), core.shape[1] * carry.shape[1]) > SVD_UP_TO
        and budget <= GRAM_MARGIN * np.finfo(core.dtype).eps
    ):
        return None
    found = _cut(plain(core), plain(carry), max_rank, budget)
    return found if found[2] >= 0 else None


@kernel
def _cholesky(carry: HostArray, core: HostArray) -> Any:
    left, size, right = core.shape
    basis, height = empty((len(carry), size, right), core.dtype), len(carry) * size
    shape = PLAIN, PLAIN, size * right, len(carry), left
    fortran("gemm", (*shape, 1.0, core[0, 0], size * right, carry, 0.0, basis[0, 0], size * right))
    factor, masses = zeros((right, right), core.dtype), empty(right, np.float64)
    fortran("syrk/herk", (LOWER, PLAIN, right, height, 1.0, basis[0], 0.0, factor))
    for j in range(right):
        masses[j] = factor[j, j].real
    sound, single = fortran("potrf", (LOWER, right, factor)) == 0, reals(core).itemsize == 4
    for j in range(right):
        sound &= squared(factor[j, j]) > (1e-3 * masses[j] + 1e-30 if single else 1e-8 * masses[j] + 1e-290)
    fortran("trsm", (LEFT, LOWER, PLAIN, PLAIN, right, height, 1.0, factor, basis[0]))
    return basis, factor, rescale(reals(factor)), sound


@kernel
def _cut(core: HostArray, carry: HostArray, max_rank: int, budget: float) -> Any:
    (height, size, inner), right = core.shape, carry.shape[1]
    block, width = empty((height, size * right), core.dtype), size * right
    fortran("gemm", (PLAIN, PLAIN, right, height * size, inner, 1.0, carry, core[0], 0.0, block[0], right))
    floor = GRAM_MARGIN * 2.0 ** (-23 if reals(core).itemsize == 4 else -52)
    if budget > floor or max_rank < min(height, width):
        vectors, energies = _eigenpairs(block)
        rank, dropped = _rank(energies, max_rank, budget)
        if max(budget, dropped) > floor and energies[rank - 1] > floor * energies[0] / 10:
            return (*_split(block, vectors, energies, rank, size), dropped)

    count = min(height, width)
    left, rows = empty((height, count), core.dtype), empty((count, size, right), core.dtype)
    values, energies = empty(count, reals(core).dtype), empty(count, np.float64)
    work = empty(4 * count * count + 80 * (height + width), core.dtype)
    scratch = empty(count * (5 * count + 2 * max(height, width) + 7), values.dtype)
    outputs = values, rows[0, 0], width, left, work, len(work), (scratch,), empty(8 * count, np.int32)
    failed = fortran("gesdd", (THIN, width, height, block, *outputs))
    for k in range(count):
        energies[k] = squared(values[k])
    rank, dropped = _rank(energies, max_rank, budget)
    new = empty((height, rank), core.dtype)
    for i in range(height):
        for k in range(rank):
            new[i, k] = left[i, k] * values[k]
    return new, rows[:rank], math.nan if failed else dropped


@helper
def _eigenpairs(block: HostArray) -> Any:
    """Of the smaller Gram matrix, largest first, with a vector in each row."""
    count, other = min(block.shape[0], block.shape[1]), max(block.shape[0], block.shape[1])
    vectors, values = empty((count, count), block.dtype), empty(count, reals(block).dtype)
    way = ADJOINT if count == len(block) else PLAIN
    fortran("syrk/herk", (LOWER, way, count, other, -1.0, block, 0.0, vectors))  # the sign sets the order
    room = 2 * count * count + 70 * count + 1
    work, scratch = empty(room, block.dtype), empty(room, values.dtype)
    workspace = work, room, (scratch, room), empty(5 * count + 3, np.int32), 5 * count + 3
    failed = fortran("syevd/heevd", (VECTORS, LOWER, count, vectors, values, *workspace))
    energies = empty(count, np.float64)
    for k in range(count):
        energies[k] = 0.0 if failed else max(-values[k], 0.0)
    return vectors, energies


@helper
def _split(block: HostArray, vectors: HostArray, energies: HostArray, rank: int, size: int) -> Any:
    """Their product is an exact projection of `block`, even where the rows are only nearly orthonormal."""
    height, width = block.shape
    carry, rows = empty((height, rank), block.dtype), empty((rank, size, width // size), block.dtype)
    if height <= width:
        for k in range(rank):
            value = math.sqrt(energies[k])
            for i in range(height):
                carry[i, k] = vectors[k, i].conjugate() * value
                vectors[k, i] *= 1 / value
        fortran("gemm", (PLAIN, PLAIN, width, rank, height, 1.0, block, vectors, 0.0, rows[0, 0], width))
    else:
        source, target = reals(vectors), reals(rows)
        for i in range(len(target)):
            target[i] = source[i]
        fortran("gemm", (ADJOINT, PLAIN, rank, height, width, 1.0, vectors, block, 0.0, carry))
    return carry, rows


@leaf
def _rank(energies: HostArray, max_rank: int, budget: float) -> Any:
    rank, total, dropped = len(energies), 0.0, 0.0
    for energy in energies:
        total += energy
    while rank > max_rank or (rank > 1 and dropped + energies[rank - 1] <= budget * total):
        rank, dropped = rank - 1, dropped + energies[rank - 1]
    return rank, dropped / total if total else 0.0
