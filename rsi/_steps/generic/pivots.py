"""Row interpolation `matrix ≈ coefficients @ matrix[rows]`, by the backend's own methods."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import backend_of, epsilon, upload
from rsi._base.scaling import ldexp
from rsi._typing import Array

# The rows `(rank,)`, the coefficients `(height, rank)` and the relative Frobenius residual.
Selection: TypeAlias = tuple[Array, Array, float]


def pivoted_qr(matrix: Array, max_rank: int, rtol: float) -> Selection:
    """Return `Backend.pivoted_qr` of a finite matrix on any scale."""
    return scaled_selection(backend_of(matrix).pivoted_qr, matrix, max_rank, rtol)


def prrlu(matrix: Array, max_rank: int, rtol: float) -> Selection:
    """Return `Backend.prrlu` of a finite matrix on any scale."""
    return scaled_selection(backend_of(matrix).prrlu, matrix, max_rank, rtol)


def maxvol(matrix: Array, max_rank: int, rtol: float, bound: float) -> Selection:
    """Return `prrlu`, with rows swapped until no coefficient exceeds `bound`."""
    backend = backend_of(matrix)

    def swapped(scaled: Array, max_rank: int, rtol: float) -> Selection:
        rows, coefficients, _ = backend.prrlu(scaled, max_rank, rtol)
        return with_residual(scaled, *backend.maxvol(rows, coefficients, bound))

    return scaled_selection(swapped, matrix, max_rank, rtol)


def with_residual(matrix: Array, rows: Array, coefficients: Array) -> Selection:
    """Return the selection with its residual. The squares of the matrix's entries must be in range."""
    xp = backend_of(matrix).xp
    rest = matrix - coefficients @ xp.take(matrix, rows, axis=0)
    return rows, coefficients, float(xp.linalg.vector_norm(rest) / xp.linalg.vector_norm(matrix))


def scaled_selection(
    method: Callable[[Array, int, float], Selection], matrix: Array, max_rank: int, rtol: float
) -> Selection:
    """Return what `method` selects, though it takes only matrices with a peak near 1."""
    if (peak := backend_of(matrix).peak(matrix)) == 0:
        return upload([0], matrix), upload(np.eye(matrix.shape[0], 1), matrix, matrix.dtype), 0.0
    exponent = math.frexp(peak)[1]
    # Pivots below epsilon² are not even round-off, and their squares would underflow.
    rtol = max(rtol, epsilon(matrix) ** 2)
    return method(
        ldexp(matrix, -exponent) if abs(exponent) > 8 else matrix, min(*matrix.shape, max_rank), rtol
    )
