"""Pivoted QR."""

from dataclasses import dataclass

from rsi._steps import steps_for
from rsi._typing import Array
from rsi.pivoting._protocol import Interpolation, interpolate


@dataclass(frozen=True)
class QR:
    """Column-pivoted QR of the transpose.

    Each pivot is the row with the largest norm left, and `rtol` is relative to the first. The other
    rows are fitted by least squares on all columns, which makes this the most accurate selector.
    """

    def select(self, matrix: Array, max_rank: int | None = None, rtol: float = 0.0) -> Interpolation:
        """Return an interpolation of `matrix` from at most `max_rank` of its rows."""
        return interpolate(_pivoted_qr, matrix, max_rank, rtol)


def _pivoted_qr(matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    return steps_for(matrix).pivoted_qr(matrix, max_rank, rtol)
