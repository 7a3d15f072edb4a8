"""Sweeps of a product as one step each. Their generic form is the engine's `sweep`, so these return `None`.

`factors` numbers the trains that are multiplied. `tails` has a frame per inner bond, the last first. `ranks`
has the most pivots of each bond, ends included.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rsi._steps.generic.bundle import Frames
from rsi._typing import Array, HostArray


class Bonds(NamedTuple):
    """What a sweep chose at each inner bond. The last two are empty unless it was weighted."""

    cores: list[Array]
    rows: list[Array]
    candidates: list[Frames]  # with one more item, for the last site
    residuals: list[float]
    matrices: list[Array]  # as the selector saw them
    weights: list[HostArray]  # of their rows


def sweep_by_lu(
    trains: Any, factors: HostArray, tails: list[Any], ranks: Sequence[int], rtol: float
) -> Bonds | None:
    """Return the paper's sweep, whose pivots are those of `prrlu`, or `None` to leave it to the caller."""
    return None


def sweep_by_qr(
    trains: Any,
    factors: HostArray,
    tails: list[Any],
    ranks: Sequence[int],
    rtols: Sequence[float],
    columns: Sequence[HostArray],
    limits: tuple[float, float],
    most: int,
) -> Bonds | None:
    """Return a sweep by `weighted`, `pivoted_qr` and `unweighted`, or `None` to leave it to the caller.

    Without `factors`, each matrix is the frame itself. `columns` has each bond's weights, or is empty, and
    `limits` go to `weighted`. It is left to the caller if any bond takes more than `most` pivots.
    """
    return None
