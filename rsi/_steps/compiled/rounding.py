"""The two passes that round a train, and one site of each."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.cores import layout_of
from rsi._steps.compiled.deflation import deflated, restored
from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import (
    ADJOINT,
    LEFT,
    LOWER,
    PLAIN,
    RIGHT,
    THIN,
    VECTORS,
    copy,
    empty,
    fortran,
    mass,
    reals,
    rescale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import (
    Doubles,
    Layout,
    Matrix,
    helper,
    kernel,
    leaf,
)
from rsi._steps.compiled.linear import WORK, converted, stored
from rsi._steps.fallback import Declined, step
from rsi._steps.generic import rounding as generic
from rsi._typing import Cores, HostArray

EPSILON = 2.0**-52
DEFLATED_FROM = 8  # rows; below this, its many small calls take longer than they save
# A row is deflated if its squared pivot is this many times the squared norm that is cut. With GAP the error
# was within 0.2% of the SVD's, less than a sweep or a sketch has already lost. Exact trains get more.
GAP, EXACT_GAP = 30.0, 1e5
GRAM_MARGIN = 1e3  # eigenvalues this many epsilons above zero are good to three digits


_deflated, _restored = helper(deflated.py_func), helper(restored.py_func)


@step
def orthonormalised(cores: Cores) -> tuple[list[HostArray], HostArray, int]:
    cores, carry = list(map(contiguous, cores)), np.ones((1, 1), cores[0].dtype)
    layout, bases, exponent = layout_of(carry[0], [cores]), list[HostArray](), 0
    while len(bases) < len(cores):
        more, carry, shift, is_stuck = _orthonormalised(layout, carry, len(bases))
        bases += more
        exponent += shift
        if is_stuck:
            basis, carry, shift = generic.split(carry, cores[len(bases)])
            bases.append(basis)
            carry, exponent = contiguous(carry), exponent + shift
    return bases, carry, exponent


@kernel
def _orthonormalised(layout: Layout, carry: Matrix, first: int) -> Any:
    """Return the parts of `orthonormalised` for some sites, and whether the next needs Householder's QR."""
    bases: list[HostArray] = []
    exponent, work = 0, 0
    for site in range(first, layout.shape[1]):
        core = stored(layout[0, site], carry)
        work += 2 * core.size * core.shape[2]
        if len(carry) < len(core):
            return bases, carry, exponent, True
        basis, factor, shift, is_sound = _cholesky(carry, core)
        if not is_sound:
            return bases, carry, exponent, True
        bases.append(basis)
        carry, exponent = factor, exponent + shift
        if work > WORK:
            break
    return bases, carry, exponent, False


@step
def truncated(
    cores: Cores, max_rank: int, budget: float, room: float = math.inf
) -> tuple[list[HostArray], list[float]]:
    cores, carry = list(map(contiguous, cores)), np.ones((1, 1), cores[0].dtype)
    layout, result, shares = layout_of(carry[0], [cores]), list[HostArray](), np.empty(len(cores) - 1)
    while len(result) < len(cores):
        last = len(cores) - 1 - len(result)
        more, carry, room = _truncated(layout, carry, last, max_rank, budget, room, shares)
        if not more:
            raise Declined
        result += more
    return result[::-1], shares.tolist()


@kernel
def _truncated(
    layout: Layout, carry: Matrix, last: int, max_rank: int, budget: float, room: float, shares: Doubles
) -> Any:
    """Return some cores of `truncated` from the site `last` down, their carry, and the room that is left.

    It fills in their `shares`, and stops before a site at which LAPACK fails.
    """
    cores, work = [], 0
    for site in range(last, -1, -1):
        core = stored(layout[0, site], carry)
        rows, right = _block(core, carry), carry.shape[1]
        if site:
            allowed = min(budget, room / site)
            factor, rows, shares[site - 1] = low_rank_factors(rows, max_rank, allowed, GAP)
            if math.isnan(shares[site - 1]):
                break
            carry, room = factor, room - min(shares[site - 1], allowed)
        cores.append(empty((len(rows), core.shape[1], right), carry.dtype))
        copy(reals(rows), reals(cores[-1]))
        if (work := work + 10 * core.size * len(core)) > WORK:
            break
    return cores, carry, room


