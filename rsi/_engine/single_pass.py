"""The paper's method: one sweep on a sketch, which is made anew if its rank was too low.

Pivots always go down to round-off, since a sketch can make a large feature look small.
"""

import math
from typing import cast

import numpy as np

from rsi._base.arrays import backend_of
from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._engine import policy
from rsi._engine.arguments.options import Call, ceiling
from rsi._engine.arguments.start import Start
from rsi._engine.finishing import finish, finish_unrounded
from rsi._engine.policy import Facts
from rsi._engine.state import State, approximate, round_off, sample, search, stay_above_noise
from rsi._engine.sweeps import tolerances
from rsi._engine.sweeps.dispatch import plain_sweep
from rsi._engine.sweeps.passes import Heads, Interpolant, Plan
from rsi._engine.sweeps.sketching import sketched_tails
from rsi._engine.sweeps.sweep import train_of
from rsi._engine.sweeps.variants import on_pivoted_tails, on_true_entries
from rsi._error.measurement import SCATTER, Measurement
from rsi._report import Outcome
from rsi._sources.source import Effort, SketchTarget
from rsi._sources.trains import OfTrains
from rsi._steps import steps_scope
from rsi.sketches import Pivoted

FIRST_RANK = 24  # under rtol, unless the inputs' is higher. It spares several tries at tiny ranks
PASS_SHARE = 1 / 4  # of rtol. All of the pass's error is estimated, and only to a factor of about 3
MANY_SAMPLES = 1024  # for that estimate, as no exactly known rounding outweighs it


def paper_pass(call: Call, ranks: list[int], columns: int, tolerance: float) -> Interpolant:
    """Return the paper's algorithm: sketch all tails from the right, then interpolate from the left."""
    source, options, (_, _, rng, log) = cast(OfTrains, call.source), call.options, call.request
    chain = source.chain
    log.begin(f"sketch at rank {max(ranks)}")
    tails = sketched_tails(
        chain, chain.mirror, options.sketch, columns, rng, options.open_sites, source.is_multilinear
    )
    skeleton = plain_sweep(call, tails, ranks, tolerance)
    log.record("sketch", skeleton.ranks, skeleton.residuals)
    train = train_of(skeleton, source.entries, chain.mirror.origin(), source.shape[-1])
    return Interpolant(train, Heads.of(skeleton, (), forward=True))


def single_pass(call: Call, start: Start) -> Outcome:
    """Return the first pass that is good enough. Each retry starts afresh."""
    source, (rtol, _, _, log), named = call.source, call.request, call.options.named_sketch
    is_sketched = source.is_multilinear or not (named is None or isinstance(named, Pivoted))
    state, columns = _begin(call, start), 0
    while True:
        with steps_scope(source.like, state.cap):
            result = _pass(call, state, columns, is_sketched)
        state.rows, facts, last = (
            result.heads.rows,
            state.facts(call, result)._replace(grown_bonds=0),
            result.train.cores[-1],
        )
        decision = (
            None
            if rtol
            else policy.skip_retry(
                facts, state.tolerance, log.is_recording or not backend_of(last).peak(last)
            )
        )
        if decision is None:
            with steps_scope(source.like, facts.rank):
                facts = _measure(call, state, facts, result)
            decision = policy.decide_retry(facts, state.history, is_sketched)
        log.note(decision.action, decision.why)
        state.history.append((facts, decision))
        if decision == policy.ACCEPT and rtol:
            return finish(call, state, start, decision, "single pass")
        if decision.is_final:
            return finish_unrounded(call, state, start, result.train, is_sketched and named is not None)

        # Try again: above the noise, at twice the rank, or through the worst entries.
        if state.measurement and not state.noise:
            stay_above_noise(call, state, result)
            if state.noise:
                continue
        if decision.action == "grow":
            state.cap = min(state.limit, 2 * state.cap)
            columns = state.cap if facts.rank < facts.cap else 0
        elif state.measurement:
            state.known = np.concatenate([state.known, state.measurement.worst(FIRST_RANK)])


def _begin(call: Call, start: Start) -> State:
    """Return the state after the search for peaks. A generous `max_rank` is not used until it is needed."""
    source, (_, max_rank, rng, log), known = call.source, call.request, start.indices
    limit = max_rank or ceiling(source.shape, source.like, source.input_rank)
    first = max(policy.CHEAP_RANK, 4 * source.input_rank) if max_rank else max(FIRST_RANK, source.input_rank)
    if survey := source.survey(rng):
        known = np.concatenate([known, survey.peaks])
        log.record("search")
    return State(min(limit, first), limit, call.floor, known, known[:0])


def _pass(call: Call, state: State, columns: int, is_sketched: bool) -> Interpolant:
    """Return a pass at the state's cap, in the variant that suits the source and the sketch."""
    source, plan = cast(OfTrains, call.source), Plan(state.cap, state.tolerance, state.tolerance, share=1.0)
    if not is_sketched:
        return on_true_entries(call, source.sketch_target(state.cap), state.known, plan)
    ranks = source.ranks_within(state.cap)
    check_train("the pass", source.shape, ranks, itemsize(source.like), "lower max_rank")
    columns = max(columns, _columns(call, ranks))
    if isinstance(call.options.named_sketch, Pivoted):
        return on_pivoted_tails(
            call,
            SketchTarget(source.chain, source.entries, ranks, columns, source.factors),
            state.known,
            plan,
        )
    return paper_pass(call, ranks, columns, state.tolerance)


def _columns(call: Call, ranks: list[int]) -> int:
    """Return the number of columns that the sketch needs for these `ranks`.

    The paper counts on each open site to multiply the rank. On sparse trains it need not, so under
    `rtol` the sketch is as wide as the rank.
    """
    if call.request.rtol is not None:
        return max(ranks)
    shape, open_sites = call.source.shape, call.options.open_sites
    opened = (math.prod(shape[bond : bond + open_sites - 1]) for bond in range(1, len(shape)))
    return max((-(-rank // size) for rank, size in zip(ranks[1:], opened, strict=False)), default=1)


def _measure(call: Call, state: State, facts: Facts, result: Interpolant) -> Facts:
    """Return the `facts` of a pass after it is sampled and searched. Without `rtol`, any error is allowed."""
    source, (rtol, _, rng, _) = call.source, call.request
    at_noise = tolerances.error_at_noise(state.noise, source.shape)
    wanted = max(PASS_SHARE * rtol if rtol else call.floor, at_noise)
    # The estimate is reported as it is, so a search must be well past its spread to replace it.
    measurement = Measurement(
        approximate(call, result, state.cap, wanted), source.values, wanted, rng, 3 * SCATTER
    )
    facts = facts._replace(allowed=wanted if rtol else math.inf, noise=state.noise)
    facts = sample(call, state, facts, measurement, MANY_SAMPLES)
    if facts.error <= max(rtol or math.inf, at_noise):
        effort = policy.effort(state.history, rtol is not None or call.options.named_sketch is not None)
        facts = search(
            call, state, facts, measurement, max(effort, Effort.THOROUGH) if state.history else effort
        )
    if facts.error > min(facts.allowed, call.floor if not rtol else math.inf):
        state.measured = facts = facts._replace(noise=max(round_off(call, measurement), state.noise))
    return facts
