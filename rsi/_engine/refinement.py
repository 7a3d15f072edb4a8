"""The default method: a sketched pass, then sweeps on true entries, each on the heads of the one before.

The public functions are the steps of `iteration.Method`, which says what each is for.
"""

import math

import numpy as np

from rsi._base.arrays import epsilon
from rsi._engine import headroom, tolerances
from rsi._engine.call import Call
from rsi._engine.finishing import finished
from rsi._engine.measurement import (
    Measurement,
    candidate_of,
    sampled,
    searched,
    with_more_samples,
    worst_entries,
)
from rsi._engine.noise import with_noise
from rsi._engine.passes import COLUMN_SHARE, Pass, Plan, Swept, sketched_pass, sweep_back
from rsi._engine.policy import CHEAP_RANK, CONFIRM, MAX_UNDERESTIMATE, WIDEN, Decision
from rsi._engine.report import Outcome
from rsi._engine.request import Refine, ceiling
from rsi._engine.start import Start
from rsi._engine.state import History, State

# A pass over a train this near the source, up to a factor, has found the features that a sweep would.
NEAR = 0.3
# Noise makes all bonds run short of columns, and a signal mostly a few. From this share on it is measured.
NOISY_SHARE = 1 / 3
# A product whose residual is this far under the allowed error needs only half the samples to confirm it.
CLEAR_MARGIN = 10
# An estimate scatters by about this factor. One that misses by less gets more samples, which cost far less
# than a sweep.
NEAR_MISS = 1.5
# The factor by which "tighten" lowers the pivots' tolerance. A larger one buys more rank than is needed.
TIGHTENING = 3


def begin(call: Call, start: Start) -> State:
    """Return the state after the sketched pass, if there is one, and after the search for peaks."""
    source, request = call.source, call.request
    refine, highest = request.refine or Refine(), ceiling(source.shape, source.like, source.input_rank)
    cap, limit = headroom.caps(request.max_rank, refine.headroom, highest)
    tolerance = tolerances.PIVOT_SHARE * (request.rtol or 0) / math.sqrt(len(source.shape))
    before = start.passes(source.chain)
    sketched = _sketched_pass(call, before, cap, 0)
    survey = source.survey(request.rng)
    if survey.peaks is not None:
        call.log.record("search")
    state = State(
        survey,
        refine.max_sweeps,
        cap,
        limit,
        max(tolerance, request.floor),
        call.known[:0] if survey.peaks is None else survey.peaks,
        before=before,
        is_near=survey.distance(start.train) < NEAR,
    )
    return _after_sketch(call, state, sketched)


def advance(call: Call, state: State, history: History) -> tuple[State, Swept]:
    """Sweep on true entries, against the direction of the last pass. Return the new state and the sweep."""
    source, rng = call.source, call.request.rng
    cap, more_columns = headroom.raised_cap(state, call.request.max_rank)
    extra = [call.known, source.fresh(rng), state.extra]
    if more_columns:
        extra.append(source.random(more_columns, rng))
    # A sweep that goes unmeasured if it runs short of columns may as well use them all.
    share = 1.0 if _may_skip(call, history, WIDEN) else COLUMN_SHARE
    may_loosen = state.tolerance > _least_tolerance(call, state.noise)
    rank = state.before[0].rank if state.before else 1
    effort = history.effort(False)._replace(
        is_thorough=history.sweeps > 0
    )  # only one direction may see corners
    plan = Plan(cap, state.tolerance, share, may_loosen, effort.thoroughness(rank, source.shape))
    swept = sweep_back(call, state.before, np.concatenate(extra), plan)

    state = _after_pass(state, swept.made_by)._replace(cap=cap)
    if swept.column_limited_share >= NOISY_SHARE and swept.rank < cap:
        state = with_noise(call, state, swept)
    # Only a function can have more to come, and it may also if the passes before were far from it.
    has_grown = source.needs_confirming and (swept.has_grown or not state.is_near)
    return state._replace(is_near=True), swept._replace(has_grown=has_grown)


def decide_unmeasured(call: Call, state: State, history: History, swept: Swept) -> Decision | None:
    """Return why another sweep follows, if this one is so unlikely to be the last that it goes unmeasured."""
    reasons = {WIDEN: swept.column_limited_share and swept.rank < state.cap, CONFIRM: swept.has_grown}
    for decision, holds in reasons.items():
        if holds and state.sweeps_left and _may_skip(call, history, decision):
            return decision
    return None


