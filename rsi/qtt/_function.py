"""A quantics train from a function, by cross interpolation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np

from rsi._cross import crossed
from rsi._engine.report import Report
from rsi._engine.request import Refine
from rsi._engine.start import Start
from rsi._sources.callback import check_arity, checked_result, describe, first_not_finite
from rsi._train import TensorTrain
from rsi._typing import HostArray, Seed
from rsi.qtt._grid import Grid
from rsi.qtt._layout import Order
from rsi.qtt._probes import Probed

USAGE = "func gets one array of coordinates per dimension. For two dimensions, give bits as in (10, 10)."


class Keywords(TypedDict, total=False):
    box: Any
    order: Order
    rtol: float | None
    max_rank: int | None
    start: Any
    max_sweeps: int
    max_evaluations: int | None
    rng: Seed
    progress: bool | None


@overload
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    return_report: Literal[True],
    **keywords: Unpack[Keywords],
) -> tuple[TensorTrain, Report]: ...
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    box: Any = (0.0, 1.0),
    order: Order = "serial",
    rtol: float | None = None,
    max_rank: int | None = None,
    start: Any = None,
    max_sweeps: int = Refine.max_sweeps,
    max_evaluations: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """A double-precision NumPy train of a function's values on a grid, which is never formed.

    Each dimension has the points `low + (high - low) * i / 2**bits` for `0 <= i < 2**bits`. The
    keywords not listed here are those of `rsi.cross`.

    Parameters
    ----------
    func
        Gets one array of coordinates per dimension, all of one shape, and returns finite real or
        complex values in that shape.
    bits
        One count for each dimension, or one for all that `box` has.
    box
        One pair `(low, high)` for all dimensions, or one for each.
    order
        `"serial"` puts all bits of the first dimension first. `"interleaved"` takes one bit of each
        dimension in turn; one that runs out of bits is passed over.
    start
        Coordinates of shape `(points, dimensions)`, or plain numbers in one dimension. A scan of
        16,384 points looks for peaks. Name a point on each one that could fit between them: a peak
        that is never seen is left out with no warning.

    Examples
    --------
    >>> wave = from_function(np.sin, bits=40, box=(0, np.pi), rng=0)
    >>> max(wave.ranks), round(float(wave.sum()) * np.pi / 2**40, 9)
    (2, 2.0)
    """
    if not callable(func):
        raise TypeError(f"func comes first and must be callable; got {type(func).__name__}")
    grid = Grid(bits, box, order)
    fractions = grid.checked_fractions(start)
    check_arity(func, len(grid.bits), USAGE)
    source = Probed(partial(_values, func, grid), grid, fractions, max_evaluations)
    return crossed(
        source, Start(grid.indices(fractions)), USAGE, max_sweeps, rtol=rtol, max_rank=max_rank, rng=rng,
        progress=progress, return_report=return_report,
    )  # fmt: skip


def _values(func: Callable[..., Any], grid: Grid, indices: HostArray) -> HostArray:
    points = grid.coordinates(indices)
    with np.errstate(all="ignore"):  # what matters is reported below, with the point
        returned = func(*points.T.copy())
    remedy = "it gets an array of coordinates per dimension and must work element by element"
    values = checked_result(returned, (len(points),), points, remedy)
    if (position := first_not_finite(values)) is not None:
        raise ValueError(
            f"func returned {describe(values, position)} at the point {points[position].tolist()}; it must "
            "be finite on the whole grid, which includes the low edges of the box"
        )
    # A narrower floating type tells the sweeps how many digits to trust.
    return np.asarray(returned) if returned.dtype in (np.float32, np.complex64) else values
