"""Rows of locally maximal volume."""

from dataclasses import dataclass
from numbers import Real

from rsi._base.arrays import epsilon
from rsi._steps import steps_for
from rsi._typing import Array
from rsi.pivoting._protocol import Interpolation, interpolate


@dataclass(frozen=True)
class MaxVol:
    """Finds the rank as `PrrLU` does, then swaps rows until no coefficient exceeds `1 + delta`.

    A `delta` below 16 epsilons of the matrix's type acts as that, since round-off could otherwise
    swap two equal rows for ever.
    """

    delta: float = 0.01

    def __post_init__(self) -> None:
        if not isinstance(self.delta, Real) or not 0 < self.delta < float("inf"):
            raise ValueError(f"delta must be a positive number, such as 0.01; got {self.delta!r}")

    def select(self, matrix: Array, max_rank: int | None = None, rtol: float = 0.0) -> Interpolation:
        """Return an interpolation of `matrix` from at most `max_rank` of its rows."""
        return interpolate(self._swapped, matrix, max_rank, rtol)

    def _swapped(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        """Return the rows, coefficients and residual of the LU, after the swaps."""
        return steps_for(matrix).maxvol(matrix, max_rank, rtol, 1 + max(self.delta, 16 * epsilon(matrix)))
