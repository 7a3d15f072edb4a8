"""The steps of a projection that are more than a matrix product."""

from collections.abc import Sequence

from rsi._base.arrays import backend_of, download, namespace, squared, squared_norms
from rsi._base.scaling import rescaled
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.rounding import leading_basis
from rsi._typing import Array
from rsi.backends._linalg import linalg


def triangular_factor(matrix: Array) -> Array:
    """Return a matrix with the Gram matrix of `matrix`, and no more rows than columns."""
    return backend_of(matrix).r_factor(matrix) if matrix.shape[0] > matrix.shape[1] else matrix


def orthonormal_columns(matrix: Array) -> Array:
    """Return an orthonormal basis of the columns of a well-conditioned, tall matrix, in its shape."""
    return linalg(backend_of(matrix), "qr", matrix)[0]


def row_space(matrix: Array, max_rank: int, budget: float) -> tuple[Array, float, float, int]:
    """Return the leading singular vectors of a matrix's rows, as orthonormal columns `(width, rank)`.

    They leave out at most the share `budget` of its squared norm, unless `max_rank` forces more. Also
    return that share, and the squared norm as a number and a power of 4.
    """
    with backend_of(matrix).scope(matrix, matrix.shape[0]):
        matrix, shift = rescaled(matrix)
        basis, energies = leading_basis(matrix.T, max_rank, budget)
    total = float(energies.sum())
    return basis, float(energies[basis.shape[1] :].sum()) / (total or 1), total, shift


def squared_terms(
    heads: Frames, cores: Sequence[Array], operator: Array | None, tails: Frames
) -> list[tuple[float, float]]:
    """Return for each train two sums of squares over the terms of `heads · operator · core · tails`.

    The first is of the terms as they are. In the second, each entry of the core that is not exactly zero
    is as large as is typical of its row or its column, whichever is less: an earlier factorisation leaves
    round-off of that size times epsilon. It is 0 unless there is an operator to single such entries out.
    """
    xp, sums = namespace(cores[0]), []
    before, after = (squared_norms(frames.array, axis=0) for frames in (heads, tails))
    if operator is None:
        for number, core in enumerate(cores):
            left = before[int(heads.edges[number]) : int(heads.edges[number + 1])]
            right = after[int(tails.edges[number]) : int(tails.edges[number + 1])]
            sums.append(xp.sum(left @ (squared(core) @ right)))
        return [(each, 0.0) for each in download(xp.stack(sums)).tolist()]

    squares, (rank, size, next_rank) = squared(cores[0]), cores[0].shape
    couplings = squared(operator) if operator.ndim == 3 else xp.sum(squared(operator), axis=1)
    after = xp.reshape(couplings @ xp.reshape(after, (-1, next_rank)), (-1, size * next_rank))
    weights = xp.reshape(xp.reshape(before, (-1, rank)).T @ after, squares.shape)
    rows, columns = xp.mean(squares, axis=(1, 2), keepdims=True), xp.mean(squares, axis=(0, 1), keepdims=True)
    typical = xp.where(squares > 0, xp.minimum(rows, columns), xp.zeros_like(squares))
    first, second = download(xp.stack([xp.sum(weights * squares), xp.sum(weights * typical)])).tolist()
    return [(first, second)]
