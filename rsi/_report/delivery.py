"""Hand a result over: with its report if that was asked for, and with a warning if it falls short."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

from rsi._base.scaling import ScaledCores
from rsi._base.warnings import warn, warn_of_miss
from rsi._report.report import Method, Pivots, Report, StopReason
from rsi._report.request import Request
from rsi._typing import Cores

# What limits a result's error, whether or not it meets rtol. "cancellation" has left nothing but round-off.
Cause: TypeAlias = Literal[
    "rank", "round_off", "cancellation", "sweep_limit", "noise", "max_evaluations", "sketch", "zero", "stall"
]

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
    "stall": "The sweeps did not converge. The system may be singular, or too ill-conditioned or indefinite "
    "for them: check that it has one solution, give a start near that, or loosen rtol",
}


class Outcome(NamedTuple):
    """The result of any route, before it is delivered."""

    train: ScaledCores
    error: float  # NaN if nothing asked for an estimate
    cause: Cause
    method: Method = "exact"
    sketch: Any = None  # the strategies that ran, as the caller gave them
    selector: Any = None
    pivots: Pivots | None = None
    evaluations: int | None = None  # of the user's function


def stop_reason(outcome: Outcome, request: Request) -> StopReason:
    """Return "rtol" if the outcome is known to meet that, and otherwise what limits its error."""
    cause = outcome.cause
    if cause == "zero" or cause == "max_evaluations" or cause == "stall":  # no estimate was confirmed
        return cause
    if request.rtol is not None and outcome.error <= request.rtol:
        return "rtol"
    if cause == "rank":
        return "max_rank" if request.max_rank else "rank_ceiling"
    return "round_off" if cause == "cancellation" else cause


def deliver(
    outcome: Outcome, request: Request, train_of: Callable[[Cores], Any], on_round_off: str = ""
) -> Any:
    """Return the outcome's train, or that and its `Report` if the request asks for one.

    An `AccuracyWarning` is given if it misses `rtol`, or could not be confirmed. `on_round_off` replaces the
    usual remedy for that reason. `train_of` makes a `TensorTrain`, which belongs to a layer above.
    """
    train, reason, log = train_of(outcome.train.merged()), stop_reason(outcome, request), request.log
    remedy = on_round_off if on_round_off and reason == "round_off" else REMEDIES.get(reason, "")
    if request.rtol is not None and outcome.error > request.rtol and reason != "zero":
        hint = ". refine=True is far more accurate" if outcome.method == "single pass" else ""
        warn_of_miss(request.rtol, outcome.error, remedy + hint)
    elif reason in ("zero", "max_evaluations", "stall"):
        warn(f"The result could not be confirmed. {remedy}.")
    elif outcome.cause == "cancellation":
        warn(f"The result cannot be told from zero. {remedy}.")
    if not log.is_recording:
        return train
    return train, Report(
        error_estimate=float(outcome.error),
        stop_reason=reason,
        method=outcome.method,
        ranks=train.ranks,
        sweeps=sum(stage.name in ("sketch", "sweep") for stage in log.stages),
        sketch=outcome.sketch,
        pivot=outcome.selector,
        pivots=Pivots((), train.shape) if outcome.pivots is None else outcome.pivots,
        evaluations=outcome.evaluations,
        trace=tuple(log.stages),
    )
