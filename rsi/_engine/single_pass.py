"""The paper's method: one sweep on a sketch, which is made anew if its rank was too low.

The public functions are the steps of `iteration.Method`, which says what each is for. Pivots always go
down to round-off, since a sketch can make a large feature look small.
"""

import math
from itertools import repeat
from typing import cast

import numpy as np

from rsi._base.arrays import backend_of, epsilon
from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._engine import tolerances
from rsi._engine.call import Call
from rsi._engine.finishing import finished, including_round_off, is_unconfirmed_zero
from rsi._engine.measurement import (
    Measurement,
    candidate_of,
    round_off_in,
    sampled,
    searched,
    worst_entries,
)
from rsi._engine.noise import with_noise
from rsi._engine.passes import Pass, Plan, Swept, sketched_pass, sweep_back
from rsi._engine.policy import ACCEPT, CHEAP_RANK, GROW, MAX_AMPLIFICATION, Decision, StopReason
from rsi._engine.report import Outcome
from rsi._engine.request import Refine, ceiling
from rsi._engine.sketching import sketched_tails
from rsi._engine.start import Start
from rsi._engine.state import History, State
from rsi._engine.sweep import sweep, train_of
from rsi._engine.weighting import selecting
from rsi._sources.product import Product
from rsi._sources.source import Effort, Guide
from rsi._sources.trains import OfTrains
from rsi._steps import steps_scope
from rsi.sketches import Pivoted

# The first rank under rtol, unless the inputs' is higher. It spares several tries at tiny ranks.
FIRST_RANK = 24
# The share of rtol for the pass. All of its error is estimated, and only to a factor of about 3.
PASS_SHARE = 1 / 4
# Samples for that estimate. It takes many, as no exactly known rounding outweighs it.
MANY_SAMPLES = 1024
# The estimate is reported as it is, so a search must be well past its spread to replace it.
PASS_SCATTER = 6.0
# A map's passes go to and fro until its ranks stop growing, but no more than this many in one try.
MOST_PASSES = 7
# An error this far above the residual is one that the sketch did not show. It only picks the stop reason.
MAX_ERROR_OVER_RESIDUAL = 3e4


def begin(call: Call, start: Start) -> State:
    """Return the state after the search for peaks. A generous `max_rank` is not used until it is needed."""
    source, request = call.source, call.request
    limit = request.max_rank or ceiling(source.shape, source.like, source.input_rank)
    first = max(CHEAP_RANK, 4 * source.input_rank) if request.max_rank else max(FIRST_RANK, source.input_rank)
    survey, extra = source.survey(request.rng), call.known
    if survey.peaks is not None:
        extra = np.concatenate([extra, survey.peaks])
        call.log.record("search")
    return State(survey, Refine.max_sweeps, min(limit, first), limit, request.floor, extra)


def advance(call: Call, state: State, history: History) -> tuple[State, Swept]:
    """Return the new state and a sweep made afresh, in the way that suits the source and the sketch."""
    source, request = call.source, call.request
    is_pivoted = isinstance(request.sketch_as_given, Pivoted)
    with steps_scope(source.like, state.cap):
        if not isinstance(source, Product) and (is_pivoted or not request.sketch_is_named):
            swept, passes = _on_true_entries(call, state)
        else:
            ranks = source.ranks_within(state.cap)
            check_train("the pass", source.shape, ranks, itemsize(source.like), "lower max_rank")
            make, passes = (_on_pivoted_tails, 2) if is_pivoted else (_on_sketch, 1)
            swept = make(call, state, ranks, max(state.columns, _columns(call, ranks)))
    return state._replace(passes=state.passes + passes, rows=swept.made_by.sweep.rows), swept


def decide_unmeasured(call: Call, state: State, history: History, swept: Swept) -> Decision | None:
    """Return the decision if there is no `rtol`. The pass is then measured only for a report, or if zero."""
    if call.request.rtol is not None:
        return None
    is_cut_short = swept.rank >= state.cap and swept.residual > MAX_AMPLIFICATION * state.tolerance
    if is_cut_short and state.cap < state.limit:
        return GROW
    last = swept.train.cores[-1]
    return None if call.request.return_report or backend_of(last).peak(last) == 0 else ACCEPT


def measure(call: Call, state: State, history: History, swept: Swept) -> tuple[Measurement, float]:
    """Return the measurement of a pass, and its allowed error, which without `rtol` is any."""
    source, request = call.source, call.request
    at_noise = tolerances.error_at_noise(state.noise, source.shape)
    wanted = max(PASS_SHARE * request.rtol if request.rtol else request.floor, at_noise)
    cut = max(tolerances.per_bond(wanted, source.shape), epsilon(source.like))
    measurement = sampled(call, candidate_of(call, swept, state.cap, cut), MANY_SAMPLES)
    if measurement.error <= max(request.rtol or math.inf, at_noise):
        effort = Effort(
            sketch_may_hide=request.rtol is not None or request.sketch_is_named,
            is_thorough=bool(history.facts or history.skipped),  # this is not the first try
            has_hidden_errors=history.has_hidden_errors,
        )
        with_extra = call._replace(known=state.extra)  # a sketch takes in no indices, so they are all checked
        measurement = searched(with_extra, state.survey, measurement._replace(scatter=PASS_SCATTER), effort)
    return measurement, wanted if request.rtol else math.inf


