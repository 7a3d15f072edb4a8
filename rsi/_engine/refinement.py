"""The default: sweep, measure and decide, until rounding is what limits the error."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rsi._engine import policy
from rsi._engine.judge import Judge
from rsi._engine.noise import noise_level
from rsi._engine.passes import Pass, Plan, Swept, sketched_pass, sweep_back
from rsi._engine.policy import Decision, decide
from rsi._engine.report import Outcome
from rsi._engine.request import Refine, Request, ceiling
from rsi._engine.start import Start
from rsi._engine.trace import Log
from rsi._sources.source import Exhausted, Guide, Source
from rsi._typing import Array, HostArray

# From the rank that the sweeps are likely to need, to a cheaper answer if there is one.
Shortcut: TypeAlias = Callable[[float], Outcome | None]


def refined(source: Source, request: Request, log: Log, start: Start, shortcut: Shortcut) -> Outcome:
    if outcome := shortcut(0):
        return outcome
    sweeps = Sweeps(source, request, log, start)
    judge = Judge(source, request, log, start.indices, sweeps.limit, sweeps.survey)
    try:
        for left in reversed(range((request.refine or Refine()).max_sweeps)):
            if outcome := shortcut(sweeps.likely_rank()):
                return outcome
            swept = sweeps.sweep(will_be_measured=not judge.may_hurry)
            decision = judge.hurried(swept, sweeps.cap, left) or decide(
                judge.measure(swept, sweeps.cap, sweeps.unseen, sweeps.noise, left)
            )
            log.decided(decision.action, decision.why)
            if decision.action in ("accept", "give up"):
                break
            sweeps.follow(decision, judge.worst())
    except Exhausted:
        decision = Decision("give up", "the next step would pass max_evaluations", "max_evaluations")
        log.decided(decision.action, decision.why)
    train, error, reason = judge.verdict(decision)
    is_helped = len(start.indices) > 0 or start.train is not None
    may_be_incomplete = sweeps.survey.may_be_incomplete and not source.confirms_zero(sweeps.survey)
    if decision.action == "accept" and may_be_incomplete and not is_helped:
        reason = "zero"
    return Outcome(train, error, reason, sweeps.passes, sweeps.rows, sweeps.before[0])


class Sweeps:
    """What one sweep hands to the next. It begins with the sketched pass and the search for peaks."""

    def __init__(self, source: Source, request: Request, log: Log, start: Start) -> None:
        self._source, self._request, self._log, self._known = source, request, log, start.indices
        highest = ceiling(source.shape, source.like, source.input_rank)
        headroom = (request.refine or Refine()).headroom
        self.cap, self.limit = policy.caps(request.max_rank, headroom, highest)
        self._tolerance = max(
            policy.PIVOT_SHARE * (request.rtol or 0) / math.sqrt(len(source.shape)), request.floor
        )
        self.before, self.unseen, self.passes = start.passes(source.chain), 0.0, 0
        self.noise = 0.0  # in the source's entries, once it has been found
        self.rows: Sequence[Array] = ()  # of the last pass from left to right

        if guide := source.guide(self.cap):
            self._sketch(guide)
        self.survey = source.survey(request.rng)
        self._extra = self.survey.peaks
        self._has_precedent = self.survey.distance(start.train) < policy.NEAR
        if self._extra is not None:
            log.record("search")

    def _sketch(self, guide: Guide) -> None:
        # Quantics trains mostly begin with their coarse bits. Heads from there show a function its
        # inputs' features at every scale, while tails would have to hit them.
        forward = self.before[0].forward if self.before else self._source.needs_confirming
        found = sketched_pass(self._source, guide, self._request, self._log, forward)
        self._keep(found, *self.before)
        self.unseen, self._sketch_rank = found.residual, found.rank

    def _keep(self, *passes: Pass) -> None:
        self.before, self.passes = list(passes), self.passes + 1
        self.rows = passes[0].sweep.rows if passes[0].forward else self.rows

    def likely_rank(self) -> float:
        if not self.before:
            return 0
        if max(self.before[0].sweep.residuals, default=0) > policy.INCOMPRESSIBLE:
            return min(self.limit, policy.CHEAP_RANK)  # the cap would grow as long as rank is cheap
        return min(
            self.cap, policy.likely_rank(self.before[0].rank, self.before[0].residual, self._tolerance)
        )

    def sweep(self, will_be_measured: bool) -> Swept:
        source, request = self._source, self._request
        named = self._known, source.fresh(request.rng), self._extra, self._more_headroom()
        extra = [each for each in named if each is not None]
        slack = policy.PIVOT_SLACK if self._tolerance > self._floor else 1.0
        plan = Plan(self.cap, self._tolerance, policy.CRAMPED if will_be_measured else 1.0, slack)
        swept = sweep_back(source, request, self._log, self.before, np.concatenate(extra), plan)
        self._keep(swept.found)
        self._measure_noise(swept)
        is_new, self._has_precedent = swept.grown or not self._has_precedent, True
        return swept._replace(grown=is_new and source.needs_confirming)

    def _more_headroom(self) -> HostArray | None:
        """Raise the cap if the last pass saw a slowly falling spectrum. Return indices for more columns."""
        max_rank = self._request.max_rank
        if not (max_rank and self.before):
            return None
        wanted = policy.cap_with(policy.headroom_for(self.before[0].power), max_rank)
        columns = max((len(each.weights) for each in self.before[0].columns), default=0)
        self.cap, count = policy.cap_and_columns(self.cap, min(wanted, self.limit), columns)
        return self._source.random(count, self._request.rng) if count else None

    def _measure_noise(self, swept: Swept) -> None:
        """Keep the pivots' tolerance above the noise, if that is why many bonds ran short of columns."""
        found = swept.found
        if not self.noise and swept.cramped >= policy.NOISY_SHARE and found.rank < self.cap:
            self.noise = noise_level(self._source, self._request, swept.train, found.forward, self._tolerance)
            self._tolerance = max(self._tolerance, self._floor)

    @property
    def _floor(self) -> float:
        return max(self._request.floor, policy.PIVOT_OVER_NOISE * self.noise)

    def follow(self, decision: Decision, worst: HostArray | None) -> None:
        self._extra = self._extra if worst is None else worst
        self.cap = min(self.limit, math.ceil(decision.growth * self.cap))
        if decision.action == "sketch again":
            rank = 2 * max(self._sketch_rank, self.before[0].rank)
            if guide := self._source.guide(self.cap, rank):
                self._sketch(guide)
        if decision.action == "tighten":
            self._tolerance = max(self._tolerance / 3, self._floor)
