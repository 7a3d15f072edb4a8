"""Hand a result over: with its report if that was asked for, and with a warning if it falls short."""

from collections.abc import Callable
from typing import Any

from rsi._base.progress import Progress
from rsi._base.warnings import AccuracyWarning, warn, warn_of_miss
from rsi._engine.policy import StopReason
from rsi._engine.report import Outcome, Pivots, Report
from rsi._engine.request import Request
from rsi._engine.trace import Log
from rsi._sources.source import Source
from rsi._sources.trains import OfTrains
from rsi._train import trusted

__all__ = ["REMEDIES", "AccuracyWarning", "delivered"]  # saved pickles look for the warning here

REMEDIES: dict[StopReason, str] = {
    "max_rank": "max_rank is too low for it: raise max_rank, or loosen rtol",
    "round_off": "Round-off in the inputs or in func, or cancellation, is about that large: loosen rtol, or "
    "use a higher precision. An estimate of 1 means that the result cannot be told from zero",
    "rank_ceiling": "The rank reached its ceiling: pass a max_rank to go beyond it, or loosen rtol",
    "sweep_limit": "The sweeps ran out: raise max_sweeps (for products and maps, in rsi.Refine)",
    "noise": "More rank did not lower it, so it was taken for the level of noise in func: loosen rtol. If it "
    "is detail and not noise, pass a max_rank that is high enough for it",
    "max_evaluations": "func may not be asked for more points: raise max_evaluations, or loosen rtol",
    "sketch": "The sketch does not show enough of the tensor: give it more columns, or leave it out",
    "zero": "func was zero wherever it was tried, or nearly so, which does not show that it is zero "
    "elsewhere. Name a point on each of its features in start",
}


def delivered(source: Source, request: Request, compute: Callable[[Log], Outcome]) -> Any:
    """Return the train that `compute` makes, or that and its `Report` if the request asks for one.

    An `AccuracyWarning` is given if the result misses `rtol`, or could not be confirmed.
    """
    with Progress(request.progress, len(source.shape)) as progress:
        outcome = compute(log := Log(progress, request.return_report))
    train, reason, rtol = trusted(outcome.train.merged()), outcome.stop_reason, request.rtol
    if rtol is not None and outcome.error > rtol and reason != "zero":
        remedy = REMEDIES[reason] + ("" if request.refine else ". refine=True is far more accurate")
        warn_of_miss(rtol, outcome.error, remedy)
    elif reason in ("zero", "max_evaluations"):
        warn(f"The result could not be confirmed. {REMEDIES[reason]}.")
    elif rtol is not None:
        reason = "rtol"
    if not request.return_report:
        return train
    swept = outcome.sweeps > 0
    return train, Report(
        error_estimate=float(outcome.error),
        stop_reason=reason,
        method="exact" if not swept else "refined" if request.refine else "single pass",
        ranks=train.ranks,
        sweeps=outcome.sweeps,
        sketch=request.sketch_as_given if swept and isinstance(source, OfTrains) else None,
        pivot=request.selector_as_given if swept else None,
        pivots=Pivots(outcome.rows, train, outcome.last),
        evaluations=source.evaluations,
        trace=tuple(log.stages),
    )
