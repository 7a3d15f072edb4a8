"""The default: sweep with rank to spare until rounding is what limits the error, then round."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rsi._algebra import relative_distance
from rsi._arrays import backend_of
from rsi._estimate import Estimate, Proposal, sample
from rsi._options import Options, Refine
from rsi._passes import Pass, Problem, sweep_back
from rsi._report import Outcome, StopReason
from rsi._rounding import Rounded, rounded, zeros_like
from rsi._scaling import ScaledCores
from rsi._typing import HostArray

FIRST_RANK = 24
EXTRA_COLUMNS = 32
ROUNDING_SHARE, SWEEP_SHARE = 0.8, 0.2  # of rtol; the errors add in squares, which leaves a margin
UNDER_ROUNDING = 0.5  # missing this fraction of what rounding drops adds 12% to the error
SKETCH_SLACK = 30  # a product of sketches has a larger rank than the product
CHEAP_RANK = 256


class Candidate:
    """The train of one sweep, and all that is known of its error."""

    def __init__(self, source: Problem, options: Options, swept: Pass, cap: int) -> None:
        self._options, self._cap, self.rank = options, cap, swept.rank
        self.result = Proposal(swept.train())
        self.estimate = Estimate(source, self.result, options.rng)
        # Samples cannot see an error on a few entries, but the sweep's own residual may.
        self.missed = max(self.estimate.error, swept.sweep.residual)

    def round(self, rtol: float) -> Rounded:
        return rounded(self.result.train, self._cap, rtol, self.result.factors)

    @cached_property
    def rounded(self) -> Rounded:
        return self.round(ROUNDING_SHARE * (self._options.rtol or self._options.floor))

    @cached_property
    def allowed(self) -> float:
        """What the sweep may miss."""
        under_rounding = UNDER_ROUNDING * self.rounded.dropped if self.rank > self._cap else 0.0
        share = SWEEP_SHARE * self._options.rtol if self._options.rtol else self._options.floor
        return max(share, under_rounding if under_rounding > 2 * share else 0.0)

    @cached_property
    def rescaled(self) -> tuple[ScaledCores, float]:
        """The rounded train and its error. A poor interpolant overshoots, so that is scaled back."""
        train, dropped, _ = self.rounded
        if self.missed < 0.1:
            return train, math.hypot(self.missed, dropped)
        scale, error = self.estimate.best_scale(train)
        return train._replace(cores=[*train.cores[:-1], train.cores[-1] * scale]), max(
            error, min(dropped, 1.0)
        )

    def finish(self, reason: StopReason) -> tuple[ScaledCores, float]:
        if reason == "round_off" and self.estimate.noise > 1.5:
            return zeros_like(self.result.train.cores), 1.0
        if reason == "round_off" and 2 * self.missed > (self._options.rtol or self._options.floor):
            train, dropped, _ = self.round(min(2 * self.missed, 0.5))  # spend no rank on noise
            return train, math.hypot(self.missed, dropped)
        return self.rescaled


def refined(
    source: Problem,
    options: Options,
    input_rank: int,
    sketch: Callable[[int, float], Pass] | None,
    give_up: Callable[[list[int]], bool] = lambda ranks: False,
    known: HostArray | None = None,
) -> Outcome | None:
    """Sweep, estimate and grow. Returns `None` once `give_up` says so of the ranks tried.

    `sketch(rank, rtol)` finds first pivots, and every sweep includes the indices `known`.
    """
    refine = options.refine or Refine()
    rank, limit = _working_ranks(options, refine, input_rank)
    cap = options.max_rank or limit
    tolerance = max(options.floor, (options.rtol or 0.0) / (100 * math.sqrt(len(source.shape))))
    ranks: list[int] = []
    swept, candidate, passes, rows, unexplained, doubts = None, None, 0, [], 0.0, 0

    reason: StopReason = "sweep_limit"
    for _ in range(refine.max_sweeps):
        ranks.append(rank)
        if give_up(ranks):
            return None
        if sketch is not None and (candidate is None or unexplained > candidate.allowed):
            swept, passes = sketch(rank, tolerance), passes + 1
            # Structure that the sketch had no rank for may be invisible to sweeps and samples alike.
            has_room = source.is_product and rank < min(limit, max(CHEAP_RANK, 4 * input_rank))
            unexplained = swept.sweep.residual / SKETCH_SLACK if has_room and swept.rank >= rank else 0.0
        extra = extra_indices(source, options, candidate, rank - (swept.rank if swept else 0), known)
        swept, passes = sweep_back(source, options, swept, extra, rank, tolerance), passes + 1
        rows = swept.sweep.rows if swept.forward else rows

        with backend_of(source.like).scope(source.like, swept.rank):
            previous, candidate = candidate, Candidate(source, options, swept, cap)
            missed, allowed = candidate.missed, candidate.allowed
            stalled = previous is not None and missed > previous.missed / 2
            if noisy := missed > allowed and missed <= (30 if stalled else 2) * candidate.estimate.noise:
                allowed = max(missed, candidate.estimate.noise)
            if missed <= allowed and unexplained <= allowed:
                # A map can have features that no input shows, so it must also stop changing.
                if (
                    source.is_product
                    or allowed > 1
                    or (previous and _change(previous, candidate) <= 3 * allowed)
                ):
                    capped = candidate.rank > cap or (options.rtol is None and candidate.rank == cap)
                    reason = "max_rank" if capped and not noisy else "round_off"
                    break
                if (doubts := doubts + 1) % 3:
                    continue
            if swept.rank < rank and unexplained <= allowed:
                tolerance = max(options.floor, tolerance / 30) if missed > allowed else tolerance
                continue
            hopeless = (
                options.max_rank is not None and rank >= max(cap, CHEAP_RANK) and candidate.rescaled[1] > 0.9
            )
            if rank == limit or hopeless:
                reason = "max_rank" if options.max_rank else "rank_ceiling"
                break
            rank = min(limit, 2 * rank if rank < 128 else math.ceil(1.5 * rank))

    assert candidate is not None
    with backend_of(source.like).scope(source.like, candidate.rank):
        return Outcome(*candidate.finish(reason), reason, passes, rows)


def _working_ranks(options: Options, refine: Refine, input_rank: int) -> tuple[int, int]:
    """The rank of the first sweep, and the most that any may have."""
    ceiling = options.ceiling(input_rank)
    first = max(FIRST_RANK, math.ceil(refine.headroom * input_rank) + 4)
    if options.max_rank is None:
        return min(first, ceiling), ceiling
    roomy = math.ceil(refine.headroom * options.max_rank) + 4
    limit = max(roomy, min(max(CHEAP_RANK, 3 * roomy), ceiling))
    return roomy if options.rtol is None else min(first, roomy), limit


def extra_indices(
    source: Problem, options: Options, candidate: Candidate | None, growth: int, known: HostArray | None
) -> HostArray:
    """Indices for a sweep to take in besides its pivots: the worst found so far, or fresh ones."""
    count = max(EXTRA_COLUMNS, growth)
    parts = [np.empty((0, len(source.shape)), np.intp) if known is None else known]
    if candidate is not None:
        parts.append(candidate.estimate.worst(count))
    elif not source.is_product:
        parts.append(sample(source.shape, source.proposals, count, options.rng))
    if not source.is_product:  # on a grid, the corners show any sign change between them
        parts.append(np.outer([0, 1], np.subtract(source.shape, 1)))
    return np.concatenate(parts)


def _change(previous: Candidate, candidate: Candidate) -> float:
    return relative_distance(previous.result.train, candidate.result.train)
