"""The steps of a projection that are more than a matrix product."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rsi._base.arrays import adjoint, backend_of, download, namespace, squared, squared_norms, upload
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


def squared_terms(
    heads: Frames, cores: Sequence[Array], couplings: Array | None, tails: Frames, exponent: int
) -> tuple[float, float]:
    """Return two sums of squares over the terms of `heads · operator · cores · tails / 2**exponent`.

    The first is of the terms as they are. In the second, each entry of a core that is not exactly zero is
    as large as is typical of its row or its column, whichever is less: an earlier factorisation leaves
    round-off of that size times epsilon. It is 0 unless there is an operator to single such entries out.
    `couplings` are those of the `OperatorCores`, and `cores` has one for each train.
    """
    xp, scales = namespace(cores[0]), squared_scales(heads, tails, exponent)
    before, after = (squared_norms(frames.array, axis=0) for frames in (heads, tails))
    if couplings is None:
        lefts, rights = (pairwise(frames.edges.tolist()) for frames in (heads, tails))
        parts = zip(lefts, cores, rights, strict=True)
        sums = [
            xp.sum(before[slice(*left)] @ (squared(core) @ after[slice(*right)]))
            for left, core, right in parts
        ]
        return float(download(xp.stack(sums)) @ np.array(scales)), 0.0

    squares, (rank, size, next_rank) = squared(cores[0]), cores[0].shape
    after = xp.reshape(couplings @ xp.reshape(after, (-1, next_rank)), (-1, size * next_rank))
    weights = xp.reshape(xp.reshape(before, (-1, rank)).T @ after, squares.shape)
    rows, columns = xp.mean(squares, axis=(1, 2), keepdims=True), xp.mean(squares, axis=(0, 1), keepdims=True)
    typical = xp.where(squares > 0, xp.minimum(rows, columns), xp.zeros_like(squares))
    first, second = download(xp.stack([xp.sum(weights * squares), xp.sum(weights * typical)])).tolist()
    return first * scales[0], second * scales[0]


def squared_scales(heads: Frames, tails: Frames, exponent: int) -> list[float]:
    """Return for each train the square of the frames' powers of two over `2**exponent`, kept finite."""
    pairs = zip(heads.exponents.tolist(), tails.exponents.tolist(), strict=True)
    return [4.0 ** min(head + tail - exponent, 200) for head, tail in pairs]


def _mass(matrix: Array) -> float:
    return float(squared_norms(namespace(matrix).reshape(matrix, (-1,))))
