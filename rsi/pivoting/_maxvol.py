"""Rows of locally maximal volume."""

from dataclasses import dataclass
from numbers import Real

from rsi._base.arrays import backend_of, epsilon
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
        return interpolate(self._swapped, matrix, max_rank, rtol)

    def _swapped(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        backend = backend_of(matrix)
        xp = backend.xp
        rows, coefficients, _ = backend.prrlu(matrix, max_rank, rtol)
        rows, coefficients = backend.maxvol(rows, coefficients, 1 + max(self.delta, 16 * epsilon(matrix)))
        rest = matrix - coefficients @ xp.take(matrix, rows, axis=0)
        return rows, coefficients, float(xp.linalg.vector_norm(rest) / xp.linalg.vector_norm(matrix))
