"""Randomly pivoted QR."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from rsi._base.arrays import adjoint, download, epsilon, namespace, squared_norms, upload
from rsi._steps import scaled_selection
from rsi._typing import Array, HostArray, Seed
from rsi.backends._elimination import with_identity
from rsi.pivoting._protocol import Interpolation, interpolate

PROPOSALS = 64  # rows drawn at once: enough for fast matrix products, and few enough for a loop over them


@dataclass(frozen=True)
class RandomQR:
    """Like `QR`, but each pivot is drawn with probability proportional to its squared norm left.

    Rows with no more left than `rtol` times the largest row of the matrix are not drawn. In a
    product or a map, `rng` is the call's generator.

    Examples
    --------
    >>> RandomQR().select(np.outer([0.0, 4.0, 0.0], [1.0, 2.0]), rtol=1e-12, rng=0).rows
    array([1])
    """

    def select(
        self, matrix: Array, max_rank: int | None = None, rtol: float = 0.0, *, rng: Seed = None
    ) -> Interpolation:
        """Return an interpolation of `matrix` from at most `max_rank` of its rows."""
        method = partial(_random_qr, rng=np.random.default_rng(rng))
        return interpolate(partial(scaled_selection, method), matrix, max_rank, rtol)


def _random_qr(
    matrix: Array, max_rank: int, rtol: float, rng: np.random.Generator
) -> tuple[Array, Array, float]:
    """Return the rows, the coefficients `(len(matrix), rank)` and the residual.

    Pivots are drawn and projected out by blocks, so that the work is all in matrix products.
    """
    xp, rest, masses = namespace(matrix), matrix, _masses(matrix)
    total, floor = masses.sum(), rtol**2 * masses.max()
    rows: list[int] = []
    free, columns = np.ones(len(masses)), []
    while len(rows) < max_rank and (odds := np.where(masses > floor, masses, 0)).any():
        proposed = rng.choice(len(odds), min(PROPOSALS, 2 * max_rank), p=odds / odds.sum())
        block = xp.take(rest, upload(proposed, matrix), axis=0)
        kept = _accepted(block, floor, max_rank - len(rows), rng)
        basis = xp.linalg.qr(adjoint(xp.take(block, upload(kept, matrix), axis=0)))[0]
        columns.append(rest @ basis)
        rows.extend(proposed[kept])
        free[rows] = 0  # exact zeros, which keep the factor triangular on the pivots
        rest = (rest - columns[-1] @ adjoint(basis)) * upload(free[:, None], matrix)
        masses = _masses(rest)

    chosen, lower = upload(np.array(rows), matrix), xp.concat(columns, axis=1)
    coefficients = xp.linalg.solve(xp.take(lower, chosen, axis=0).T, lower.T).T
    return chosen, with_identity(xp, coefficients, chosen), math.sqrt(masses.sum() / total)


def _accepted(block: Array, floor: float, most: int, rng: np.random.Generator) -> list[int]:
    """Return the numbers of at most `most` rows of `block`, those that are to become pivots.

    Each is kept with the share of its squared norm that the rows kept before it leave. By this rejection
    step, a block has the law of pivots drawn one at a time (Epperly, Tropp and Webber, arXiv:2410.03969).
    """
    gram = download(block @ adjoint(block))
    gram = gram.astype(np.result_type(gram, np.float64))
    # The Gram matrix cannot tell a smaller share from none.
    shares = np.maximum(rng.random(len(gram)), math.sqrt(epsilon(block)))
    bars = np.maximum(shares * gram.diagonal().real, floor)
    kept: list[int] = []
    for row, bar in enumerate(bars):
        if len(kept) < most and (not kept or gram[row, row].real > bar):
            kept.append(row)
            gram[row:, row:] -= np.outer(gram[row:, row], gram[row, row:] / gram[row, row])
    return kept


def _masses(matrix: Array) -> HostArray:
    """Return the squared norm of each row, on the host."""
    return download(squared_norms(matrix)).astype(np.float64)
