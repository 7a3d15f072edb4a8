"""The one loop of products, maps and black boxes: sweep, measure and decide, until a decision is final."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

from rsi._base.arrays import epsilon
from rsi._engine.call import Call
from rsi._engine.finishing import finished
from rsi._engine.measurement import Measurement, round_off_in
from rsi._engine.passes import Swept
from rsi._engine.policy import EXHAUSTED, MAX_UNDERESTIMATE, Decision, Facts, decide, made_progress
from rsi._engine.report import Outcome
from rsi._engine.start import Start
from rsi._engine.state import History, State
from rsi._sources.source import Exhausted
from rsi._steps import steps_scope

# An error that a search finds this far above the sweep's residual is one that the sweep never saw.
# Interpolation alone enlarges the residual up to about tenfold.
SEARCH_OVER_RESIDUAL = 10

# From the state of the sweeps, or `None` before they begin, to a cheaper answer if there is one.
Shortcut: TypeAlias = Callable[[State | None], Outcome | None]


class Method(Protocol):
    """The steps of the loop. The modules `refinement` and `single_pass` each provide them."""

    def begin(self, call: Call, start: Start) -> State:
        """Return the state for the first sweep."""

    def advance(self, call: Call, state: State, history: History) -> tuple[State, Swept]:
        """Make one sweep. Return the state after it, and the sweep."""

    def decide_unmeasured(self, call: Call, state: State, history: History, swept: Swept) -> Decision | None:
        """Return the decision on a sweep that need not be measured, or else `None`."""

    def measure(self, call: Call, state: State, history: History, swept: Swept) -> tuple[Measurement, float]:
        """Return the measurement of a sweep, and the error that is allowed for it."""

    def follow(self, call: Call, state: State, history: History, swept: Swept, decision: Decision) -> State:
        """Return the state for the next sweep, after a decision that is not final."""

    def finish(self, call: Call, state: State, history: History, swept: Swept, decision: Decision) -> Outcome:
        """Return the result, after a final decision."""


def iterated(call: Call, method: Method, start: Start, shortcut: Shortcut) -> Outcome:
    """Return the result of `method`, or that of `shortcut` as soon as it offers one."""
    if outcome := shortcut(None):
        return outcome
    state, history = method.begin(call, start), History()
    while not (outcome := shortcut(state)):
        try:
            state, swept = method.advance(call, state._replace(sweeps_left=state.sweeps_left - 1), history)
            decision, history = _decided(call, method, state, history, swept)
        except Exhausted:
            call.log.decided(EXHAUSTED.action, EXHAUSTED.why)
            return finished(call, state, history, EXHAUSTED)
        call.log.decided(decision.action, decision.why)
        if decision.is_final:
            return method.finish(call, state, history, swept, decision)
        state = method.follow(call, state, history, swept, decision)
        history = history._replace(sweeps=history.sweeps + 1)
    return outcome


def _decided(
    call: Call, method: Method, state: State, history: History, swept: Swept
) -> tuple[Decision, History]:
    """Return the decision on a sweep, and the history with that sweep in it."""
    if decision := method.decide_unmeasured(call, state, history, swept):
        return decision, history._replace(skipped=(*history.skipped, decision))
    with steps_scope(call.source.like, swept.rank):
        measurement, allowed = method.measure(call, state, history, swept)
        round_off = round_off_in(call, measurement) if measurement.error > allowed else 0.0
    facts = _facts(call, state, history, swept, measurement, allowed)
    facts = facts._replace(noise=max(round_off, state.noise))
    has_passed = history.has_passed_samples or max(measurement.sample.error, facts.residual) <= allowed
    is_hidden = has_passed and facts.error > MAX_UNDERESTIMATE * allowed
    is_unexplained = facts.error > max(allowed, MAX_UNDERESTIMATE * facts.residual)
    return decide(facts), History(
        measurement,
        facts,
        round_off,
        sweeps=history.sweeps,
        has_passed_samples=has_passed,
        has_hidden_errors=history.has_hidden_errors or is_hidden,
        has_unexplained_errors=history.has_unexplained_errors or is_unexplained,
    )


def _facts(
    call: Call, state: State, history: History, swept: Swept, measurement: Measurement, allowed: float
) -> Facts:
    """Return all that the policy needs to know of a measured sweep, but for the noise."""
    earlier, residual = history.facts, swept.residual
    return Facts(
        error=measurement.error,
        allowed=allowed,
        rank=swept.rank,
        cap=state.cap,
        limit=state.limit,
        dropped=measurement.candidate.rounded.dropped,
        residual=residual,
        is_column_limited=swept.column_limited_share > 0,
        is_sketched=swept.is_sketched,
        is_missed_by_sketch=measurement.search_error > 0 and state.sketch_may_hide(allowed),
        is_lower_bound=measurement.search_error > SEARCH_OVER_RESIDUAL * residual
        and not measurement.is_exhaustive,
        is_confirmed=not swept.has_grown or history.has_met_tolerance,
        is_last=not state.sweeps_left,
        is_out_of_evaluations=measurement.is_out_of_evaluations,
        reference=earlier and (earlier if made_progress(earlier) else earlier.reference),
        plateau_rank=max(call.source.plateau_rank, call.request.max_rank or 0),
        epsilon=epsilon(call.source.like),
    )
