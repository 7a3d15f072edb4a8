"""The steps of a projection that are more than a matrix product."""

import math

import numpy as np

from rsi._base.arrays import adjoint, backend_of, download, namespace, squared_norms, upload
from rsi._base.scaling import rescaled
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.pivots import pivoted_qr
from rsi._steps.generic.rounding import leading_basis
from rsi._typing import Array
from rsi.backends._linalg import linalg


def triangular_factor(matrix: Array) -> Array:
    """Return a matrix with the Gram matrix of `matrix`, and no more rows than columns."""
    return backend_of(matrix).r_factor(matrix) if matrix.shape[0] > matrix.shape[1] else matrix


def contracted(heads: Frames, tails: Frames) -> tuple[Array, int, float]:
    """Return the sum of the trains between two frames, as a matrix `(tails, heads)` with a peak near 1.

    Also return its power of two, and the matrix's squared norm.
    """
    exponents, array = heads.exponents + tails.exponents, tails.array
    if exponents.min() < (top := int(exponents.max())):
        factors = np.ldexp(1.0, np.maximum(exponents - top, -2000))
        array = array * upload(factors.repeat(np.diff(tails.edges)), array)
    matrix, exponent = rescaled(array @ heads.array.T, top)
    return matrix, exponent, _mass(matrix)


def row_space(matrix: Array, max_rank: int, budget: float) -> tuple[Array, float]:
    """Return the leading singular vectors of a matrix's rows, as orthonormal columns `(width, rank)`.

    They leave out at most the share `budget` of its squared norm, unless `max_rank` forces more.
    Also return that share. The matrix has a peak near 1.
    """
    with backend_of(matrix).scope(matrix, matrix.shape[0]):
        basis, energies = leading_basis(matrix.T, max_rank, budget)
    return basis, float(energies[basis.shape[1] :].sum() / (energies.sum() or 1))


def sketched_basis(matrix: Array, probe: int, max_rank: int, tolerance: float) -> tuple[Array, float]:
    """Return orthonormal columns `(width, rank)` that span the rows `matrix[probe:]` to about `tolerance`.

    Also return the relative norm of what they leave out of the first `probe` rows. Pivoting stops at a
    row's norm, and the rows that are left then keep about half of that each, hence the factor 2.
    """
    held_out, sketch = matrix[:probe, :], matrix[probe:, :].T
    masses = download(squared_norms(sketch))
    stop = 2 * tolerance * math.sqrt(masses.mean() / masses.max()) if masses.any() else 0.0
    basis = linalg(backend_of(matrix), "qr", pivoted_qr(sketch, max_rank, stop)[1])[0]
    left_out = held_out - (held_out @ adjoint(basis).T) @ basis.T
    return basis, math.sqrt(_mass(left_out) / (_mass(held_out) or 1))


def _mass(matrix: Array) -> float:
    return float(squared_norms(namespace(matrix).reshape(matrix, (-1,))))
