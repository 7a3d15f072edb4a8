"""The paper's single pass, repeated at growing rank only if `rtol` or a generous `max_rank` asks for it."""

import math
from dataclasses import replace
from itertools import repeat

import numpy as np

from rsi._base.arrays import backend_of
from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._base.scaling import ScaledCores, rescaled
from rsi._engine.candidate import MANY_SAMPLES, Candidate
from rsi._engine.noise import noise_level
from rsi._engine.passes import Plan, sketched_pass, sweep_back
from rsi._engine.policy import AMPLIFICATION, CHEAP_RANK, ERROR_OVER_NOISE, PIVOT_OVER_NOISE, StopReason
from rsi._engine.report import Outcome
from rsi._engine.request import Request, ceiling
from rsi._engine.sketching import sketched_tails
from rsi._engine.sweep import Sweep, sweep, train_of
from rsi._engine.trace import Log
from rsi._engine.weighting import selecting
from rsi._sources.map import Map
from rsi._sources.product import Product
from rsi._sources.source import Entries, Guide
from rsi._steps import steps_scope
from rsi._typing import HostArray
from rsi.sketches import Pivoted

FIRST_RANK = 24
MOST_PASSES, RETRIES = 7, 24  # for a map: in one try, and in all
SCATTER = 6  # the estimate is reported as it is, so a search must be well past its own spread to replace it
SHARE = 1 / 4  # of rtol for the pass, whose whole error is only estimated


def single_pass(source: Product | Map, request: Request, log: Log, known: HostArray) -> Outcome:
    rtol, like, root = request.rtol, source.like, math.sqrt(max(len(source.shape) - 1, 1))
    limit = request.max_rank or ceiling(source.shape, like, source.input_rank)
    first = max(CHEAP_RANK, 4 * source.input_rank) if request.max_rank else max(FIRST_RANK, source.input_rank)
    rank, passes, survey = min(limit, first), 0, source.survey(request.rng)
    if survey.peaks is not None:
        known = np.concatenate([known, survey.peaks])
        log.record("search")
    is_sketched = isinstance(source, Product) or _sketches_func(request)
    noise, columns = 0.0, 0
    while True:
        with steps_scope(like, rank):
            swept, train, count = _one_pass(source, request, log, rank, known, columns)
            passes, residual = passes + count, math.hypot(*swept.residuals)
            full = max(swept.ranks, default=0) >= rank
            reason: StopReason = (
                "round_off" if not full else "max_rank" if request.max_rank else "rank_ceiling"
            )
            may_grow = rank < limit and (
                rtol is not None or (full and residual > AMPLIFICATION * request.floor)
            )
            if rtol is None and not may_grow and not request.return_report and not _is_zero(train):
                return Outcome(train, math.nan, reason)

            if rtol is not None or not may_grow:
                at_noise = ERROR_OVER_NOISE * noise * root
                allowed = max(SHARE * rtol if rtol else request.floor, at_noise)
                candidate = Candidate(source, train, True, residual, request.rng, log)
                # The pivots went on to round-off, as a sketch may make a large feature look small.
                candidate.round(rank, max(allowed / root, request.floor / 8))
                candidate.estimate(MANY_SAMPLES)
                if candidate.missed <= max(rtol or math.inf, at_noise):
                    is_unseen, is_wary = rtol is not None or request.sketch_is_named, passes > count
                    candidate.search(
                        survey, known, is_unseen, is_wary, source.can_be_checked_whole(False), SCATTER
                    )
                error = candidate.missed
                if error == 0 and candidate.is_zero and not source.confirms_zero(survey):
                    log.decided("give up", "nothing but zeros was found")
                    return Outcome(train, 1.0, "zero", passes, swept.rows)
                if error <= allowed:
                    log.decided("accept", "the pass misses little enough")
                    train, error = candidate.result() if rtol else (train, error)
                    return Outcome(train, error, "round_off" if noise else reason, passes, swept.rows)
                if error <= (2 if full else AMPLIFICATION) * candidate.noise:
                    log.decided("give up", "what is missed is round-off")
                    return Outcome(train, candidate.with_noise(error), "round_off", passes, swept.rows)
                if rtol and not noise and (noise := noise_level(source, request, train, True, request.floor)):
                    request = replace(request, floor=PIVOT_OVER_NOISE * noise)
                    log.decided("sweep again", "pivots were spent on noise")
                    continue
                if noise and not full and error <= AMPLIFICATION * at_noise:
                    log.decided("give up", "what is missed is round-off")
                    return Outcome(train, error, "round_off", passes, swept.rows)
                if not (full or is_sketched) and rtol and passes < RETRIES:  # rank is not what it lacked
                    known = np.concatenate([known, candidate.worst(FIRST_RANK)])
                    log.decided("sweep again", "the pass missed too much, with rank to spare")
                    continue
                if not may_grow:
                    if rtol:
                        log.decided("give up", "the rank is at its limit")
                    else:
                        log.decided("accept", "no tolerance asks for another pass")
                    is_blind = (
                        is_sketched
                        and request.sketch_is_named
                        and (not full or error > 1e3 * AMPLIFICATION * residual)
                    )
                    return Outcome(train, error, "sketch" if is_blind else reason, passes, swept.rows)
        log.decided("grow", "the pass missed too much")
        rank = min(limit, 2 * rank)
        columns = 0 if full else rank  # with rank to spare, it was the sketch that fell short


