"""The paper's single pass, repeated at growing rank only if an `rtol` asks for it."""

import math

from rsi._arrays import backend_of
from rsi._estimate import Estimate, Proposal
from rsi._options import Options
from rsi._passes import first_pivots, sweep_back
from rsi._refinement import FIRST_RANK, extra_indices
from rsi._report import Outcome, StopReason
from rsi._sketching import sketched_pass
from rsi._sources import Map, Product
from rsi._sweep import Sweep

MARGIN = 3  # the estimate of an unrefined error is only good to about this factor


def single_pass(source: Product | Map, options: Options, input_rank: int) -> Outcome:
    limit = options.max_rank or options.ceiling(input_rank)
    rank = options.max_rank or min(limit, max(FIRST_RANK, input_rank))
    tolerance, passes = max(options.floor, (options.rtol or 0.0) / 100), 0
    while True:
        with backend_of(source.like).scope(source.like, rank):
            swept, count = _one_pass(source, options, rank, tolerance)
            passes += count
            full = max(core.shape[2] for core in swept.train.cores) >= rank
            reason: StopReason = (
                "round_off" if not full else "max_rank" if options.max_rank else "rank_ceiling"
            )
            if options.rtol is None and not options.return_report:
                return Outcome(swept.train, math.nan, reason)

            estimate = Estimate(source, Proposal(swept.train), options.rng)
            outcome = Outcome(swept.train, max(estimate.error, swept.residual), reason, passes, swept.rows)
            if options.rtol is None or outcome.error <= options.rtol / MARGIN:
                return outcome
            if outcome.error <= 2 * estimate.noise:
                return outcome._replace(stop_reason="round_off")
        if rank == limit and (full or tolerance == options.floor):
            return outcome
        rank = min(limit, 2 * rank)
        tolerance = tolerance if full else max(options.floor, tolerance / 100)


def _one_pass(source: Product | Map, options: Options, rank: int, tolerance: float) -> tuple[Sweep, int]:
    """The sweep, and the number of passes that it took."""
    if source.is_product or options.sketch_is_named:
        options.progress.stage(f"pass at rank {rank}")
        arguments = options.open_sites, options.rng, options.progress.tick
        return sketched_pass(source, options.sketch, options.selector, rank, tolerance, *arguments), 1
    scouted = first_pivots(source, options, rank, tolerance)
    extra = extra_indices(source, options, None, rank, None)
    return sweep_back(source, options, scouted, extra, rank, tolerance).sweep, 2
