"""The train of one refinement sweep, and all that is known of its error."""

import math
from functools import cached_property, partial

from rsi._base.arrays import epsilon
from rsi._base.scaling import ScaledCores
from rsi._engine.passes import Pass, Problem
from rsi._engine.request import Options
from rsi._error.estimate import Estimate, second_look
from rsi._error.laws import Proposal
from rsi._train.algebra import relative_distance
from rsi._train.rounding import Rounded, rounded, zeros_like

ROUNDING_SHARE, SWEEP_SHARE = 0.8, 0.2  # of rtol; the two errors add in squares, which leaves a margin
# What a sweep may miss, as a fraction of what rounding drops, on a full estimate and on a quick one.
# Part of it the SVD would drop too, so the result stays within about 1.2 times the SVD's error.
UNDER_ROUNDING, UNDER_ROUNDING_QUICK = 0.5, 0.75
POOR = 0.1  # an interpolant that misses this much may overshoot
CHEAP_RANK = 256  # up to here, more work is done on mere suspicion
AMPLIFICATION = 30  # the most by which interpolation is taken to enlarge round-off


class Candidate:
    """`swept`, to be rounded to at most rank `cap`. `missed_before` is the previous sweep's error."""

    def __init__(
        self, source: Problem, options: Options, swept: Pass, cap: int, missed_before: float
    ) -> None:
        self._rtol, self._floor, self._cap, self.rank = options.rtol, options.floor, cap, swept.rank
        self.result = Proposal(swept.train())
        # Without rtol the samples only decide on the headroom, which at large ranks is worth less effort.
        quick = source.is_product and self._rtol is None and self.rank > CHEAP_RANK
        self.estimate = Estimate(source, self.result, options.rng, quick)
        recheck = partial(Estimate, source, self.result, options.rng, quick=not quick, backwards=True)
        self._recheck = recheck if quick or not options.looks_twice else None
        # Samples cannot see an error on a few entries, but the sweep's own residual may.
        self.missed = max(self.estimate.error, swept.sweep.residual)

        self.allowed = SWEEP_SHARE * self._rtol if self._rtol else self._floor
        self.capped = self.rank > cap and self._rounded.dropped > (self._rtol or self._floor) * ROUNDING_SHARE
        if self.capped:
            fraction = UNDER_ROUNDING_QUICK if quick else UNDER_ROUNDING
            self.allowed = max(self.allowed, fraction * self._rounded.dropped)
        self.noisy = self._is_noise(missed_before)
        if options.looks_twice and (self.noisy or self.missed <= max(self.allowed, self._rtol or 0)):
            singular = Proposal(self._rounded.train)
            self.estimate = second_look(self.estimate, source, self.result, singular, options.rng)
            self.missed = max(self.missed, self.estimate.error)
            self.noisy = self._is_noise(missed_before)
        if self.noisy:
            self.allowed = max(self.missed, self.estimate.noise)

    def _is_noise(self, missed_before: float) -> bool:
        """Whether more is missed than allowed, and round-off is the cause."""
        if self.missed <= self.allowed:
            return False
        if self.missed <= missed_before / 2:  # not stalled
            return self.missed <= 2 * self.estimate.noise
        # A function's own round-off cannot be measured from outside, but it is a floor near epsilon.
        plateau = epsilon(self.result.train.cores[0]) ** (2 / 3)
        return self.missed <= max(AMPLIFICATION * self.estimate.noise, plateau)

    def agrees_with(self, train: ScaledCores | None) -> bool:
        if train is None or self.allowed > 1:
            return self.allowed > 1
        change = relative_distance(train, self.result.train)
        return change <= 3 * self.allowed or change <= AMPLIFICATION * max(self.estimate.noise, self._floor)

    def _round(self, rtol: float) -> Rounded:
        return rounded(self.result.train, self._cap, rtol, self.result.factors)

    @cached_property
    def _rounded(self) -> Rounded:
        return self._round(ROUNDING_SHARE * (self._rtol or self._floor))

    @cached_property
    def final(self) -> tuple[ScaledCores, float]:
        """The rounded train, and its estimated error."""
        if self.noisy and self.estimate.noise > 1.5:  # round-off is all there is
            return zeros_like(self.result.train.cores), 1.0
        if self.noisy and 2 * self.missed > (self._rtol or self._floor):
            train, dropped, round_off = self._round(min(2 * self.missed, 0.5))  # spend no rank on noise
        else:
            train, dropped, round_off = self._rounded
        if self.missed < POOR:
            error = math.hypot(self.missed, dropped, round_off)
            return train, self.estimate.with_noise(error) if self.noisy else error
        scale, error = self.estimate.best_scale(train)
        return train._replace(cores=[*train.cores[:-1], train.cores[-1] * scale]), max(error, dropped, POOR)

    def reported_error(self) -> float:
        """The error of `final`, once it has had a full set of samples and a look from each end."""
        error = self.final[1]
        if self._recheck is None or self.noisy or self.missed >= POOR:
            return error
        return max(error, math.hypot(self._recheck().error, self._rounded.dropped))
