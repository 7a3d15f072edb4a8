"""Turn the last sweep into the outcome: its train, its error, and what limits that."""

import math
from contextlib import suppress

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores
from rsi._engine import policy
from rsi._engine.arguments.options import Call
from rsi._engine.arguments.start import Start, restart_from
from rsi._engine.policy import ACCEPT, Decision, Facts
from rsi._engine.state import State, round_off, search
from rsi._engine.sweeps.tolerances import first_tolerance
from rsi._error.estimate import POOR
from rsi._error.measurement import Measurement
from rsi._linear import Rounded, zeros_like
from rsi._report import Cause, Method, Outcome, Pivots
from rsi._sources.noise import JITTER_EXCESS
from rsi._sources.source import Exhausted
from rsi._steps import steps_scope

# Cuts at one bond, as multiples of the whole noise. That may sit on one bond, or be shared by hundreds.
NOISE_CUTS = 1.5, 0.5, 0.15, 0.05
# The factor by which such a cut may raise the sampled error, which is what max_rank promises beside an SVD.
NOISE_CUT_COST = 1.2


def finish(call: Call, state: State, start: Start, decision: Decision, method: Method) -> Outcome:
    """Return the rounded train of the last measured sweep, after a final `decision`."""
    measurement, facts = state.measurement, state.measured
    if measurement is None or facts is None:
        raise ValueError("max_evaluations is too few for one sweep through the points of start; raise it")
    result = measurement.result
    with steps_scope(call.source.like, facts.rank):
        if decision != ACCEPT and not measurement.searches:  # it failed its samples, but may still meet rtol
            with suppress(Exhausted):
                search(call, state, facts, measurement, policy.effort(state.history, sketch_may_hide=True))
            facts = facts._replace(searched=measurement.searched)
        cause = _cause(call, start, decision, facts, result.rounded.is_capped, result.is_zero)
        train, error = _with_error(measurement, facts, result.rounded)
        if cause == "zero" and result.is_zero:
            error = 1.0
        elif cause in ("round_off", "noise") and (decision.cause or state.noise):
            noise = round_off(call, measurement)
            error = _with_round_off(error, noise) if cause == "round_off" else error
            if error > (call.request.rtol or 0.0):  # rtol is out of reach, so rank below the noise is wasted
                train, error = _denoise(measurement, facts, noise)
    return with_strategies(call, state, Outcome(result.in_source_order(train), error, cause, method))


def finish_unrounded(
    call: Call, state: State, start: Start, train: ScaledCores, sketch_is_named: bool
) -> Outcome:
    """Return the `train` of a single pass that has no `rtol`, or has missed it."""
    (facts, decision), error = state.history[-1], math.nan
    is_zero = state.measurement is not None and state.measurement.result.is_zero
    cause = _cause(call, start, decision, facts._replace(noise=0.0), facts.rank >= facts.cap, is_zero)
    if facts is state.measured:
        error = 1.0 if cause == "zero" else facts.error
        if (
            facts.error > call.floor
            and (cause := policy.cause_of_pass(cause, facts, sketch_is_named)) == "round_off"
        ):
            error = _with_round_off(error, facts.noise)
    return with_strategies(call, state, Outcome(train, error, cause, "single pass"))


def with_strategies(call: Call, state: State, outcome: Outcome) -> Outcome:
    """Return `outcome` with what a report says of the passes, if there is to be one."""
    options, is_swept = call.options, outcome.method != "exact"
    if not call.request.log.is_recording or not (state.before or is_swept):
        return outcome
    restart = None
    if state.before and is_swept:
        restart = restart_from(state.before[0], outcome.train.merged(), _slack(call, state), state.effort)
    sketch = options.sketch if options.named_sketch is None else options.named_sketch
    return outcome._replace(
        sketch=sketch if state.sketch_rank or outcome.method == "single pass" else None,
        selector=options.reported_selector,
        pivots=Pivots(list(map(download, state.rows)) if is_swept else (), call.source.shape, restart),
    )


def _slack(call: Call, state: State) -> float | None:
    """Return the slack for a warm start from this call, or `None` if its last sweep was not accepted."""
    if not state.history or state.history[-1][1] != ACCEPT:
        return None
    usual = first_tolerance(call.request.rtol, call.source.shape, call.floor)
    return policy.next_slack(state.history[-1][0], state.tolerance / usual)


def _cause(
    call: Call, start: Start, decision: Decision, facts: Facts, is_capped: bool, is_zero: bool
) -> Cause:
    """Return `policy.cause_of`. A `start` is taken to name the peaks that are hard to find."""
    coverage = call.source.coverage
    if coverage == "poor" and (len(start.indices) or start.restart):
        coverage = "fair"
    return policy.cause_of(decision, facts, is_capped, is_zero, coverage)


def _with_round_off(error: float, round_off: float) -> float:
    """Return `error`, or the round-off in the source's entries, which no comparison with them can show."""
    return max(error, min(1.0, round_off / JITTER_EXCESS))


def _with_error(measurement: Measurement, facts: Facts, rounded: Rounded) -> tuple[ScaledCores, float]:
    """Return the train of `rounded` and its error.

    A poor interpolation can overshoot, and be further from the source than zero is. It is then scaled
    to the multiple that fits the sample best.
    """
    train, sample = rounded.train, measurement.sample
    if facts.error < POOR:
        return train, math.hypot(facts.error, rounded.dropped)
    values = measurement.on_sample(train)
    scale = sample.best_scale(values)
    error = max(sample.error_of(values, scale), rounded.dropped, POOR, facts.searched)
    return train._replace(cores=[train.cores[0] * scale, *train.cores[1:]]), error


def _denoise(measurement: Measurement, facts: Facts, round_off: float) -> tuple[ScaledCores, float]:
    """Round again at the noise level, so that no rank is spent on noise. Return the train and its error.

    Cutting off noise does not raise the error, and cutting off signal does. So the coarsest cut that
    leaves the sampled error as it was is taken.
    """
    result, sample = measurement.result, measurement.sample
    if round_off > policy.PURE_NOISE:
        return zeros_like(result.rounded.train.cores), 1.0
    for multiple in NOISE_CUTS:
        rounded = result.round(min(multiple * facts.error, 0.5))  # a larger cut would leave nothing
        if facts.error >= POOR:
            return _with_error(measurement, facts, rounded)
        error = sample.error_of(measurement.on_sample(rounded.train))
        if error <= NOISE_CUT_COST * sample.error:
            break
    return rounded.train, _with_round_off(max(error, facts.searched), round_off)
