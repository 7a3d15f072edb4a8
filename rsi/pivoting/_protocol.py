"""What a pivot selector is."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, runtime_checkable

from rsi._base.arrays import backend_of, epsilon
from rsi._base.checks import checked_array, checked_rank, checked_rtol
from rsi._typing import Array


class Interpolation(NamedTuple):
    """A row interpolative decomposition `M ≈ matrix @ M[rows]`, in the library of `M`."""

    rows: Array
    """Distinct row numbers, at least one."""
    matrix: Array
    """Shape `(len(M), len(rows))`; `matrix[rows]` is the identity."""
    residual: float
    """‖M − matrix @ M[rows]‖ / ‖M‖ in the Frobenius norm, and 0 for a zero `M`."""


@runtime_checkable
class PivotSelector(Protocol):
    """Chooses the rows of a matrix from which the others are interpolated."""

    def select(self, matrix: Array, max_rank: int, rtol: float) -> Interpolation:
        """Take at most `max_rank` rows, and fewer once the rest is below `rtol` relative to `matrix`.

        `matrix` is finite, real or complex, and must not be changed. A plain tuple of the three
        results will do. A zero matrix still needs one row, since a bond cannot be empty.

        To make random choices, add a keyword `rng`. It gets the call's `numpy.random.Generator`.
        """


def interpolate(
    method: Callable[[Array, int, float], tuple[Array, Array, float]],
    matrix: Array,
    max_rank: int | None,
    rtol: float,
) -> Interpolation:
    """Return the interpolation that `method` finds, after checking the arguments and scaling `matrix`."""
    max_rank, rtol = checked_rank(max_rank), checked_rtol(rtol)
    matrix = checked_array(matrix, "the matrix")
    if matrix.ndim != 2:
        raise ValueError(f"a pivot selector takes a matrix with 2 axes; got shape {tuple(matrix.shape)}")
    with backend_of(matrix).scope(matrix):
        return Interpolation(*method(matrix, max_rank or matrix.shape[0], max(rtol, epsilon(matrix) ** 2)))
