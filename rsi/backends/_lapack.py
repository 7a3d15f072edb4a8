"""Row-pivoted QR through LAPACK, two ways that choose the same pivots.

Each returns the trapezoidal factor with a row per pivot, the order of the matrix's rows that its
columns stand for, and the norm of what is left.
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from rsi._typing import HostArray


def householder_qr(matrix: HostArray, max_rank: int, rtol: float) -> tuple[HostArray, HostArray, float]:
    blocked = 64 * (matrix.shape[0] + 1)  # enough workspace for the blocked code
    factors, order, *_ = get_lapack_funcs("geqp3", (matrix,))(matrix.T, lwork=blocked)
    upper = np.triu(factors[: min(matrix.shape)])
    pivots = np.abs(upper.diagonal()[:max_rank])
    rank = max(1, int(np.logical_and.accumulate(pivots > rtol * pivots[0]).sum()))
    return upper[:rank], order.astype(np.intp) - 1, float(np.linalg.norm(upper[rank:]))


def gram_qr(matrix: HostArray, max_rank: int, rtol: float) -> tuple[HostArray, HostArray, float]:
    """By pivoted Cholesky of the Gram matrix, which unlike `geqp3` is nearly all matrix products.

    Squaring halves the digits, so each stage takes only the pivots that it resolves well. Their rows
    are projected out of the rest, and the next stage starts afresh on that.
    """
    cholesky, solve = get_lapack_funcs("pstrf", (matrix,)), get_blas_funcs("trsm", (matrix,))
    resolved = float(np.finfo(matrix.dtype).eps) ** 0.65
    upper, order = np.zeros((max_rank, len(matrix)), matrix.dtype), np.arange(len(matrix))
    rest, rank, threshold = matrix, 0, 0.0
    while True:
        gram = (rest @ rest.conj().T).T
        masses = gram.diagonal().real.astype(np.float64)
        threshold = threshold if rank else rtol**2 * masses.max()
        if rank and masses.max() <= threshold:
            return upper[:rank], order, float(np.sqrt(masses.sum()))
        factor, pivots, found, _ = cholesky(
            gram, tol=max(threshold, resolved * masses.max()), lower=1, overwrite_a=1
        )
        count, pivots = min(found, max_rank - rank), pivots - 1
        new = upper[rank : rank + count, rank:]
        new[:] = np.triu(factor[:, :count].conj().T)
        upper[:rank, rank:], order[rank:] = upper[:rank, rank:][:, pivots], order[rank:][pivots]
        rank += count
        if rank == len(matrix):
            return upper, order, 0.0
        if count < found:  # the rest is large enough to be had by subtraction
            left = masses[pivots[count:]] - np.sum(np.abs(new[:, count:]) ** 2, axis=0)
            return upper, order, float(np.sqrt(max(left.sum(), 0)))

        basis = solve(1, new[:, :count], rest[pivots[:count]].T, side=1).T
        rest = rest[pivots[count:]] - new[:, count:].T @ basis
        for _ in range(2 if rank < max_rank else 1):  # the basis is only nearly orthonormal
            correction = rest @ basis.conj().T
            rest -= correction @ basis
            new[:, count:] += correction.T
        if rank == max_rank:
            return upper, order, float(np.linalg.norm(rest))
