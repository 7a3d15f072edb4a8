"""The steps of a projection that are more than a matrix product."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np

from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import (
    ADJOINT,
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSE,
    copy,
    empty,
    epsilon,
    fortran,
    mass,
    reals,
    rescale,
    scale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import Core, Integers, Matrix, helper, kernel, leaf
from rsi._steps.compiled.pivots import pivoted_qr
from rsi._steps.compiled.rounding import EXACT_GAP, low_rank_factors
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.projection import squared_scales
from rsi._typing import HostArray

RealCore = Annotated[HostArray, "real", 3]

PANEL = 32  # columns that LAPACK's blocked QR takes at once, its usual block size
GRAM_SCHMIDT_UP_TO = 2**15  # bytes of a matrix that fits the first cache, where plain loops beat LAPACK


@step
def triangular_factor(matrix: HostArray) -> HostArray:
    return _triangular_factor(contiguous(matrix)) if matrix.shape[0] > matrix.shape[1] else matrix


@kernel
def _triangular_factor(matrix: Matrix) -> HostArray:
    """Return the R `(width, width)` of the QR factorisation of a tall matrix."""
    (height, width), panel = matrix.shape, min(PANEL, matrix.shape[1])
    columns, factor = _transposed(matrix), zeros((width, width), matrix.dtype)
    if matrix.size * matrix.itemsize <= GRAM_SCHMIDT_UP_TO:
        _gram_schmidt(columns, factor)
        return factor
    reflectors, work = empty((width, panel), matrix.dtype), empty(width * panel, matrix.dtype)
    fortran("geqrt", (height, width, panel, columns, reflectors, work))
    for i in range(width):
        for j in range(i, width):
            factor[i, j] = columns[j, i]
    return factor


@leaf
def _gram_schmidt(columns: HostArray, factor: HostArray) -> None:
    """Fill in the triangular factor of the vectors `columns[i]`. It is as accurate as Householder's."""
    for i in range(len(columns)):
        unit, norm = columns[i], math.sqrt(mass(reals(columns[i])))
        factor[i, i], numbers = norm, reals(unit)
        for k in range(len(numbers) * (norm > 0)):
            numbers[k] *= 1 / norm
        for j in range(i + 1, len(columns)):
            other, overlap = columns[j], factor[i, j]
            for k in range(len(unit)):
                overlap += unit[k].conjugate() * other[k]
            for k in range(len(unit)):
                other[k] -= overlap * unit[k]
            factor[i, j] = overlap


@helper
def _transposed(matrix: HostArray) -> HostArray:
    height, width = matrix.shape
    turned = empty((width, height), matrix.dtype)
    for start in range(0, height, 16):  # in strips that stay in the cache
        for j in range(width):
            for i in range(start, min(start + 16, height)):
                turned[j, i] = matrix[i, j]
    return turned


@step
def contracted(heads: Frames, tails: Frames) -> tuple[HostArray, int, float]:
    return _contracted(heads[0], heads[1], *tails)


@kernel
def _contracted(heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers) -> Any:
    """Return the three parts of `contracted`. `first` and `second` are the exponents of the frames."""
    top, least = first[0] + second[0], first[0] + second[0]
    for train in range(len(first)):
        top, least = max(top, first[train] + second[train]), min(least, first[train] + second[train])
    if least < top:
        given, tails = tails, empty(tails.shape, tails.dtype)
        for i in range(len(tails)):
            copy(given[i], tails[i])
            for train in range(len(first)):
                scale(reals(tails[i][edges[train] : edges[train + 1]]), first[train] + second[train] - top)
    matrix = empty((len(tails), len(heads)), heads.dtype)
    fortran(
        "gemm", (TRANSPOSE, PLAIN, len(heads), len(tails), heads.shape[1], 1.0, heads, tails, 0.0, matrix)
    )
    top += rescale(reals(matrix))
    return matrix, top, mass(reals(matrix))


@step
def row_space(matrix: HostArray, max_rank: int, budget: float) -> tuple[HostArray, float]:
    columns, share = _row_space(matrix.copy(order="C"), max_rank, budget)
    if math.isnan(share):
        raise Declined
    return columns, share


@helper
def leading_rows(matrix: HostArray, max_rank: int, budget: float) -> Any:
    """Return the `row_space` of a matrix that is used up. The share is NaN if that failed."""
    _, rows, share = low_rank_factors(matrix, max_rank, budget, EXACT_GAP)
    columns = _transposed(rows)
    return columns, share if orthonormalise(columns, matrix[:0], 0.0) >= 0 else math.nan


@kernel
def _row_space(matrix: Matrix, max_rank: int, budget: float) -> Any:
    return leading_rows(matrix, max_rank, budget)


@step
def sketched_basis(matrix: HostArray, probe: int, max_rank: int, tolerance: float) -> tuple[HostArray, float]:
    matrix = contiguous(matrix)
    sketch, spread = _sketch(matrix[probe:])
    return _orthonormal(pivoted_qr(sketch, max_rank, 2 * tolerance * spread)[1], matrix[:probe], tolerance)


@kernel
def _sketch(rows: Matrix) -> Any:
    """Return the transpose, and the root mean square of its rows' norms over the largest."""
    sketch, largest = _transposed(rows), 0.0
    for i in range(len(sketch)):
        largest = max(largest, mass(reals(sketch[i])))
    return sketch, math.sqrt(mass(reals(sketch)) / len(sketch) / largest) if largest else 0.0


