"""Tensor cross interpolation: the same sweeps, on a black box."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from rsi._base.arrays import backend_of
from rsi._base.checks import checked_shape
from rsi._engine import Refine, Start, checked_options, checked_start, interpolate
from rsi._report import Report, checked_request, deliver
from rsi._sources.black_box import BlackBox
from rsi._train import TensorTrain, trusted
from rsi._typing import HostArray, Seed
from rsi.pivoting import PivotSelector

USAGE = "func gets one integer array of shape (count, sites), with an index in each row."


class Keywords(TypedDict, total=False):
    rtol: float | None
    max_rank: int | None
    start: Any
    pivot: PivotSelector | str | None
    max_sweeps: int
    max_evaluations: int | None
    rng: Seed
    progress: bool | None


@overload
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    return_report: Literal[True],
    **keywords: Unpack[Keywords],
) -> tuple[TensorTrain, Report]: ...
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    start: Any = None,
    pivot: PivotSelector | str | None = None,
    max_sweeps: int = Refine.max_sweeps,
    max_evaluations: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return a double-precision NumPy train from a function of the index, by tensor cross interpolation.

    The keywords not listed here are those of `hadamard`.

    Parameters
    ----------
    func
        Gets an integer array of shape `(count, sites)`, and returns `count` real or complex values.
        Its values are remembered, in up to 512 MiB, so that it is asked for no point twice. A
        tensor of up to 16,384 entries is read whole.
    shape
        The size of each site.
    start
        Indices of shape `(count, sites)` that every sweep takes in. A black box gives no hint of
        where a narrow peak is, so name a point on each one. Or an earlier result or `Report`.
    max_sweeps
        The most sweeps to make.
    max_evaluations
        The most points to ask `func` for. An `AccuracyWarning` says if that cut the work short.

    Examples
    --------
    >>> g = cross(lambda index: index.sum(axis=1), (10,) * 30, rtol=1e-12, rng=0)
    >>> max(g.ranks), round(float(g.evaluate([9] * 30)))
    (2, 270)
    """
    if not callable(func):
        raise TypeError(f"func comes first and must be callable; got {type(func).__name__}")
    source = BlackBox(func, checked_shape(shape), max_evaluations)
    return run_cross(
        source, checked_start(start, source.shape), USAGE, max_sweeps, rtol=rtol, max_rank=max_rank,
        pivot=pivot, rng=rng, progress=progress, return_report=return_report,
    )  # fmt: skip


def run_cross(
    source: BlackBox, start: Start, usage: str, max_sweeps: int, pivot: Any = None, **keywords: Any
) -> Any:
    """Return the train of a black box, and its report if asked. `usage` is added to errors from `func`."""
    request = checked_request(source.like, len(source.shape), **keywords)
    options = checked_options(request, pivot=pivot)._replace(refine=Refine(max_sweeps=max_sweeps))
    with backend_of(source.like).scope(source.like):
        source.try_func(usage)
        return deliver(interpolate(source, request, options, start), request, trusted)
