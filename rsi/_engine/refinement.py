"""The default: sweep with rank to spare until rounding is what limits the error, then round."""

import math
from collections.abc import Callable, Sequence

from rsi._base.arrays import backend_of
from rsi._base.scaling import ScaledCores
from rsi._engine.candidate import CHEAP_RANK, Candidate
from rsi._engine.passes import Pass, Problem, extra_indices, sweep_back
from rsi._engine.report import Outcome, StopReason
from rsi._engine.request import Options, Refine
from rsi._typing import Array, HostArray

FIRST_RANK = 24
SKETCH_SLACK = 30  # a product of sketches has a larger rank than the product
HOPELESS = 0.9  # an error that shows a spectrum too flat for any headroom to help


def refined(
    source: Problem,
    options: Options,
    input_rank: int,
    sketch: Callable[[int], Pass] | None,
    shortcut: Callable[[list[int]], Outcome | None] = lambda ranks: None,
    known: HostArray | None = None,
) -> Outcome:
    """Sweep, estimate and grow, unless `shortcut` has an answer for the ranks tried and about to be.

    `sketch(rank)` finds first pivots, and every sweep takes in the indices `known`.
    """
    refine = options.refine or Refine()
    rank, limit = _working_ranks(options, refine, input_rank)
    swept: Pass | None = None
    candidate: Candidate | None = None
    before: ScaledCores | None = None
    rows: Sequence[Array] = ()
    tried, passes, doubts, unseen, resketch = [], 0, 0, 0.0, True

    reason: StopReason = "sweep_limit"
    for _ in range(refine.max_sweeps):
        tried.append(rank)
        if outcome := shortcut(tried):
            return outcome
        if resketch and sketch is not None:
            # What the sketch had no rank for may be invisible to sweeps and samples alike.
            wary = rank < min(limit, max(CHEAP_RANK, 4 * input_rank * (options.rtol is not None)))
            swept = sketch(rank if wary else math.ceil(rank / _headroom(refine, rank)))
            unseen = swept.unseen / SKETCH_SLACK if wary else 0.0
            passes, before = passes + swept.passes, None if source.is_product else swept.train()

        extra = extra_indices(source, options, candidate.estimate if candidate else None, swept, rank, known)
        swept = sweep_back(source, options, swept, extra, rank)
        passes, rows = passes + 1, swept.sweep.rows if swept.forward else rows

        with backend_of(source.like).scope(source.like, swept.rank):
            missed_before = candidate.missed if candidate else math.inf
            candidate = Candidate(source, options, swept, options.max_rank or limit, missed_before)
            resketch = unseen > candidate.allowed
            if candidate.missed <= candidate.allowed and not resketch:
                # A map can have features that no input shows, so it must also stop changing.
                if source.is_product or candidate.agrees_with(before):
                    reason = "max_rank" if candidate.capped and not candidate.noisy else "round_off"
                    break
                doubts += 1
            before = candidate.result.train

            # More rank is no cure while some is unused, and a doubt first gets two more sweeps.
            if not resketch and (swept.rank < rank or (candidate.missed <= candidate.allowed and doubts % 3)):
                continue
            if rank == limit or (candidate.capped and rank >= CHEAP_RANK and candidate.final[1] > HOPELESS):
                reason = "max_rank" if options.max_rank else "rank_ceiling"
                break
            rank = min(limit, 2 * rank if rank < 128 else math.ceil(1.5 * rank))

    assert candidate is not None
    with backend_of(source.like).scope(source.like, candidate.rank):
        error = candidate.reported_error() if options.return_report else candidate.final[1]
        return Outcome(candidate.final[0], error, reason, passes, rows)


def _headroom(refine: Refine, rank: int) -> float:
    """Generous where that is cheap, since on long chains samples tend to miss part of the error."""
    return refine.headroom or min(1.5, max(1.35, 308 / rank))


def _working_ranks(options: Options, refine: Refine, input_rank: int) -> tuple[int, int]:
    """The rank of the first sweep, and the most that any may have."""
    ceiling = options.ceiling(input_rank)
    first = max(FIRST_RANK, input_rank + input_rank // 2)
    if options.max_rank is None:
        return min(first, ceiling), ceiling
    roomy = math.ceil(_headroom(refine, options.max_rank) * options.max_rank) + 12
    limit = max(roomy, min(max(CHEAP_RANK, 3 * roomy), ceiling))
    return roomy if options.rtol is None else min(first, roomy), limit
