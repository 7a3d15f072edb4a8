"""Measure the sweeps of one call for the policy, and finish the last."""

import math
from contextlib import suppress

from rsi._base.arrays import epsilon
from rsi._base.scaling import ScaledCores
from rsi._engine import policy
from rsi._engine.candidate import MANY_SAMPLES, Candidate
from rsi._engine.passes import Swept
from rsi._engine.policy import Decision, Facts, StopReason
from rsi._engine.request import Request
from rsi._engine.trace import Log
from rsi._error.estimate import POOR
from rsi._sources.source import Exhausted, Source, Survey
from rsi._steps import steps_scope
from rsi._typing import HostArray


class Judge:
    """`known` are indices to check, and `limit` bounds the rank."""

    def __init__(
        self, source: Source, request: Request, log: Log, known: HostArray, limit: int, survey: Survey
    ) -> None:
        self._source, self._request, self._log = source, request, log
        self._known, self._limit, self._survey = known, limit, survey
        eps, root = epsilon(source.like), math.sqrt(max(len(source.shape) - 1, 1))  # bonds add in squares
        self._round_off = policy.round_off(source.shape, eps)
        self._cut = max(
            (policy.ROUNDING_SHARE * request.rtol if request.rtol else self._round_off) / root, eps
        )
        self._candidate: Candidate | None = None
        self._facts: Facts | None = None
        self._noise = 0.0
        self._excuses: list[Decision] = []  # of the sweeps since the last measurement
        self._is_wary = self._has_passed = self._has_hidden_errors = False

    @property
    def may_hurry(self) -> bool:
        """Whether the next sweep will go unmeasured if it runs short of columns."""
        return self._is_excused(policy.WIDEN)

    def _is_excused(self, reason: Decision) -> bool:
        """Return whether the next sweep may go unmeasured for this `reason`.

        Before the first measurement each reason serves once. Later, measurements find the entries that
        the sweeps need, so every second sweep gets one.
        """
        if not self._source.samples_are_free:
            return False
        if self._facts is None:
            return reason not in self._excuses
        return not self._excuses

    def hurried(self, swept: Swept, cap: int, sweeps_left: int) -> Decision | None:
        """Return why a sweep goes unmeasured, if it is unlikely to be the last."""
        reasons = {policy.WIDEN: swept.cramped and swept.found.rank < cap, policy.CONFIRM: swept.grown}
        valid = [each for each, holds in reasons.items() if holds and sweeps_left and self._is_excused(each)]
        self._excuses = [*self._excuses, valid[0]] if valid else []
        return valid[0] if valid else None

    def measure(self, swept: Swept, cap: int, unseen: float, noise: float, sweeps_left: int) -> Facts:
        """`unseen` is the residual of the last sketch, and `noise` what was found in the entries, or 0."""
        source, request, found, last = self._source, self._request, swept.found, self._facts
        rank, max_rank = found.rank, request.max_rank or self._limit
        is_settled = not swept.grown or (last is not None and last.missed <= last.allowed)
        is_promised = request.rtol is not None or request.sketch_is_named or rank <= policy.CHEAP_RANK
        with steps_scope(source.like, rank):
            candidate = Candidate(source, swept.train, found.forward, found.residual, request.rng, self._log)
            rounded = candidate.round(max_rank, self._cut)
            self._is_capped = rank > max_rank and max(rounded.drops) > self._cut
            allowed = policy.allowance(request.rtol, rounded.dropped, self._is_capped, self._round_off)
            self._noise = policy.ERROR_OVER_NOISE * noise * math.sqrt(len(source.shape))
            allowed = max(allowed, self._noise)
            is_clear = not source.needs_confirming and policy.CLEAR * found.residual < allowed
            candidate.estimate(source.samples // 2 if is_clear else source.samples)
            self._candidate = candidate
            is_near = found.residual < allowed < candidate.missed < policy.NEAR_MISS * allowed
            if is_near and source.samples_are_free:
                candidate.estimate(3 * source.samples)
            may_hide = policy.DISGUISE * unseen > allowed
            self._has_passed |= candidate.missed <= allowed
            is_whole = source.can_be_checked_whole(self._has_hidden_errors)
            if is_promised and candidate.missed <= allowed and (is_settled or not sweeps_left):
                candidate.search(
                    self._survey, self._known, may_hide or request.sketch_is_named, self._is_wary, is_whole
                )
            self._has_hidden_errors |= self._has_passed and candidate.missed > policy.DISGUISE * allowed
            is_partial = not is_whole and candidate.found > policy.UNEXPLAINED * found.residual
            self._is_wary |= candidate.missed > max(allowed, policy.DISGUISE * found.residual)
            self._facts = Facts(
                missed=candidate.missed,
                allowed=allowed,
                rank=rank,
                cap=cap,
                limit=self._limit,
                dropped=rounded.dropped,
                noise=max(noise, candidate.noise) if candidate.missed > allowed else 0.0,
                cramped=swept.cramped > 0,
                is_hidden=may_hide and candidate.found > 0,
                is_settled=is_settled,
                is_partial=is_partial,
                residual=found.residual,
                best=last and (last if policy.made_progress(last) else last.best),
                patience=max(source.plateau_rank, request.max_rank or 0),
                epsilon=epsilon(source.like),
                is_last=not sweeps_left,
            )
        return self._facts

    def worst(self) -> HostArray | None:
        """The last sweep's worst entries, if it was measured."""
        if self._excuses or not (self._candidate and self._facts):
            return None
        return self._candidate.worst(max(self._source.extra_columns, self._facts.rank // 4))

    def verdict(self, decision: Decision) -> tuple[ScaledCores, float, StopReason]:
        """The result, its error, and what limits that."""
        candidate, request, source = self._candidate, self._request, self._source
        if candidate is None:
            raise ValueError("max_evaluations is too few for one sweep through the points of start; raise it")
        by_rank: StopReason = "max_rank" if request.max_rank else "rank_ceiling"
        gave_up, cause = decision.action == "give up", decision.cause
        if not gave_up and self._noise and not self._is_capped:
            cause = (
                "noise" if candidate.missed > policy.highest_round_off(epsilon(source.like)) else "round_off"
            )
        with steps_scope(source.like, candidate.rank):
            if candidate.missed >= POOR and source.samples_are_free:
                candidate.estimate(MANY_SAMPLES)
            if gave_up:
                with suppress(Exhausted):
                    candidate.search(self._survey, self._known, is_unseen=True, is_wary=False, is_whole=False)
            train, error = candidate.result()
            if cause == "round_off":
                error = candidate.with_noise(error)
            if cause in ("round_off", "noise") and error > (request.rtol or 0.0):
                train, error = candidate.denoised()
        if candidate.is_zero and error == 0 and not source.confirms_zero(self._survey):
            return train, 1.0, "zero"
        return train, error, cause or (by_rank if self._is_capped or gave_up else "round_off")
