"""A quantics train from a function, by cross interpolation."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np

from rsi._base.arrays import backend_of
from rsi._cross import BlackBox
from rsi._engine.refinement import refined
from rsi._engine.report import Outcome, Report, delivered
from rsi._engine.request import Options, Refine
from rsi._sources.callback import check_arity, checked_result, describe, first_not_finite
from rsi._train import TensorTrain, trusted
from rsi._typing import HostArray, Seed
from rsi.qtt._edges import edges
from rsi.qtt._grid import Grid
from rsi.qtt._layout import Order
from rsi.qtt._probes import Probes

USAGE = "func gets one array of coordinates per dimension. For two dimensions, give bits as in (10, 10)."
ATTEMPTS = 8
SLACK = 3  # an error on a few probes is only known to about this factor


class Keywords(TypedDict, total=False):
    box: Any
    order: Order
    rtol: float | None
    max_rank: int | None
    start: Any
    max_sweeps: int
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
    fractions, source = grid.checked_fractions(start), BlackBox(partial(_values, func, grid), grid.shape)
    check_arity(func, len(grid.bits), USAGE)
    options = Options(
        source.shape, source.like, rtol=rtol, max_rank=max_rank, sketch=None, pivot=None,
        refine=Refine(max_sweeps=max_sweeps), open_sites=None, rng=rng, progress=progress,
        return_report=return_report,
    )  # fmt: skip
    with backend_of(source.like).scope(source.like), options.progress:
        source.try_func(USAGE)
        probes = Probes(source.func, grid, fractions, options.rng)
        named, largest = grid.indices(fractions), probes.worst()
        centres = np.concatenate([named, largest[:1]])
        known = np.concatenate([named, largest, edges(source.func, grid, centres, options.rng)])
        outcome = _probed_cross(source, options, probes, known)
    return delivered(outcome, options, sketched=False)


def _probed_cross(source: BlackBox, options: Options, probes: Probes, known: HostArray) -> Outcome:
    """Start again, knowing more points, for as long as the probes find something that was missed."""
    sweeps = 0
    for _ in range(ATTEMPTS):
        outcome = refined(source, options, input_rank=1, sketch=None, known=known.astype(np.intp))
        sweeps += outcome.sweeps
        missed, newly_missed = probes.measure(trusted(outcome.train.merged()))
        expected = SLACK * max(outcome.error, options.rtol or 0.0, options.floor)
        if newly_missed <= expected:
            break
        known = np.concatenate([known, probes.worst()])
    if missed > SLACK * expected:
        outcome = outcome._replace(error=missed, stop_reason="sweep_limit")
    return outcome._replace(sweeps=sweeps)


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