def measure(call: Call, state: State, history: History, swept: Swept) -> tuple[Measurement, float]:
    """Return the measurement of a sweep and its allowed error. Only one that may be accepted is searched."""
    source, request, residual = call.source, call.request, swept.residual
    round_off = tolerances.round_off(source.shape, epsilon(source.like))
    for_rounding = tolerances.ROUNDING_SHARE * request.rtol if request.rtol else round_off
    cut = max(tolerances.per_bond(for_rounding, source.shape), epsilon(source.like))
    candidate = candidate_of(call, swept, request.max_rank or state.limit, cut)
    allowed = max(
        tolerances.allowance(request.rtol, candidate.rounded.dropped, candidate.rounded.is_capped, round_off),
        tolerances.error_at_noise(state.noise, source.shape),
    )

    is_clear = CLEAR_MARGIN * residual < allowed and not source.needs_confirming
    measurement = sampled(call, candidate, source.samples // 2 if is_clear else source.samples)
    if residual < allowed < measurement.error < NEAR_MISS * allowed and source.samples_are_free:
        measurement = with_more_samples(call, measurement, 3 * source.samples)

    is_confirmed = not swept.has_grown or history.has_met_tolerance or not state.sweeps_left
    # At a high rank and with only max_rank, a search is dear and there is no tolerance for it to guard.
    is_worth_it = request.rtol is not None or request.sketch_is_named or swept.rank <= CHEAP_RANK
    if measurement.error <= allowed and is_confirmed and is_worth_it:
        effort = history.effort(state.sketch_may_hide(allowed) or request.sketch_is_named)
        measurement = searched(call, state.survey, measurement, effort)
    return measurement, allowed


def follow(call: Call, state: State, history: History, swept: Swept, decision: Decision) -> State:
    """Return the state that `decision` asks for. The worst entries of a measured sweep become columns."""
    if history.measurement and not history.skipped:
        count = max(call.source.extra_columns, swept.rank // 4)
        if (
            history.has_unexplained_errors and call.source.samples_are_free
        ):  # each may be a feature of its own
            count = max(count, 4 * call.source.extra_columns)
        state = state._replace(extra=worst_entries(history.measurement, count))
    state = state._replace(cap=min(state.limit, math.ceil(decision.growth * state.cap)))
    if decision.action == "sketch again":
        rank = 2 * max(state.sketch_rank, swept.rank)
        return _after_sketch(call, state, _sketched_pass(call, state.before, state.cap, rank))
    if decision.action == "tighten":
        tolerance = max(state.tolerance / TIGHTENING, _least_tolerance(call, state.noise))
        return state._replace(tolerance=tolerance)
    return state


def finish(call: Call, state: State, history: History, swept: Swept, decision: Decision) -> Outcome:
    """Return the rounded train of the last sweep."""
    return finished(call, state, history, decision)


def _sketched_pass(call: Call, before: tuple[Pass, ...], cap: int, rank: int) -> Pass | None:
    """Return a sketched pass with room for `rank`, or `None` if the source has nothing to sketch.

    It runs as the passes `before` did, so that their heads can be joined. Otherwise a function's runs
    forward: quantics trains mostly begin with their coarse bits, and heads from there show the inputs'
    features at every scale, while tails would have to hit them.
    """
    guide = call.source.guide(cap, rank)
    return guide and sketched_pass(call, guide, before[0].forward if before else call.source.needs_confirming)


def _after_sketch(call: Call, state: State, sketched: Pass | None) -> State:
    """Return `state` with the heads of a `sketched` pass added to those that it has."""
    if sketched is None:
        return state
    state = _after_pass(state, sketched, *state.before)
    # A product of sketches also pairs unlike tails. Such terms can outweigh all true ones by the root of the
    # tensor's size, which on a long chain leaves those in the round-off.
    distortion = max(MAX_UNDERESTIMATE, 2 ** min(sum(map(math.log2, call.source.shape)) / 2, 1000))
    blindness = distortion * max(sketched.residual, call.request.floor)
    return state._replace(sketch_rank=sketched.rank, sketch_blindness=blindness)


def _after_pass(state: State, latest: Pass, *others: Pass) -> State:
    """Return `state` with the heads of these passes as the next tails, and with `latest` counted."""
    rows = latest.sweep.rows if latest.forward else state.rows
    return state._replace(before=(latest, *others), passes=state.passes + 1, rows=rows)


def _may_skip(call: Call, history: History, reason: Decision) -> bool:
    """Return whether a sweep may go unmeasured for this `reason`.

    Before the first measurement each reason serves once. Later, measurements find the entries that the
    sweeps need, so every second sweep gets one. A black box is always measured, since a needless sweep
    would cost it far more calls.
    """
    if not call.source.samples_are_free:
        return False
    return reason not in history.skipped if history.facts is None else not history.skipped


def _least_tolerance(call: Call, noise: float) -> float:
    """Return the tolerance below which pivots would be spent on round-off or on this `noise`."""
    return max(call.request.floor, tolerances.PIVOT_OVER_NOISE * noise)