def _orthonormal(columns: HostArray, probe: HostArray, tolerance: float) -> tuple[HostArray, float]:
    """Return `columns` made orthonormal in place, and the share that they leave out of the rows `probe`."""
    if (residual := _orthonormalise(columns, probe, tolerance)) < 0:
        raise Declined
    return columns, residual


@kernel
def _orthonormalise(basis: Matrix, probe: Matrix, tolerance: float) -> float:
    return orthonormalise(basis, probe, tolerance)


@helper
def orthonormalise(basis: HostArray, probe: HostArray, tolerance: float) -> float:
    """Return the residual of `_orthonormal`, by Cholesky factors of Gram matrices, or -1 if they fail.

    No singular value of `basis` is far below 1, so a round leaves an error of epsilon times the Gram
    matrix's norm. Another follows unless that is near epsilon, or far below `tolerance`.
    """
    height, rank = basis.shape
    # Square roots of numbers next to 1 round with a bias, which adds up along a chain. So the Gram matrix
    # is scaled by a square that varies from call to call, and has few enough bits to be exact.
    root = 1.125 + int(1e6 * abs(reals(basis)[-1]) + 1e6 * abs(reals(basis)[0])) % 1024 / 2048
    for turn in range(3):
        factor, deviation = zeros((rank, rank), basis.dtype), 0.0
        fortran("syrk/herk", (LOWER, PLAIN, rank, height, root**2, basis, 0.0, factor))
        for j in range(rank):
            deviation += (mass(reals(factor[j][j + 1 :])) + squared(factor[j, j] - root**2)) / root**4
        is_last = deviation < 0.25 or 100 * epsilon(basis) * math.sqrt(deviation) < tolerance
        if fortran("potrf", (LOWER, rank, factor)) != 0 or (turn == 2 and not is_last):
            return -1.0
        fortran("trsm", (LEFT, LOWER, PLAIN, PLAIN, rank, height, root, factor, basis))
        if is_last:
            break
    total = mass(reals(probe))
    if total == 0:
        return 0.0
    rest, overlaps = _transposed(probe), empty((rank, len(probe)), basis.dtype)
    fortran("gemm", (PLAIN, ADJOINT, len(probe), rank, height, 1.0, rest, basis, 0.0, overlaps))
    fortran("gemm", (PLAIN, PLAIN, len(probe), height, rank, -1.0, overlaps, basis, 1.0, rest))
    return math.sqrt(mass(reals(rest)) / total)


@step
def squared_terms(
    heads: Frames, cores: Sequence[HostArray], couplings: HostArray | None, tails: Frames, exponent: int
) -> tuple[float, float]:
    scales = squared_scales(heads, tails, exponent)
    if couplings is not None:
        squares, uncertain = _of_product(heads.array, cores[0], contiguous(couplings), tails.array)
        return squares * scales[0], uncertain * scales[0]
    parts = zip(scales, heads.edges.tolist(), cores, tails.edges.tolist(), strict=False)
    return sum(
        scale * _of_train(heads[0], left, core, tails[0], right) for scale, left, core, right in parts
    ), 0.0


@helper
def _column_masses(frame: HostArray, start: int, count: int) -> HostArray:
    """Return the squared norms of `count` columns of `frame`, from the column `start` on."""
    masses = zeros(count, np.float64)
    for i in range(len(frame)):
        row = frame[i][start:]
        for j in range(count):
            masses[j] += squared(row[j])
    return masses


@kernel
def _of_train(heads: Matrix, left: int, core: Core, tails: Matrix, right: int) -> float:
    """Return the `squared_terms` of one train, whose frames begin at the columns `left` and `right`."""
    before, after = _column_masses(heads, left, core.shape[0]), _column_masses(tails, right, core.shape[2])
    total = 0.0
    for i in range(core.shape[0]):
        for value in range(core.shape[1]):
            for j in range(core.shape[2]):
                total += before[i] * squared(core[i, value, j]) * after[j]
    return total


@kernel
def _of_product(heads: Matrix, core: Core, couplings: RealCore, tails: Matrix) -> Any:
    """Return the two sums of `squared_terms` for an operator on a train, without their scale."""
    (rank, size, next_rank), (left, _, right) = core.shape, couplings.shape
    before = _column_masses(heads, np.int64(0), heads.shape[1])
    after = _column_masses(tails, np.int64(0), tails.shape[1])
    coupled = zeros((left, size, next_rank), np.float64)
    for a in range(left):
        for value in range(size):
            target = coupled[a, value]
            for b in range(right):
                coupling, source = couplings[a, value, b], after[b * next_rank :]
                for j in range(next_rank * (coupling > 0)):
                    target[j] += coupling * source[j]
    columns = zeros(next_rank, np.float64)
    for i in range(rank):
        for value in range(size):
            for j in range(next_rank):
                columns[j] += squared(core[i, value, j]) / (rank * size)

    squares, uncertain = 0.0, 0.0
    for i in range(rank):
        row = mass(reals(core[i])) / (size * next_rank)
        for value in range(size):
            weights = zeros(next_rank, np.float64)
            for a in range(left):
                for j in range(next_rank):
                    weights[j] += before[a * rank + i] * coupled[a, value, j]
            for j in range(next_rank):
                square = squared(core[i, value, j])
                squares += weights[j] * square
                uncertain += weights[j] * min(row, columns[j]) * (square > 0)
    return squares, uncertain