def _sketches_func(request: Request) -> bool:
    """Whether a map is to be applied to sketches, as in the paper, and not to true entries."""
    return request.sketch_is_named and not isinstance(request.named[0], Pivoted)


def _is_zero(train: ScaledCores) -> bool:
    return backend_of(train.cores[-1]).peak(train.cores[-1]) == 0


def _one_pass(
    source: Product | Map, request: Request, log: Log, rank: int, known: HostArray, columns: int
) -> tuple[Sweep, ScaledCores, int]:
    """The last sweep, its train, and the number of passes over the sites that it took."""
    if isinstance(source, Product) or _sketches_func(request):
        ranks = source.ranks_within(rank)
        check_train("the pass", source.shape, ranks, itemsize(source.like), "lower max_rank")
        columns = max(columns, _columns(source, request, ranks))
        if not isinstance(request.named[0], Pivoted):
            return *_papers_pass(source, request, log, ranks, columns), 1
        guide = Guide(source.chain, source.entries, ranks, columns)
        before = [sketched_pass(source, guide, request, log)]
        found, train, _, _ = sweep_back(source, request, log, before, known, Plan(rank, request.floor, 1.0))
        return found.sweep, train, 2
    # `func` of a sketch would mean nothing, so a map takes true entries: there and back.
    found = sketched_pass(source, source.guide(rank), request, log, forward=True)
    for passes in range(2, RETRIES):
        extra = [known, source.fresh(request.rng), source.random(max(rank - found.rank, 0), request.rng)]
        plan = Plan(rank, request.floor, 1.0)
        found, train, _, grown = sweep_back(source, request, log, [found], np.concatenate(extra), plan)
        if found.forward and (request.rtol is None or not grown or passes >= MOST_PASSES):
            break
    return found.sweep, train, passes


def _columns(source: Product | Map, request: Request, ranks: list[int]) -> int:
    """The paper counts on each open site to multiply the rank. On sparse trains it need not."""
    if request.rtol is not None:
        return max(ranks)
    shape = source.shape
    opened = (math.prod(shape[bond : bond + request.open_sites - 1]) for bond in range(1, len(shape)))
    return max((-(-rank // size) for rank, size in zip(ranks[1:], opened, strict=False)), default=1)


def _papers_pass(
    source: Product | Map, request: Request, log: Log, ranks: list[int], columns: int
) -> tuple[Sweep, ScaledCores]:
    chain, shape = source.chain, source.shape
    log.begin(f"sketch at rank {max(ranks)}")
    tails = sketched_tails(
        chain,
        chain.mirror,
        request.sketch,
        columns,
        request.rng,
        request.open_sites,
        isinstance(source, Product),
    )
    select = selecting(request.selector, repeat(request.floor), source.like)
    entries: Entries = (
        source.entries if isinstance(source, Product) else lambda *frames: rescaled(*source.entries(*frames))
    )
    swept = sweep(chain, entries, tails, select, ranks, log.tick, is_last=True)
    train = train_of(swept, source.entries, chain.mirror.origin(), shape[-1])
    log.record("sketch", swept.ranks, swept.residuals)
    return swept, train
