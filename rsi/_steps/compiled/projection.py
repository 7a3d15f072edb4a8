"""The steps of a projection that are more than a matrix product."""

import math
from typing import Any

from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.jit import (
    LEFT,
    LOWER,
    PLAIN,
    TRANSPOSE,
    copy,
    empty,
    fortran,
    mass,
    reals,
    rescale,
    scale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import Integers, Matrix, helper, kernel, leaf
from rsi._steps.compiled.rounding import EXACT_GAP, low_rank_factors
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray

PANEL = 32  # columns that LAPACK's blocked QR takes at once, its usual block size
GRAM_SCHMIDT_UP_TO = 2**15  # bytes of a matrix that fits the first cache, where plain loops beat LAPACK


@step
def triangular_factor(matrix: HostArray) -> HostArray:
    return _triangular_factor(contiguous(matrix)) if matrix.shape[0] > matrix.shape[1] else matrix


@kernel
def _triangular_factor(matrix: Matrix) -> HostArray:
    return factor_of(matrix)


@helper
def factor_of(matrix: HostArray) -> HostArray:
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
    return _contracted(heads[0], heads[1], contiguous(tails[0]), *tails[1:])


@kernel
def _contracted(heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers) -> Any:
    return contraction(heads, first, tails, second, edges)


@helper
def contraction(heads: Any, first: Any, tails: Any, second: Any, edges: Any) -> Any:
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
    return columns, share if _orthonormalise(columns) else math.nan


@kernel
def _row_space(matrix: Matrix, max_rank: int, budget: float) -> Any:
    return leading_rows(matrix, max_rank, budget)


@helper
def _orthonormalise(basis: HostArray) -> bool:
    """Make the columns orthonormal by Cholesky factors of Gram matrices, and return whether that worked.

    No singular value of `basis` is far below 1, so a round leaves an error of epsilon times the Gram
    matrix's norm. Another follows unless that is near epsilon.
    """
    height, rank = basis.shape
    # Square roots of numbers next to 1 round with a bias, which adds up along a chain. So the Gram matrix
    # is scaled by a square that varies from call to call, and has few enough bits to be exact.
    root = 1.125 + int(1e6 * abs(reals(basis)[-1]) + 1e6 * abs(reals(basis)[0])) % 1024 / 2048
    for _ in range(3):
        factor, deviation = zeros((rank, rank), basis.dtype), 0.0
        fortran("syrk/herk", (LOWER, PLAIN, rank, height, root**2, basis, 0.0, factor))
        for j in range(rank):
            deviation += (mass(reals(factor[j][j + 1 :])) + squared(factor[j, j] - root**2)) / root**4
        if fortran("potrf", (LOWER, rank, factor)) != 0:
            return False
        fortran("trsm", (LEFT, LOWER, PLAIN, PLAIN, rank, height, root, factor, basis))
        if deviation < 0.25:
            return True
    return False
