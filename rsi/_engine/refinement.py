"""The default route: a sketched pass, then sweeps on true entries, each on the heads of the one before."""

import math

import numpy as np

from rsi._base.arrays import epsilon
from rsi._engine import policy
from rsi._engine.arguments.options import Call, ceiling
from rsi._engine.arguments.start import Start
from rsi._engine.exact import form_whole
from rsi._engine.finishing import finish, with_strategies
from rsi._engine.policy import Decision, Facts
from rsi._engine.state import State, approximate, round_off, sample, search, stay_above_noise
from rsi._engine.sweeps import headroom, tolerances
from rsi._engine.sweeps.passes import COLUMN_SHARE, Heads, Interpolant, Plan, sketched_pass, sweep_back
from rsi._error.measurement import Measurement
from rsi._report import Method, Outcome
from rsi._sources.source import Effort, Exhausted
from rsi._steps import steps_scope

TIGHTENING = 3  # of the pivots' tolerance. A larger factor buys more rank than is needed
# The columns of a warm sweep: so many for each old pivot, and so many more. Ranks may grow by a fifth.
WARM_BREADTH = 1.5, 16


def refine(call: Call, start: Start, route: Method | None) -> Outcome:
    """Return the source's train. Unless a `route` is fixed, it is formed whole once that looks cheaper."""
    source, log = call.source, call.request.log
    state, distance = _begin(call, start)
    while True:
        rank = (
            headroom.likely_rank(state.before[0], state.cap, state.limit, state.tolerance)
            if state.before
            else 0
        )
        if policy.choose_route(route, source.is_cheap_to_form(rank)) == "exact":
            if outcome := form_whole(call):
                return with_strategies(call, state, outcome)
            route = "refined"
        try:
            result = _sweep(call, state)
            # The first tails may have shown nothing of the source's features.
            if not state.history and distance >= policy.NEAR:
                result = result._replace(grown_bonds=len(source.shape))
            facts = state.facts(call, result)
            if policy.suspects_noise(facts):
                stay_above_noise(call, state, result)
            if not (decision := policy.skip(facts, state.history, source.samples_are_free)):
                with steps_scope(source.like, facts.rank):
                    facts = _measure(call, state, facts, result)
                decision = policy.decide(facts, state.history)
        except Exhausted:
            log.note(policy.EXHAUSTED.action, policy.EXHAUSTED.why)
            return finish(call, state, start, policy.EXHAUSTED, "refined")
        log.note(decision.action, decision.why)
        state.history.append((facts, decision))
        if decision.is_final:
            return finish(call, state, start, decision, "refined")
        _follow(call, state, facts, decision)


def _begin(call: Call, start: Start) -> tuple[State, float]:
    """Return the state for the first sweep, and the source's distance from the tensor that gave its tails."""
    source, request = call.source, call.request
    highest = ceiling(source.shape, source.like, source.input_rank)
    cap, limit = headroom.caps(request.max_rank, call.options.refine.headroom, highest)
    tolerance = tolerances.first_tolerance(request.rtol, source.shape, call.floor)
    state = State(cap, limit, tolerance, start.indices, start.indices[:0], start.heads(source.chain))
    if start.slack and policy.may_start_warm(
        call.options.refine.max_sweeps, call.options.named_sketch is not None, source.samples_are_free
    ):
        _start_warm(call, state, start.slack)
        state.effort = start.effort
    else:
        _sketch(call, state, 0)
    if (survey := source.survey(request.rng)) is None:
        return state, 0.0
    request.log.record("search")
    state.extra = survey.peaks
    if state.sketch_rank and len(state.before) == 1:  # only the inputs have given tails so far
        state.random = headroom.lacking_columns(state.before[0])
    return state, survey.distance(start.train())


def _start_warm(call: Call, state: State, slack: float) -> None:
    """Prepare a first sweep that has no more columns, and no tighter a tolerance, than the last call needed.

    The searches stand in for a sketch. If they cannot, the inputs' own pivots join the columns, since
    nothing else shows a feature that is new in an input.
    """
    last = state.before[0].narrowed(WARM_BREADTH, call.request.rng)
    state.cap = min(max(state.cap, last.rank), state.limit)
    state.tolerance = max(slack * state.tolerance, call.floor)
    state.before, state.blindness = (last,), policy.UNSKETCHED
    if target := call.source.warm_target(state.cap):
        heads = sketched_pass(call, target, last.forward, "sketch" if target.columns else "search")
        state.hand_on(heads.pivots_alone(), last)
        state.sketch_rank, state.blindness = heads.rank if target.columns else 0, _blindness(call, heads)


