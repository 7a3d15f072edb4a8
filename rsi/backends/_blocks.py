"""Row-pivoted QR by blocks, which asks a device for little but matrix products.

Each step takes the rows with the largest remaining norms, pivots among them on the host from their
Gram matrix, and projects those that it keeps out of all others at once. That costs one wait. The
idea is from Dong, Chen, Martinsson and Pearce, arXiv:2309.16002.
"""

import math

import numpy as np
from array_api_compat import device
from scipy.linalg import get_lapack_funcs, qr, solve_triangular

from rsi._typing import Array, HostArray, Namespace
from rsi.backends import _threads
from rsi.backends._protocol import Backend

BLOCK = 384  # rows that are candidates in one step; more take fewer steps, but a larger Gram matrix
SMALL = 256**2  # entries up to which the matrix itself is a smaller copy to the host than a Gram matrix
# A pivot may be this many times smaller than the largest row outside the block. A smaller number comes closer
# to greedy pivoting, in more steps.
SLACK = 16.0


def pivoted_qr(backend: Backend, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    """Return `Backend.pivoted_qr` of a matrix on any device."""
    small = matrix.shape[0] * matrix.shape[1] <= SMALL
    with _threads.limited(0):  # the host's matrices are small, and its idle threads would spin
        return (_on_host if small else by_blocks)(backend, matrix, max_rank, rtol)


def _on_host(backend: Backend, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    """Return `Backend.pivoted_qr` of a small matrix, computed on the host."""
    rows, coefficients, residual = by_lapack(backend.to_host(matrix), max_rank, rtol)
    return backend.from_host(rows, device(matrix)), backend.from_host(coefficients, device(matrix)), residual


def by_lapack(matrix: HostArray, max_rank: int, rtol: float) -> tuple[HostArray, HostArray, float]:
    """Return `Backend.pivoted_qr` of a NumPy matrix."""
    upper, order = qr(matrix.T, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(np.diagonal(upper))[:max_rank]
    rank = max(1, int(np.cumprod(sizes > rtol * sizes[0]).sum()))
    coefficients = np.empty((len(order), rank), matrix.dtype)
    coefficients[order[:rank]] = np.eye(rank)
    coefficients[order[rank:]] = solve_triangular(
        upper[:rank, :rank], upper[:rank, rank:], check_finite=False
    ).T
    residual = np.linalg.norm(upper[rank:, rank:]) / np.linalg.norm(upper)
    return order[:rank].astype(np.intp), coefficients, float(residual)


def by_blocks(backend: Backend, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    """Return `Backend.pivoted_qr` of a matrix that stays on its device."""
    xp, place, (height, width) = backend.xp, device(matrix), matrix.shape
    eps = float(xp.finfo(matrix.dtype).eps)
    # `state` has a row for each one not yet chosen: its `width` residuals, then its coefficients so far.
    state, order, rank = matrix, np.arange(height), 0
    squares, gram = _norms_and_gram(backend, matrix)
    first, total = math.sqrt(squares.max()), squares.sum()
    while True:
        candidates = np.argsort(-squares, kind="stable")
        sizes = np.sqrt(squares[candidates])
        outside = sizes[BLOCK] if len(sizes) > BLOCK else 0.0
        # A Gram matrix has half the digits, and the pivots need half of those to be accurate.
        floor = max(rtol * first, outside / SLACK, eps**0.25 * sizes[0])
        pivots, inverse = _cholesky(gram, floor, max_rank - rank)
        count, kept = len(pivots), candidates[pivots]
        moved = np.concatenate([kept, np.delete(np.arange(len(squares)), kept)])
        order[rank:], rank = order[rank:][moved], rank + count
        if rank == height:
            state, squares = xp.zeros((0, width + rank), dtype=matrix.dtype, device=place), squares[:0]
            break
        # A projection leaves this much of the chosen rows behind, which must not pass for more rank.
        leak = eps * sizes[0] ** 2 * np.abs(inverse).max()
        twice = leak > first * max(4 * eps, rtol / 100) and rank < max_rank
        state = xp.take(state, backend.from_host(moved, place), axis=0)
        state = _projected(xp, state, width, backend.from_host(inverse, place), twice)
        squares, gram = _norms_and_gram(backend, state[:, :width], with_gram=rank < max_rank)
        if rank == max_rank or squares.max() <= (rtol * first) ** 2:
            break
    stacked = xp.concat([xp.eye(rank, dtype=matrix.dtype, device=place), state[:, width:]])
    indices = backend.from_host(np.concatenate([order[:rank], np.argsort(order)]), place)
    return indices[:rank], xp.take(stacked, indices[rank:], axis=0), math.sqrt(squares.sum() / total)


def _norms_and_gram(backend: Backend, rest: Array, *, with_gram: bool = True) -> tuple[HostArray, HostArray]:
    """Return each row's squared norm, and the Gram matrix of the `BLOCK` largest rows, in one download."""
    xp, height = backend.xp, rest.shape[0]
    data = xp.vecdot(rest, rest)
    count = min(BLOCK, height) if with_gram else 0
    if with_gram:  # the sort is stable, so the host can repeat it
        block = xp.take(rest, xp.argsort(-_real(xp, data), stable=True)[:count], axis=0)
        data = xp.concat([data, block @ _adjoint(xp, block)], axis=None)
    host = backend.to_host(data)
    return host[:height].real.astype(np.float64), host[height:].reshape(count, count)


def _cholesky(gram: HostArray, floor: float, most: int) -> tuple[HostArray, HostArray]:
    """Return up to `most` pivots of a Gram matrix, and the inverse of their lower triangular factor.

    The first pivot is always taken, and the others only while they are above `floor`.
    """
    factorise, invert = get_lapack_funcs(("pstrf", "trtri"), (gram,))
    factor, pivots, found, _ = factorise(gram, tol=floor**2, lower=1)
    count = max(1, min(found, most))
    return pivots[:count] - 1, np.tril(invert(factor[:count, :count], lower=1)[0])


def _projected(xp: Namespace, state: Array, width: int, inverse: Array, twice: bool) -> Array:
    """Return the other rows of `state`, after subtracting their least-squares fit by its leading rows.

    `inverse` is that of `_cholesky` for the leading rows. The coefficients of the fit become new columns.
    With `twice`, the fit is repeated to remove its own round-off.
    """
    chosen, others = state[: inverse.shape[0], :], state[inverse.shape[0] :, :]
    basis = _adjoint(xp, inverse @ chosen[:, :width])
    weights = (others[:, :width] @ basis) @ inverse
    others = others - weights @ chosen
    if twice:
        correction = (others[:, :width] @ basis) @ inverse
        others, weights = others - correction @ chosen, weights + correction
    return xp.concat([others, weights], axis=1)


def _adjoint(xp: Namespace, matrix: Array) -> Array:
    return (xp.conj(matrix) if xp.isdtype(matrix.dtype, "complex floating") else matrix).T


def _real(xp: Namespace, array: Array) -> Array:
    return xp.real(array) if xp.isdtype(array.dtype, "complex floating") else array
