"""Turn the last measured sweep into the result: its train, its error, and what limits that."""

import math

from rsi._base.arrays import epsilon
from rsi._base.scaling import ScaledCores
from rsi._engine.call import Call
from rsi._engine.measurement import Measurement, round_off_in, rounded_to, searched
from rsi._engine.noise import JITTER_EXCESS
from rsi._engine.policy import ACCEPT, PURE_NOISE, Decision, StopReason, highest_round_off
from rsi._engine.report import Outcome
from rsi._engine.state import History, State
from rsi._error.estimate import POOR, entries_of
from rsi._error.values import Values
from rsi._linear import Rounded, zeros_like
from rsi._sources.source import Survey
from rsi._steps import bundled, steps_scope

# Cuts at one bond, as multiples of the whole noise. That may sit on one bond, or be shared by hundreds.
NOISE_CUTS = 1.5, 0.5, 0.15, 0.05
# The factor by which such a cut may raise the sampled error, which is what max_rank promises beside an SVD.
NOISE_CUT_COST = 1.2


def finished(call: Call, state: State, history: History, decision: Decision) -> Outcome:
    """Return the rounded train of the last measured sweep, after a final `decision`."""
    measurement, facts = history.measurement, history.facts
    if measurement is None or facts is None:
        raise ValueError("max_evaluations is too few for one sweep through the points of start; raise it")
    cause = _cause(call, state, measurement, decision)
    with steps_scope(call.source.like, facts.rank):
        if decision != ACCEPT and not measurement.searches:  # it failed its samples, but may still meet rtol
            measurement = searched(call, state.survey, measurement, history.effort(sketch_may_hide=True))
        train, error = _with_error(measurement, measurement.candidate.rounded)
        if cause in ("round_off", "noise"):
            round_off = history.round_off or round_off_in(call, measurement)
            error = including_round_off(error, round_off) if cause == "round_off" else error
            if error > (call.request.rtol or 0.0):  # rtol is out of reach, so rank below the noise is wasted
                train, error = _denoised(call, measurement, round_off)

    reason: StopReason
    if is_unconfirmed_zero(call, state, measurement, error):
        error, reason = 1.0, "zero"
    elif decision == ACCEPT and _may_lack_peaks(call, state.survey):
        reason = "zero"
    else:
        is_by_rank = measurement.candidate.rounded.is_capped or decision != ACCEPT
        reason = cause or call.request.limited_by(is_by_rank)
    train = measurement.candidate.in_source_order(train)
    return Outcome(train, error, reason, state.passes, state.rows, state.before[0] if state.before else None)


def _may_lack_peaks(call: Call, survey: Survey) -> bool:
    """Return whether a black box's peaks were so hard to find that others may have gone unseen.

    A caller who gave a `start` is taken to have named them. A tensor that was read whole hides none.
    """
    return survey.may_be_incomplete and not call.has_start and not call.source.hides_nothing(survey)


def is_unconfirmed_zero(call: Call, state: State, measurement: Measurement, error: float) -> bool:
    """Return whether nothing but zeros was found, in a tensor that may hold something else."""
    return measurement.candidate.is_zero and error == 0 and not call.source.hides_nothing(state.survey)


def including_round_off(error: float, round_off: float) -> float:
    """Return `error`, or the round-off in the source's entries, which no comparison with them can show."""
    return max(error, min(1.0, round_off / JITTER_EXCESS))


def _cause(call: Call, state: State, measurement: Measurement, decision: Decision) -> StopReason | None:
    """Return the decision's own cause, or the noise if a sweep was accepted for having reached that."""
    if decision != ACCEPT or not state.noise or measurement.candidate.rounded.is_capped:
        return decision.cause
    return "noise" if measurement.error > highest_round_off(epsilon(call.source.like)) else "round_off"


def _with_error(measurement: Measurement, rounded: Rounded) -> tuple[ScaledCores, float]:
    """Return the train of `rounded` and its error.

    A poor interpolation can overshoot, and be further from the source than zero is. It is then scaled
    to the multiple that fits the sample best.
    """
    train, sample = rounded.train, measurement.sample
    if measurement.error < POOR:
        return train, math.hypot(measurement.error, rounded.dropped)
    values = _on_sample(measurement, train)
    scale = sample.best_scale(values)
    error = max(sample.error_of(values, scale), rounded.dropped, POOR, measurement.search_error)
    return train._replace(cores=[train.cores[0] * scale, *train.cores[1:]]), error


def _denoised(call: Call, measurement: Measurement, round_off: float) -> tuple[ScaledCores, float]:
    """Round again at the noise level, so that no rank is spent on noise. Return the train and its error.

    Cutting off noise does not raise the error, and cutting off signal does. So the coarsest cut that
    leaves the sampled error as it was is taken.
    """
    candidate, sample = measurement.candidate, measurement.sample
    if round_off > PURE_NOISE:
        return zeros_like(candidate.rounded.train.cores), 1.0
    for multiple in NOISE_CUTS:
        cut = min(multiple * measurement.error, 0.5)  # a larger one would leave nothing
        rounded = rounded_to(call, candidate.whole, candidate.forward, candidate.max_rank, cut)
        if measurement.error >= POOR:
            return _with_error(measurement, rounded)
        error = sample.error_of(_on_sample(measurement, rounded.train))
        if error <= NOISE_CUT_COST * sample.error:
            break
    return rounded.train, including_round_off(max(error, measurement.search_error), round_off)


def _on_sample(measurement: Measurement, train: ScaledCores) -> Values:
    """Return the entries at the sample's indices, of a `train` in the order of the sweep."""
    return entries_of(bundled(train), measurement.candidate.turned(measurement.sample.indices))