def follow(call: Call, state: State, history: History, swept: Swept, decision: Decision) -> State:
    """Return the state for another try: above the noise, at twice the rank, or through the worst entries."""
    if history.measurement and not state.noise and (state := with_noise(call, state, swept)).noise:
        return state
    if decision.action == "grow":
        cap = min(state.limit, 2 * state.cap)  # each try starts afresh, so small steps would be wasted
        return state._replace(cap=cap, columns=cap if swept.rank < state.cap else 0)
    worst = [worst_entries(history.measurement, FIRST_RANK)] if history.measurement else []
    return state._replace(extra=np.concatenate([state.extra, *worst]))


def finish(call: Call, state: State, history: History, swept: Swept, decision: Decision) -> Outcome:
    """Return the train of the last pass. It is rounded only if it has met an `rtol`."""
    if decision == ACCEPT and call.request.rtol is not None:
        return finished(call, state, history, decision)
    error, reason = math.nan, call.request.limited_by(swept.rank >= state.cap)
    if history.measurement:
        error, cause = _error_and_cause(call, state, history.measurement, history.round_off, swept)
        reason = cause or decision.cause or reason
    return Outcome(swept.train, error, reason, state.passes, state.rows)


def _error_and_cause(
    call: Call, state: State, measurement: Measurement, round_off: float, swept: Swept
) -> tuple[float, StopReason | None]:
    """Return the error of an unrounded pass, and its cause: "zero", "round_off", "sketch" or `None`.

    `round_off` is that of the source's entries, or 0 if it has not been measured yet.
    """
    error, has_rank_to_spare = measurement.error, swept.rank < state.cap
    # 1. Nothing but zeros was found.
    if is_unconfirmed_zero(call, state, measurement, error):
        return 1.0, "zero"
    if error <= call.request.floor:
        return error, None

    # 2. Round-off explains an error of its own size. With rank to spare, it also explains a larger one.
    round_off = round_off or round_off_in(call, measurement)
    if error <= (MAX_AMPLIFICATION if has_rank_to_spare else 2) * round_off:
        return including_round_off(error, round_off), "round_off"

    # 3. The caller's sketch hid the error: the pass stopped early, or left out far less than is missing.
    is_hidden = has_rank_to_spare or error > MAX_ERROR_OVER_RESIDUAL * swept.residual
    return error, "sketch" if is_hidden and swept.is_sketched and call.request.sketch_is_named else None


def _of_trains(call: Call) -> OfTrains:
    """Return the source, which is a product or a map: a black box has nothing to sketch."""
    return cast(OfTrains, call.source)


def _columns(call: Call, ranks: list[int]) -> int:
    """Return the number of columns that the sketch needs for these `ranks`.

    The paper counts on each open site to multiply the rank. On sparse trains it need not, so under
    `rtol` the sketch is as wide as the rank.
    """
    if call.request.rtol is not None:
        return max(ranks)
    shape, open_sites = call.source.shape, call.request.open_sites
    opened = (math.prod(shape[bond : bond + open_sites - 1]) for bond in range(1, len(shape)))
    return max((-(-rank // size) for rank, size in zip(ranks[1:], opened, strict=False)), default=1)


def _on_sketch(call: Call, state: State, ranks: list[int], columns: int) -> Swept:
    """Return the paper's pass: one sweep from left to right, whose tails are a sketch of these `columns`."""
    source, request, chain = call.source, call.request, _of_trains(call).chain
    is_product = isinstance(source, Product)
    call.log.begin(f"sketch at rank {max(ranks)}")
    tails = sketched_tails(
        chain, chain.mirror, request.sketch, columns, request.rng, request.open_sites, is_product
    )
    select = selecting(request.selector, repeat(state.tolerance), source.like)
    result = sweep(chain, source.entries, tails, select, ranks, call.log.tick, is_last=True)
    train = train_of(result, source.entries, chain.mirror.origin(), source.shape[-1])
    call.log.record("sketch", result.ranks, result.residuals)
    return Swept(Pass(result, (), forward=True), train, is_sketched=True)


def _on_pivoted_tails(call: Call, state: State, ranks: list[int], columns: int) -> Swept:
    """Return a sweep on true entries, at the tails that a sketched pass from the other end has chosen."""
    guide = Guide(_of_trains(call).chain, call.source.entries, ranks, columns)
    before = sketched_pass(call, guide, forward=False)
    swept = sweep_back(call, [before], state.extra, Plan(state.cap, state.tolerance, share=1.0))
    return Swept(swept.made_by, swept.train, is_sketched=True)


def _on_true_entries(call: Call, state: State) -> tuple[Swept, int]:
    """Return a map's last sweep and the number of its passes. `func` of a sketch would mean nothing.

    After a pass over the inputs, sweeps go back and forth. Random columns make up for any rank that
    the pass before did not use.
    """
    source, rng = _of_trains(call), call.request.rng
    last, passes = sketched_pass(call, source.guide(state.cap), forward=True), 1
    while True:
        extra = [state.extra, source.fresh(rng), source.random(max(state.cap - last.rank, 0), rng)]
        swept = sweep_back(call, [last], np.concatenate(extra), Plan(state.cap, state.tolerance, share=1.0))
        last, passes = swept.made_by, passes + 1
        if last.forward and (call.request.rtol is None or not swept.has_grown or passes >= MOST_PASSES):
            # It counts as short of columns, since its tolerance is at round-off and cannot be tightened.
            return Swept(last, swept.train, column_limited_share=1.0), passes
