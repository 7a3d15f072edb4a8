"""The default: sweep, measure and decide, until rounding is what limits the error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import epsilon, steps_scope
from rsi._engine import policy
from rsi._engine.candidate import MANY_SAMPLES, Candidate
from rsi._engine.passes import Pass, Plan, Swept, sketched_pass, sweep_back
from rsi._engine.policy import Decision, Facts, StopReason, decide
from rsi._engine.report import Outcome
from rsi._engine.request import Refine, Request, ceiling
from rsi._engine.start import Start
from rsi._engine.trace import Log
from rsi._error.estimate import POOR
from rsi._sources.source import Exhausted, Source
from rsi._typing import Array

# From the rank that the sweeps are known to need, to a cheaper answer if there is one.
Shortcut: TypeAlias = Callable[[int], Outcome | None]


def refined(source: Source, request: Request, log: Log, start: Start, shortcut: Shortcut) -> Outcome:
    if outcome := shortcut(0):
        return outcome
    run = Refinement(source, request, log, start)
    try:
        for sweeps_left in reversed(range(run.refine.max_sweeps)):
            swept = run.sweep()
            decision = run.hurry(swept, sweeps_left) or decide(run.measure(swept, sweeps_left))
            log.decided(decision.action, decision.why)
            if decision.action in ("accept", "give up"):
                break
            if outcome := shortcut(swept.found.rank):
                return outcome
            run.follow(decision)
    except Exhausted:
        decision = Decision("give up", "the next step would pass max_evaluations", "max_evaluations")
        log.decided(decision.action, decision.why)
    return run.outcome(decision)


class Refinement:
    """The state between sweeps. What to do with it is for `policy.decide` to say."""

    def __init__(self, source: Source, request: Request, log: Log, start: Start) -> None:
        self._source, self._request, self._log, self._start = source, request, log, start
        self.refine, self._epsilon = request.refine or Refine(), epsilon(source.like)
        self._cap, self._limit = _caps(
            request, self.refine, ceiling(source.shape, source.like, source.input_rank)
        )
        self._root = math.sqrt(max(len(source.shape) - 1, 1))  # bonds add their errors in squares
        self._tolerance = max(policy.PIVOT_SHARE * (request.rtol or 0.0) / self._root, request.floor)

        self._before, self._unseen, self._passes, self._sweeps = start.passes(source.chain), 0.0, 0, 0
        self._rows: Sequence[Array] = ()
        if guide := source.guide(self._cap):
            # Quantics trains mostly begin with their coarse bits. Heads from there show a function its
            # inputs' features at every scale, while tails would have to hit them.
            forward = self._before[0].forward if self._before else source.needs_confirming
            sketched = sketched_pass(source, guide, request, log, forward)
            self._before, self._unseen = [sketched, *self._before], sketched.residual
            self._count(sketched)
        self._extra = source.search(request.rng)
        if self._extra is not None:
            log.record("search")
        self._candidate: Candidate | None = None
        self._facts: Facts | None = None
        self._may_hurry = source.samples_are_free

    def _count(self, found: Pass) -> None:
        self._passes, self._rows = self._passes + 1, found.sweep.rows if found.forward else self._rows

    def sweep(self) -> Swept:
        source, request = self._source, self._request
        extra = [
            self._start.indices,
            source.fresh(request.rng),
            *([] if self._extra is None else [self._extra]),
        ]
        plan = Plan(self._cap, self._tolerance, 1.0 if self._may_hurry else policy.CRAMPED)
        swept = sweep_back(source, request, self._log, self._before, np.concatenate(extra), plan)
        follows_true_entries = self._sweeps > 0 or self._start.earlier is not None
        self._is_steady = not source.needs_confirming or (follows_true_entries and not swept.grown)
        self._before, self._sweeps = [swept.found], self._sweeps + 1
        self._count(swept.found)
        return swept

    def hurry(self, swept: Swept, sweeps_left: int) -> Decision | None:
        """A sweep that is unlikely to be the last goes unmeasured, but not two in a row."""
        is_cramped = swept.cramped and swept.found.rank < self._cap
        hurries = self._may_hurry and sweeps_left > 0 and (is_cramped or not self._is_steady)
        self._may_hurry, self._is_measured = not hurries and self._source.samples_are_free, not hurries
        return None if not hurries else policy.WIDEN if is_cramped else policy.CONFIRM

    def measure(self, swept: Swept, sweeps_left: int) -> Facts:
        source, request, found, last = self._source, self._request, swept.found, self._facts
        rtol, max_rank, round_off = (
            request.rtol,
            request.max_rank or self._limit,
            policy.ROUND_OFF * self._epsilon,
        )
        with steps_scope(source.like, found.rank):
            candidate = Candidate(source, swept.train, found.forward, found.residual, request.rng, self._log)
            cut = max(policy.ROUNDING_SHARE * rtol / self._root, self._epsilon) if rtol else round_off
            rounded = candidate.round(max_rank, cut)
            candidate.estimate(source.samples)
            self._candidate, self._is_capped = candidate, found.rank > max_rank and max(rounded.drops) > cut
            allowed = policy.allowance(rtol, rounded.dropped, self._is_capped, round_off * self._root)

            is_settled = self._is_steady or (last is not None and last.missed <= last.allowed)
            if is_settled and source.needs_confirming and self._sweeps == 1 and self._start.train is not None:
                is_settled = candidate.distance(self._start.train) < policy.NEAR
            is_promised = rtol is not None or request.sketch_is_named or found.rank <= policy.CHEAP_RANK
            if is_promised and candidate.missed <= allowed and (is_settled or not sweeps_left):
                candidate.search(self._start.indices, request.sketch_is_named or self._unseen > allowed)
            self._facts = Facts(
                missed=candidate.missed,
                allowed=allowed,
                rank=found.rank,
                cap=self._cap,
                limit=self._limit,
                dropped=rounded.dropped,
                noise=candidate.noise if candidate.missed > allowed else 0.0,
                cramped=swept.cramped,
                is_settled=is_settled,
                residual=found.residual,
                best=last and (last if policy.made_progress(last) else last.best),
                patience=max(source.patience, request.max_rank or 0),
                epsilon=self._epsilon,
                is_last=not sweeps_left,
            )
        return self._facts

    def follow(self, decision: Decision) -> None:
        if self._is_measured and self._candidate:
            self._extra = self._candidate.worst(max(self._source.columns, self._before[0].rank // 4))
        if decision.action == "grow":
            self._cap = min(self._limit, 2 * self._cap if self._cap < 128 else math.ceil(1.5 * self._cap))
        if decision.action == "tighten":
            self._tolerance = max(self._tolerance / 3, self._request.floor)

    def outcome(self, decision: Decision) -> Outcome:
        candidate, request, source = self._candidate, self._request, self._source
        if candidate is None:
            raise ValueError(
                "max_evaluations is too few for one sweep through all the points of start; raise it"
            )
        by_rank: StopReason = "max_rank" if request.max_rank else "rank_ceiling"
        cause = decision.cause or (
            by_rank if self._is_capped or decision.action == "give up" else "round_off"
        )
        with steps_scope(source.like, self._before[0].rank):
            if candidate.missed >= POOR and source.samples_are_free:
                candidate.estimate(MANY_SAMPLES)
            if decision.action == "give up":
                with suppress(Exhausted):
                    candidate.search(self._start.indices, is_unseen=True)
            train, error = candidate.result()
            if decision.cause == "round_off":
                error = candidate.with_noise(error)
            if decision.cause in ("round_off", "noise") and error > (request.rtol or 0.0):
                train, error = candidate.denoised()
        if candidate.is_zero and error == 0 and not source.confirms_zero():
            error, cause = 1.0, "zero"
        return Outcome(train, error, cause, self._passes, self._rows, self._before[0])


def _caps(request: Request, refine: Refine, highest: int) -> tuple[int, int]:
    """The rank that sweeps may reach at first, and at most."""
    if request.max_rank is None:
        return highest, highest
    # Headroom is generous where it is cheap, since on long chains samples tend to miss part of the error.
    roomy = (
        math.ceil((refine.headroom or min(1.5, max(1.35, 308 / request.max_rank))) * request.max_rank) + 12
    )
    return roomy, max(roomy, min(max(policy.CHEAP_RANK, 3 * roomy), highest))