@step
def split(carry: HostArray, core: HostArray) -> Any:
    """Return the split by a Cholesky factor. `carry` is the R of the site before, and so triangular."""
    core = contiguous(core)
    bases, factor, shift, is_stuck = _orthonormalised(layout_of(core[0, 0], [[core]]), contiguous(carry), 0)
    if is_stuck:
        raise Declined
    return bases[0], factor, shift


@helper
def low_rank_factors(block: HostArray, max_rank: int, budget: float, gap: float) -> Any:
    """Return `block ≈ carry @ rows` with nearly orthonormal rows, and the squared share that is lost.

    That is at most `budget` unless `max_rank` forces more, and NaN if LAPACK failed. The block is used up.
    """
    is_shallow = budget > GRAM_MARGIN * 2.0**-23 or max_rank < min(block.shape[0], block.shape[1])
    if reals(block).itemsize == 4 and is_shallow:  # too few digits to tell the rows that are sure to stay
        total = mass(reals(block))
        carry, rows, dropped = _cut(block, np.int64(1), max_rank, budget * total)
        return carry, rows, dropped / total if total else dropped
    # A Gram matrix in double precision is faster than an SVD in single, and loses fewer digits.
    left, right, share = _deflated_cut(converted(block, np.float64(0)), max_rank, budget, gap)
    return converted(left, reals(block)[0]), converted(right, reals(block)[0]), share


@helper
def _deflated_cut(block: HostArray, max_rank: int, budget: float, gap: float) -> Any:
    """Return the `low_rank_factors` in double precision, after taking out the rows that are sure to stay."""
    (height, width), total, floor = block.shape, mass(reals(block)), GRAM_MARGIN * EPSILON
    # Where one Gram matrix resolves the cut, deflation only saves time: on a wide block, across a small gap.
    tallest = 2 * width if budget <= floor else width if gap < EXACT_GAP else 0
    if DEFLATED_FROM <= height <= tallest and total:
        # Two projections leave (epsilon / solid)² of those rows in the rest: a ninth of the cut's norm.
        solid = min(3 * EPSILON / math.sqrt(math.sqrt(budget if budget else EPSILON**2)), EPSILON**0.5)
        basis, rest, left, metric, tilt, order = _deflated(
            block, max_rank, budget * total, gap, floor * total / height, solid
        )
        if len(basis):
            spare = empty(rest.shape, rest.dtype)
            copy(reals(rest), reals(spare))
            carry, rows, dropped = _cut(spare, np.int64(0), max_rank - len(basis), budget * total)
            carry, rows = _restored(basis, rest, left, metric, tilt, order, carry, rows)
            return carry, rows, dropped / total
    carry, rows, dropped = _cut(block, np.int64(1), max_rank, budget * total)
    return carry, rows, dropped / total if total else dropped


@helper
def _cholesky(carry: HostArray, core: HostArray) -> Any:
    """Return the three parts of `split`, and whether the Cholesky factor kept enough digits."""
    left, size, right = core.shape
    basis, height = empty((left, size, right), core.dtype), left * size
    source, target, width = reals(core), reals(basis), size * right
    for i in range(len(target)):
        target[i] = source[i]
    fortran("trmm", (RIGHT, LOWER, PLAIN, PLAIN, width, left, 1.0, carry, basis[0, 0], width))
    factor, masses = zeros((right, right), core.dtype), empty(right, np.float64)
    fortran("syrk/herk", (LOWER, PLAIN, right, height, 1.0, basis[0], 0.0, factor))
    for j in range(right):
        masses[j] = factor[j, j].real
    sound, single = fortran("potrf", (LOWER, right, factor)) == 0, reals(core).itemsize == 4
    for j in range(right):
        sound &= squared(factor[j, j]) > (1e-3 * masses[j] + 1e-30 if single else 1e-8 * masses[j] + 1e-290)
    fortran("trsm", (LEFT, LOWER, PLAIN, PLAIN, right, height, 1.0, factor, basis[0]))
    return basis, factor, rescale(reals(factor)), sound


