"""Partial rank-revealing LU."""

from dataclasses import dataclass

from rsi._steps import steps_for
from rsi._typing import Array
from rsi.pivoting._protocol import Interpolation, interpolate


@dataclass(frozen=True)
class PrrLU:
    """LU with full pivoting, stopped at the rank: the paper's selector.

    Each pivot is the largest entry left, and `rtol` is relative to the first.

    Examples
    --------
    >>> import numpy as np
    >>> PrrLU().select(np.outer([1.0, 4.0, 2.0], [1.0, 2.0]), rtol=1e-12).rows
    array([1])
    """

    def select(self, matrix: Array, max_rank: int | None = None, rtol: float = 0.0) -> Interpolation:
        """Return an interpolation of `matrix` from at most `max_rank` of its rows."""
        return interpolate(_prrlu, matrix, max_rank, rtol)


def _prrlu(matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    return steps_for(matrix).prrlu(matrix, max_rank, rtol)
