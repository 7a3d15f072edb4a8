"""The paper's single pass, repeated at growing rank only if an `rtol` asks for it."""

import math

from rsi._base.arrays import backend_of
from rsi._base.scaling import ScaledCores
from rsi._engine.candidate import AMPLIFICATION
from rsi._engine.passes import extra_indices, first_pivots, sweep_back
from rsi._engine.refinement import FIRST_RANK
from rsi._engine.report import Outcome, StopReason
from rsi._engine.request import Options
from rsi._engine.sketching import sketched_pass
from rsi._engine.sweep import Sweep
from rsi._error.estimate import Estimate, second_look
from rsi._error.laws import Proposal
from rsi._sources.inputs import Map, Product
from rsi._train.algebra import relative_distance
from rsi._train.rounding import rounded

SHARE = 1 / 4  # of rtol for the pass, since its estimate is only good to a factor of about 3


def single_pass(source: Product | Map, options: Options, input_rank: int) -> Outcome:
    limit = options.max_rank or options.ceiling(input_rank)
    rank, passes = options.max_rank or min(limit, max(FIRST_RANK, input_rank)), 0
    before: ScaledCores | None = None
    while True:
        with backend_of(source.like).scope(source.like, rank):
            swept, count = _one_pass(source, options, rank)
            passes += count
            full = max(core.shape[2] for core in swept.train.cores) >= rank
            reason: StopReason = (
                "round_off" if not full else "max_rank" if options.max_rank else "rank_ceiling"
            )
            if options.rtol is None and not options.return_report:
                return Outcome(swept.train, math.nan, reason)

            result = Proposal(swept.train)
            estimate = Estimate(source, result, options.rng, backwards=not options.looks_twice)
            if options.looks_twice and estimate.error <= (options.rtol or math.inf):
                estimate = second_look(estimate, source, result, result.singular, options.rng)
            error = max(estimate.error, swept.residual)
            if options.rtol is None:
                error = error if full or error <= options.floor else estimate.with_noise(error)
                return Outcome(swept.train, error, reason, passes, swept.rows)
            allowed = SHARE * options.rtol
            noise = (2 if full else AMPLIFICATION) * estimate.noise if error > allowed else 0.0
            # A kink of a map that is misplaced by a point escapes samples, but seldom two passes.
            if error <= max(allowed, noise) and not source.is_product:
                if before is None:
                    before = swept.train
                    continue
                error, before = max(error, relative_distance(before, swept.train) / 2), swept.train
            if error <= allowed:
                # The pivots went on to round-off, as a sketch may make a large feature look small.
                train, dropped, _ = rounded(swept.train, None, allowed, result.factors)
                return Outcome(train, math.hypot(error, dropped), reason, passes, swept.rows)
            if error <= noise:
                return Outcome(swept.train, estimate.with_noise(error), "round_off", passes, swept.rows)
            if rank == limit:
                return Outcome(swept.train, error, reason, passes, swept.rows)
        rank = min(limit, 2 * rank)


def _one_pass(source: Product | Map, options: Options, rank: int) -> tuple[Sweep, int]:
    """The sweep, and the number of passes over the sites that it took."""
    if source.is_product or options.sketch_is_named:
        return sketched_pass(source, options, options.selector, rank, options.floor), 1
    found = first_pivots(source, options, rank)
    extra = extra_indices(source, options, None, None, rank, None)
    return sweep_back(source, options, found, extra, rank).sweep, found.passes + 1
