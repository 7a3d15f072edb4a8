"""Pivoting for the Frobenius norm.

A pivot row stands in for all the heads that are interpolated from it, and a pivot column for many
tails. An error on it counts that many times, so rows and columns are weighted by the norms of their
interpolating functions before the selector sees them.
"""

from collections.abc import Sequence

from rsi._arrays import dtype_like, namespace, ones, squared_norms
from rsi._scaling import max_exponent
from rsi._typing import Array
from rsi.pivoting import Interpolation, PivotSelector


class Weighted:
    """A selector for one sweep, which carries the weights from each bond to the next."""

    def __init__(self, selector: PivotSelector, column_weights: Sequence[Array] | None = None) -> None:
        self._selector, self._column_weights = selector, column_weights
        self.of_candidates: list[Array] = []  # per bond, for all rows
        self.of_pivots: list[Array] = []  # per bond, for the chosen rows, on the same scale

    def select(self, matrix: Array, max_rank: int, rtol: float) -> Interpolation:
        xp, bond = namespace(matrix), len(self.of_pivots)
        parents = self.of_pivots[-1] if bond else ones((1,), matrix, dtype_like(matrix, complex=False))
        parents = parents / xp.max(parents)
        parents = xp.maximum(parents, xp.full_like(parents, 2.0 ** -(max_exponent(matrix) // 4)))
        weights = xp.reshape(
            xp.broadcast_to(parents[:, None], (parents.shape[0], matrix.shape[0] // parents.shape[0])), (-1,)
        )

        matrix = matrix * weights[:, None]
        if self._column_weights is not None:
            matrix = matrix * self._column_weights[bond]
        rows, coefficients, residual = self._selector.select(matrix, max_rank, rtol)

        chosen = xp.take(weights, rows)
        self.of_candidates.append(weights)
        self.of_pivots.append(chosen * xp.sqrt(squared_norms(coefficients, axis=0)))
        return Interpolation(rows, coefficients * (chosen / weights[:, None]), residual)
