"""Row-pivoted QR through LAPACK, two ways that choose the same pivots.

Each returns the trapezoidal factor with a row per pivot, the order of the matrix's rows that its
columns stand for, and the norm of what is left.
"""

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from rsi._typing import HostArray

# Factors by which a squared pivot must exceed the noise: in the last stage, and in one to build on.
LAST_MARGIN, SOLID_MARGIN = 1e3, 2e7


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
    eps = float(np.finfo(matrix.dtype).eps)
    upper, order = np.zeros((max_rank, len(matrix)), matrix.dtype), np.arange(len(matrix))
    rest, masses, rank = matrix, _masses(matrix), 0
    threshold = rtol**2 * masses.max()
    bases: list[HostArray] = []
    leak = 0.0  # the squared size of what projections have left of earlier rows
    while rank < max_rank and (rank == 0 or masses.max() > threshold):
        noise = max(eps * masses.max(), leak)
        floor = max(threshold, min(LAST_MARGIN * noise, masses.max() / 2))
        factor, pivots, found, _ = cholesky((rest @ rest.conj().T).T, tol=floor, lower=1, overwrite_a=1)
        last = found > max_rank - rank
        solid = np.abs(factor.diagonal()[:found]) ** 2 > min(SOLID_MARGIN * noise, 1e-4 * masses.max())
        count, pivots = max_rank - rank if last else int(solid.sum()), pivots - 1

        new = upper[rank : rank + count, rank:]
        new[:] = factor[:, :count].conj().T
        new[:, :count] = np.triu(new[:, :count])
        upper[:rank, rank:], order[rank:] = upper[:rank, rank:][:, pivots], order[rank:][pivots]
        rank += count
        if rank == len(matrix):
            return upper, order, 0.0
        if last:  # the rest is large enough to be had by subtraction
            left = masses[pivots[count:]].sum() - _masses(new[:, count:]).sum()
            return upper, order, float(np.sqrt(max(left, 0)))

        bases.append(solve(1, new[:, :count].T, rest[pivots[:count]].T, side=1, lower=1, trans_a=1).T)
        rest = rest[pivots[count:]]
        rest -= new[:, count:].T @ bases[-1]
        leak = max(leak, (eps * masses.max() / abs(new[-1, count - 1])) ** 2)
        masses = _masses(rest)
        if 100 * SOLID_MARGIN * leak > masses.max():
            basis = np.concatenate(bases)
            for _ in range(3):
                correction = rest @ basis.conj().T
                rest -= correction @ basis
                upper[:rank, rank:] += correction.T
            masses, leak = _masses(rest), 0.0
    return upper[:rank], order, float(np.sqrt(masses.sum()))


def _masses(matrix: HostArray) -> HostArray:
    return np.vecdot(matrix, matrix).real.astype(np.float64)
