"""The steps of a projection that are more than a matrix product."""

import math

import numpy as np

from rsi._base.arrays import backend_of, download, namespace, squared_norms, upload
from rsi._base.scaling import rescaled
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.rounding import leading_basis
from rsi._typing import Array
from rsi.backends._linalg import linalg

# Rows of a sketch on which a basis is tried, beside the probe. A small part of a tensor would have to hide
# from both, and they come from different random trains.
LOOK_AHEAD = 8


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


def sketched_basis(
    matrix: Array, probe: int, max_rank: int, tolerance: float, spare: int = 0
) -> tuple[Array, float]:
    """Return orthonormal columns `(width, rank)` that span the first rows of the sketch `matrix[probe:]`.

    The rows are random, so none is better than another. The basis takes as few as leave out a relative
    norm of `tolerance`, in the mean square over the first `probe` rows and the sketch's next `LOOK_AHEAD`.
    Then it takes `spare` more. Also return that norm for the probe alone.
    """
    xp = namespace(matrix)
    is_used = download(xp.any(matrix[:probe, :] != 0, axis=0))
    if is_used.any() and not is_used.all():  # Householder's QR would fill exact zeros with round-off
        used = xp.take(matrix, upload(np.flatnonzero(is_used), matrix), axis=1)
        basis, residual = sketched_basis(used, probe, max_rank, tolerance, spare)
        padded = xp.concat([xp.zeros_like(basis[:1, :]), basis])
        return xp.take(padded, upload(is_used.cumsum() * is_used, matrix), axis=0), residual
    most = min(max_rank, matrix.shape[0] - probe, max(1, int(is_used.sum())))
    sketch = matrix[probe : min(matrix.shape[0], probe + most + LOOK_AHEAD), :]
    basis, factor = linalg(backend_of(matrix), "qr", xp.concat([sketch, matrix[:probe, :]]).T)
    # At [k, j], the squared norm that the first k columns of the basis leave out of row j.
    left_out = np.zeros((factor.shape[0] + 1, factor.shape[1]))
    left_out[-2::-1] = np.cumsum(np.abs(download(factor))[::-1].astype(np.float64) ** 2, axis=0)
    of_sketch, of_probe = left_out[:, :-probe], left_out[:, -probe:].sum(axis=1)
    shares = of_probe / (of_probe[0] or 1)

    def is_enough(rank: int) -> bool:
        total, ahead = of_sketch[(0, rank), rank : rank + LOOK_AHEAD].sum(axis=1)
        return shares[rank] + ahead / (total or 1) <= 2 * tolerance**2

    candidates = np.flatnonzero(shares[1:most] <= 2 * tolerance**2) + 1
    rank = min(next(filter(is_enough, candidates.tolist()), most) + spare, most)
    return xp.asarray(basis[:, :rank], copy=True), math.sqrt(shares[rank])


def _mass(matrix: Array) -> float:
    return float(squared_norms(namespace(matrix).reshape(matrix, (-1,))))