def _sketch(call: Call, state: State, rank: int) -> None:
    """Add the heads of a sketched pass with room for `rank`, if the source has something to sketch.

    It runs as the passes before did, so that their heads can be joined. Otherwise a function's runs
    forward: quantics trains mostly begin with their coarse bits, and heads from there show the inputs'
    features at every scale, while tails would have to hit them.
    """
    source = call.source
    if target := source.sketch_target(state.cap, rank):
        heads = sketched_pass(
            call, target, state.before[0].forward if state.before else not source.is_multilinear
        )
        state.hand_on(heads, *state.before)
        state.sketch_rank, state.blindness = heads.rank, _blindness(call, heads)


def _blindness(call: Call, heads: Heads) -> float:
    """Return the size of the largest feature that a sketched pass may have left out.

    A product of sketches also pairs unlike tails. Such terms can outweigh all true ones by the root of the
    tensor's size, which on a long chain leaves those in the round-off.
    """
    distortion = 2 ** min(sum(map(math.log2, call.source.shape)) / 2, 1000)
    return float(max(policy.MAX_UNDERESTIMATE, distortion) * max(heads.residual, call.floor))


def _sweep(call: Call, state: State) -> Interpolant:
    """Return a sweep on true entries, against the direction of the last pass, and hand its heads on."""
    source, (_, max_rank, rng, _) = call.source, call.request
    random, state.random = state.random, 0
    if max_rank and state.before:
        state.cap, for_headroom = headroom.raised_cap(state.before[0], state.cap, state.limit, max_rank)
        random = max(random, for_headroom)
    extra = [state.known, source.fresh(rng), state.extra, source.random(random, rng)]
    # A sweep that goes unmeasured if it runs short of columns may as well use them all.
    may_skip = policy.may_skip(policy.WIDEN, state.history, source.samples_are_free)
    share = 1.0 if may_skip and state.blindness != policy.UNSKETCHED else COLUMN_SHARE
    # A cell's corners are tails in only one direction, so the cover is large from the second sweep on.
    thoroughness = Effort.THOROUGH.factor(state.before[0].rank, source.shape) if state.history else 1
    plan = Plan(
        state.cap, state.tolerance, tolerances.least_tolerance(call.floor, state.noise), share, thoroughness
    )
    result = sweep_back(call, state.before, np.concatenate(extra), plan)
    state.hand_on(result.heads)
    return result


def _measure(call: Call, state: State, facts: Facts, result: Interpolant) -> Facts:
    """Return the `facts` of a sweep after it is rounded, sampled and, if it may be accepted, searched."""
    source, (rtol, max_rank, rng, _), named = call.source, call.request, call.options.named_sketch is not None
    floor = tolerances.round_off(source.shape, epsilon(source.like))
    approximation = approximate(
        call, result, max_rank or state.limit, tolerances.ROUNDING_SHARE * rtol if rtol else floor
    )
    allowed = tolerances.allowance(
        rtol, approximation.rounded.dropped, approximation.rounded.is_capped, floor
    )
    facts = facts._replace(
        allowed=max(allowed, tolerances.error_at_noise(state.noise, source.shape)), noise=state.noise
    )

    measurement = Measurement(approximation, source.values, facts.allowed, rng)
    facts = sample(
        call, state, facts, measurement, policy.first_samples(facts, source.samples, source.is_multilinear)
    )
    if count := policy.more_samples(facts, source.samples, source.samples_are_free):
        facts = sample(call, state, facts, measurement, count)
    if policy.wants_search(facts, state.history, rtol is not None or named):
        state.effort = policy.effort(state.history, named or facts.sketch_may_hide, state.effort)
        facts = search(call, state, facts, measurement, state.effort)
    if facts.error > facts.allowed:
        state.measured = facts = facts._replace(noise=max(round_off(call, measurement), state.noise))
    return facts


def _follow(call: Call, state: State, facts: Facts, decision: Decision) -> None:
    """Prepare the sweep that `decision` asks for. The worst entries of a measured sweep become columns."""
    source = call.source
    if state.measurement and facts is state.measured:
        count = source.extra_columns
        if source.samples_are_free and policy.has_unexplained_errors(state.history):
            # Features were lost. Each may need an entry of its own, and samples meet only a few at a time.
            count *= 4
            if not state.measurement.searches:
                state.measurement.check(
                    *source.at_features(state.measurement, Effort.THOROUGH, call.request.rng)
                )
        state.extra = state.measurement.worst(max(count, facts.rank // 4))
    state.cap = min(state.limit, math.ceil(decision.growth * state.cap))
    usual = tolerances.first_tolerance(call.request.rtol, source.shape, call.floor)
    least = tolerances.least_tolerance(call.floor, state.noise)
    state.tolerance = min(state.tolerance, max(usual, least))  # a warm start's slack serves one sweep
    if decision.action == "sketch again":
        _sketch(call, state, 0 if decision == policy.START_COLD else 2 * max(state.sketch_rank, facts.rank))
    elif decision.action == "tighten":
        state.tolerance = max(state.tolerance / TIGHTENING, least)