@helper
def _block(core: HostArray, carry: HostArray) -> HostArray:
    """Return `core @ carry` as a matrix `(left, site · right)`."""
    (height, size, inner), right = core.shape, carry.shape[1]
    block = empty((height, size * right), core.dtype)
    fortran("gemm", (PLAIN, PLAIN, right, height * size, inner, 1.0, carry, core[0], 0.0, block[0], right))
    return block


@helper
def _cut(block: HostArray, least: int, most: int, allowed: float) -> Any:
    """Return `block ≈ carry @ rows` and the squared norm that is dropped, or NaN for it if LAPACK failed.

    The rank is at most `most`, and 0 only if `least` is. Within that, a squared norm of `allowed` may go.
    """
    (height, width), total = block.shape, mass(reals(block))
    if most == 0 or (total <= allowed and least == 0):
        return empty((height, 0), block.dtype), empty((0, width), block.dtype), total
    floor = GRAM_MARGIN * 2.0 ** (-23 if reals(block).itemsize == 4 else -52)
    if allowed > floor * total or most < min(height, width):
        vectors, energies = _eigenpairs(block)
        rank, dropped = _rank(energies, most, allowed)
        # What is dropped must stand above the noise too, or the estimate would be made of that.
        is_resolved = rank == len(energies) or dropped > floor * energies[0] / 10
        if is_resolved and energies[rank - 1] > floor * energies[0] / 10:
            return (*_split(block, vectors, energies, rank), dropped)

    count = min(height, width)
    left, rows = empty((height, count), block.dtype), empty((count, width), block.dtype)
    values, energies = empty(count, reals(block).dtype), empty(count, np.float64)
    work = empty(4 * count * count + 80 * (height + width), block.dtype)
    scratch = empty(count * (5 * count + 2 * max(height, width) + 7), values.dtype)
    outputs = values, rows, left, work, len(work), (scratch,), empty(8 * count, np.int32)
    failed = fortran("gesdd", (THIN, width, height, block, *outputs))
    for k in range(count):
        energies[k] = squared(values[k])
    rank, dropped = _rank(energies, most, allowed)
    new = empty((height, rank), block.dtype)
    # LAPACK's factors are too long or too short by a fraction of epsilon on average, which would add up
    # along a chain. So the terms are scaled to the block's norm.
    found = 0.0
    for k in range(count):
        length = 0.0
        for i in range(height):
            length += squared(left[i, k])
        found += energies[k] * length * mass(reals(rows[k]))
    for i in range(height):
        for k in range(rank):
            new[i, k] = left[i, k] * (values[k] * math.sqrt(total / found) if found else 0.0)
    return new, rows[:rank], math.nan if failed else dropped


@helper
def _eigenpairs(block: HostArray) -> Any:
    """Return the eigenvectors, one in each row, and eigenvalues of the smaller Gram matrix, largest first."""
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
def _split(block: HostArray, vectors: HostArray, energies: HostArray, rank: int) -> Any:
    """Return the carry `(height, rank)` and the rows `(rank, width)`, from the `_eigenpairs` of `block`.

    Their product is an exact projection of `block`, even where the rows are only nearly orthonormal.
    """
    height, width = block.shape
    carry, rows = empty((height, rank), block.dtype), empty((rank, width), block.dtype)
    if height <= width:
        for k in range(rank):
            value = math.sqrt(energies[k])
            for i in range(height):
                carry[i, k] = vectors[k, i].conjugate() * value
                vectors[k, i] *= 1 / value
        fortran("gemm", (PLAIN, PLAIN, width, rank, height, 1.0, block, vectors, 0.0, rows))
    else:
        source, target = reals(vectors), reals(rows)
        for i in range(len(target)):
            target[i] = source[i]
        fortran("gemm", (ADJOINT, PLAIN, rank, height, width, 1.0, vectors, block, 0.0, carry))
    return carry, rows


@leaf
def _rank(energies: HostArray, most: int, allowed: float) -> Any:
    """Return the least rank up to `most` that drops no more than `allowed`, and what it drops."""
    rank, dropped = len(energies), 0.0
    while rank > most or (rank > 1 and dropped + energies[rank - 1] <= allowed):
        rank, dropped = rank - 1, dropped + energies[rank - 1]
    return rank, dropped
