"""A quantics train from a function, by cross interpolation."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np

from rsi._calls.cross import run_cross
from rsi._engine import Start
from rsi._report import Report
from rsi._sources.callback import check_arity, checked_result, describe, first_not_finite
from rsi._typing import HostArray, Seed
from rsi.qtt._points import Points
from rsi.qtt._probes import Probed

USAGE = "func gets one array of coordinates per dimension. For two dimensions, give bits as in (10, 10)."


class Keywords(TypedDict, total=False):
    """The options of `from_function`, for its overloads."""

    rtol: float | None
    max_rank: int | None
    start: Any
    max_sweeps: int
    max_evaluations: int | None
    rng: Seed
    progress: bool | None


def sampled(
    grid: Points,
    func: Callable[..., Any],
    start: Any,
    max_sweeps: int,
    max_evaluations: int | None,
    **keywords: Any,
) -> Any:
    """Return the train of `func` on `grid`, and its report if asked. The options are the user's own."""
    if isinstance(start, Report):
        raise TypeError("start takes the coordinates of points here, not a report")
    fractions = grid.checked_fractions([] if start is None else start).reshape(-1, len(grid.bits))
    if grid.signed:  # on a fine grid, a function of the wave number is a needle at zero
        fractions = np.concatenate([fractions, np.full((1, len(grid.bits)), 0.5)])
    check_function(func, grid)

    def values(indices: HostArray) -> HostArray:
        return values_at(func, grid, grid.coordinates(grid.layout.digits(indices)))

    source = Probed(values, grid, fractions, max_evaluations)
    return run_cross(
        source, Start(grid.layout.indices(grid.digits(fractions))), USAGE, max_sweeps, **keywords
    )


def check_function(func: Any, grid: Points) -> None:
    """Refuse a `func` that cannot take the coordinates of `grid`."""
    if not callable(func):
        raise TypeError(f"func comes first and must be callable; got {type(func).__name__}")
    check_arity(func, len(grid.bits), USAGE)


def values_at(func: Callable[..., Any], grid: Points, points: HostArray) -> HostArray:
    """Return the checked values `(points,)` of `func` at coordinates `(points, axes)`."""
    with np.errstate(all="ignore"):  # what matters is reported below, with the point
        returned = func(*points.T.copy())
    remedy = "it gets an array of coordinates per dimension and must work element by element"
    values = checked_result(returned, (len(points),), points, remedy)
    if (position := first_not_finite(values)) is not None:
        edges = "" if grid.offset.any() else ", which includes the low edges of the box"
        raise ValueError(
            f"func returned {describe(values, position)} at the point {points[position].tolist()}; it must "
            f"be finite on the whole grid{', which includes k = 0' if grid.signed else edges}"
        )
    # A narrower floating type tells the sweeps how many digits to trust.
    return np.asarray(returned) if returned.dtype in (np.float32, np.complex64) else values
