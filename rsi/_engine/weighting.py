"""Pivoting for the Frobenius norm.

A pivot row stands in for all the heads that are interpolated from it, and a pivot column for many
tails. An error on it counts that many times, so rows and columns are weighted by the norms of their
interpolating functions before the selector sees them.
"""

from collections.abc import Sequence

from rsi._base.arrays import dtype_like, epsilon, namespace, ones, squared_norms
from rsi._base.scaling import divisors, max_exponent
from rsi._typing import Array
from rsi.pivoting import Interpolation, PivotSelector


class Weighted:
    """A selector for one sweep, which carries the weights from each bond to the next.

    Its matrices hold `parts` tensors side by side, each of which gets an equal say.
    """

    def __init__(
        self, selector: PivotSelector, parts: int, of_columns: Sequence[Array] | None = None
    ) -> None:
        self._selector, self._parts, self._of_columns = selector, parts, of_columns
        self.of_candidates: list[Array] = []  # per bond, for all rows
        self.of_pivots: list[Array] = []  # per bond, for the chosen rows, on the same scale

    def select(self, matrix: Array, max_rank: int, rtol: float) -> Interpolation:
        xp, height, weights = namespace(matrix), matrix.shape[0], self._row_weights(matrix)
        parts = xp.reshape(matrix, (height, self._parts, -1)) * weights[:, None, None]
        if self._of_columns is not None:
            parts *= _tempered(self._of_columns[len(self.of_pivots)], parts)
        if self._parts > 1:
            parts /= divisors(xp.max(xp.abs(parts), axis=(0, 2), keepdims=True))
        rows, coefficients, residual = self._selector.select(xp.reshape(parts, (height, -1)), max_rank, rtol)

        chosen = xp.take(weights, rows)
        self.of_candidates.append(weights)
        self.of_pivots.append(chosen * xp.sqrt(squared_norms(coefficients, axis=0)))
        return Interpolation(rows, coefficients * (chosen / weights[:, None]), residual)

    def _row_weights(self, matrix: Array) -> Array:
        """Each row inherits the weight of the pivot that it extends."""
        xp = namespace(matrix)
        parents = (
            self.of_pivots[-1] if self.of_pivots else ones((1,), matrix, dtype_like(matrix, complex=False))
        )
        least = xp.full_like(parents, 2.0 ** -(max_exponent(matrix) // 4))  # keeps products in range
        parents, count = xp.maximum(parents / xp.max(parents), least), parents.shape[0]
        return xp.reshape(xp.broadcast_to(parents[:, None], (count, matrix.shape[0] // count)), (-1,))


def _tempered(weights: Array, parts: Array) -> Array:
    """Column weights come from another sweep and may be far off, so none may hide a large entry."""
    xp = namespace(parts)
    peaks = xp.max(xp.abs(parts), axis=0)
    weights = weights / divisors(xp.max(peaks * weights, axis=1, keepdims=True))
    return xp.maximum(weights, epsilon(parts) ** 0.25 / divisors(xp.max(peaks, axis=1, keepdims=True)))
