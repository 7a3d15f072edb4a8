"""The passes that refinement is made of: a sketched one, then sweeps on true entries."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._base.scaling import ScaledCores
from rsi._engine.policy import CRAMPED, bond_tolerances, has_grown, is_cramped
from rsi._engine.request import Request
from rsi._engine.sketching import sketched_tails
from rsi._engine.sweep import Sweep, sweep, train_of
from rsi._engine.trace import Log
from rsi._engine.weighting import Columns, Weighted, selecting
from rsi._sources.source import Chain, Frame, Guide, Source
from rsi._steps import steps_scope
from rsi._typing import Array, HostArray


class Plan(NamedTuple):
    cap: int  # on the rank
    tolerance: float  # for the pivots of one bond
    share: float = CRAMPED  # of its columns, that a bond may use
    slack: float = 1.0  # the most by which the tolerance is loosened at the dearest bonds


class Pass(NamedTuple):
    """What a pass leaves for the next, whose tails are its heads."""

    sweep: Sweep
    columns: Sequence[Columns]  # per bond
    forward: bool
    power: float = math.inf  # with which its residual falls, if that is to choose the headroom

    @property
    def rank(self) -> int:
        return max(self.sweep.ranks, default=1)

    def moved(self, move: Callable[[Array], Array]) -> "Pass":
        """Only its weights, and its rows through `move`."""
        columns = [Columns(None if rows is None else move(rows), weights) for rows, weights in self.columns]
        return Pass(Sweep([], list(map(move, self.sweep.rows)), [], [], None), columns, self.forward)

    @property
    def residual(self) -> float:
        return math.hypot(*self.sweep.residuals)


class Swept(NamedTuple):
    found: Pass
    train: ScaledCores  # in the order of the pass
    cramped: float  # the share of the bonds that ran short of columns
    grown: bool  # some bond found more than the last of the passes before


def sketched_pass(source: Source, guide: Guide, request: Request, log: Log, forward: bool = False) -> Pass:
    """It keeps every pivot above round-off, since a sketch can make a large feature look small."""
    trains = guide.trains
    chain, mirror, ranks = (
        (trains, trains.mirror, guide.ranks) if forward else (trains.mirror, trains, guide.ranks[::-1])
    )
    log.begin(f"sketch at rank {max(ranks)}")
    with steps_scope(trains.like, max(ranks)):
        tails: list[Frame] = [None] * (len(trains.shape) - 1)
        if guide.columns or request.sketch_is_named:
            tails = sketched_tails(
                chain, mirror, request.sketch, guide.columns or 1, request.rng, request.open_sites
            )
        select = Weighted(
            selecting(request.selector, repeat(request.floor), trains.like),
            trains.like,
            source.breadth,
            request.rng,
        )
        swept = sweep(chain, guide.entries, tails, select, ranks, log.tick)
        power = _power(select, request)
    log.record("sketch", swept.ranks, swept.residuals, forward)
    return Pass(swept, select.columns, forward, power)


def sweep_back(
    source: Source, request: Request, log: Log, before: Sequence[Pass], extra: HostArray, plan: Plan
) -> Swept:
    """Sweep against the passes `before`. Their heads become the tails, with those of the indices `extra`."""
    forward, like = not before or not before[0].forward, source.like
    chain, mirror = (source.chain, source.chain.mirror) if forward else (source.chain.mirror, source.chain)
    bounds = source.ranks_within(plan.cap)[:: 1 if forward else -1]
    tails, weights = _columns(mirror, before, extra[:, ::-1] if forward else extra)

    # Per inner bond. Columns that are enough for any rank that it can have may all be used.
    widths = [each.shape[0] for each in weights[::-1]] or [0] * len(tails)
    earlier = before[-1].sweep.ranks[::-1] if before else widths
    bonds = list(zip(widths, earlier, bounds[1:], strict=False))
    room = [
        top if top <= width else min(top, max(old, math.ceil(plan.share * (width + len(extra)))))
        for width, old, top in bonds
    ]
    ranks = [1, *room, 1]
    check_train("a sweep", chain.shape, ranks, itemsize(like), "lower max_rank")
    log.begin(f"sweep up to rank {max(ranks)}")
    with steps_scope(like, max(ranks)):
        select = Weighted(
            selecting(request.selector, bond_tolerances(plan.tolerance, plan.slack, earlier), like),
            like,
            source.breadth,
            request.rng,
            weights[::-1],
        )
        swept = sweep(chain, source.entries, tails, select, ranks, log.tick)
        train = train_of(swept, source.entries, mirror.origin(), chain.shape[-1])
        power = _power(select, request)
    log.record("sweep", swept.ranks, swept.residuals, forward)

    cramped, grown = 0.0, False
    for rank, residual, (width, old, top) in zip(swept.ranks, swept.residuals, bonds, strict=True):
        cramped += (rank < top and is_cramped(rank, old, width or len(extra))) / len(bonds)
        grown |= has_grown(rank, old, is_exact=rank < top and residual <= request.floor)
    return Swept(Pass(swept, select.columns, forward, power), train, cramped, grown)


def _power(select: Weighted, request: Request) -> float:
    """Return the `power` of a pass that came near `max_rank`, unless the caller has fixed the headroom."""
    if request.max_rank and request.refine and not request.refine.headroom:
        return select.power(request.max_rank // 2)
    return math.inf


def _columns(chain: Chain, before: Sequence[Pass], extra: HostArray) -> tuple[list[Frame], list[HostArray]]:
    """Per bond, the heads that will be columns on the way back, and weights for all but the extra."""
    frames, weights, heads = [], [], chain.origin()
    for site, values in enumerate(np.array(extra.T[:-1], np.int64, order="C")):
        parts = []
        for found in before:
            candidates, rows = found.sweep.candidates, found.columns[site].rows
            parts.append(candidates[site] if rows is None else chain.take(candidates[site], rows))
            candidates[site] = None  # they take as much memory as the inputs do
        if before:
            weights.append(np.concatenate([found.columns[site].weights for found in before]))
        if len(values):
            parts.append(heads := chain.advance(heads, site, values))
        frames.append(reduce(chain.join, parts))
    return frames, weights
