"""The two kinds of weighted pass: one on a sketch, and one on true entries at the heads of earlier passes."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._base.scaling import ScaledCores
from rsi._engine.call import Call
from rsi._engine.sketching import sketched_tails
from rsi._engine.sweep import Sweep, sweep, train_of
from rsi._engine.tolerances import PIVOT_SLACK, bond_tolerances
from rsi._engine.weighting import Columns, Weighted, selecting
from rsi._sources.source import Chain, Frame, Guide
from rsi._steps import frames_along, steps_for, steps_scope
from rsi._typing import Array, HostArray

# A bond whose pivots number this share of its columns may have wanted more. A sweep that is to be measured
# takes no more than this: without columns to spare, interpolation enlarges errors a thousandfold.
COLUMN_SHARE = 0.8
# Where a tolerance cuts a spectrum, the ranks of two sweeps differ by up to this factor, plus this many.
SCATTER_FACTOR, SCATTER_RANKS = 1.25, 2


class Plan(NamedTuple):
    """How many pivots a sweep may take."""

    cap: int  # the most at any bond
    tolerance: float  # for the pivots of one bond
    share: float = COLUMN_SHARE  # of its columns, up to which a bond may take pivots
    may_loosen: bool = False  # the tolerance, at bonds of high rank and where the spectrum falls steeply
    thoroughness: int = 1  # of the source's cover


class Pass(NamedTuple):
    """What a pass leaves for the next, whose tails are its heads. Pickled reports fix its name and fields."""

    sweep: Sweep
    columns: Sequence[Columns]  # per inner bond, in the order of the pass
    forward: bool  # whether it ran from left to right
    power: float = math.inf  # the p in residual ∝ rank**-p; infinite if that was not measured

    @property
    def rank(self) -> int:
        """The largest number of pivots at any bond."""
        return max(self.sweep.ranks, default=1)

    @property
    def residual(self) -> float:
        """What all bonds together left out of their matrices."""
        return math.hypot(*self.sweep.residuals)

    def moved(self, move: Callable[[Array], Array]) -> "Pass":
        """Return only the row numbers and the weights, with `move` taking the first to or from a device."""
        columns = [Columns(None if rows is None else move(rows), weights) for rows, weights in self.columns]
        return Pass(Sweep([], list(map(move, self.sweep.rows)), [], [], None), columns, self.forward)


class Swept(NamedTuple):
    """A pass that made a train."""

    made_by: Pass
    train: ScaledCores  # in the order of the pass
    column_limited_share: float = 0.0  # of the bonds that could have grown, those that ran short of columns
    has_grown: bool = False  # some bond needed clearly more pivots than before, so more may be to come
    is_sketched: bool = False  # its columns were a sketch, or were chosen by one

    @property
    def rank(self) -> int:
        return self.made_by.rank

    @property
    def residual(self) -> float:
        return self.made_by.residual

    @property
    def forward(self) -> bool:
        return self.made_by.forward


class _Bond(NamedTuple):
    """What is known of an inner bond before a sweep."""

    columns: int  # that earlier passes left for it
    earlier_rank: int  # its rank in the earliest of those passes
    highest_rank: int  # that the cap and the tensor's shape allow


def sketched_pass(call: Call, guide: Guide, forward: bool) -> Pass:
    """Return a pass over the `guide`, made only for its pivots.

    It keeps every pivot above round-off, since a sketch can make a large feature look small.
    """
    request, trains = call.request, guide.trains
    chain, mirror = (trains, trains.mirror) if forward else (trains.mirror, trains)
    ranks = guide.ranks if forward else guide.ranks[::-1]
    call.log.begin(f"sketch at rank {max(ranks)}")
    with steps_scope(trains.like, max(ranks)):
        tails: list[Frame] = [None] * (len(trains.shape) - 1)
        if guide.columns or request.sketch_is_named:
            tails = sketched_tails(
                chain, mirror, request.sketch, guide.columns or 1, request.rng, request.open_sites
            )
        unweighted = selecting(request.selector, repeat(request.floor), trains.like)
        select = Weighted(unweighted, trains.like, call.source.breadth, request.rng)
        result = sweep(chain, guide.entries, tails, select, ranks, call.log.tick)
        power = _power(call, select)
    call.log.record("sketch", result.ranks, result.residuals, forward)
    return Pass(result, select.columns, forward, power)


def sweep_back(call: Call, before: Sequence[Pass], extra: HostArray, plan: Plan) -> Swept:
    """Return a sweep on true entries, against the direction of the passes `before`.

    Its tails are their heads, the source's cover, and the tails of the indices `extra`, of shape `(count,
    sites)`.
    """
    source, request, like = call.source, call.request, call.source.like
    forward = not before or not before[0].forward
    chain, mirror = (source.chain, source.chain.mirror) if forward else (source.chain.mirror, source.chain)
    tails, weights = _tails(mirror, before, extra[:, ::-1] if forward else extra), _weights(before)[::-1]

    more = len(extra)
    if cover := source.sweep_cover(not forward, plan.thoroughness, request.rng):
        tails, more = list(map(mirror.join, tails, cover.frames(mirror))), more + cover.rows.shape[1]
    columns = [len(each) for each in weights] or [0] * len(tails)
    earlier = before[-1].sweep.ranks[::-1] if before else columns
    highest = source.ranks_within(plan.cap)[:: 1 if forward else -1][1:-1]
    bonds = list(map(_Bond, columns, earlier, highest))
    ranks = [1, *(_most_pivots(bond, more, plan.share) for bond in bonds), 1]
    check_train("a sweep", chain.shape, ranks, itemsize(like), "lower max_rank")

    call.log.begin(f"sweep up to rank {max(ranks)}")
    with steps_scope(like, max(ranks)):
        rtols = bond_tolerances(plan.tolerance, PIVOT_SLACK if plan.may_loosen else 1.0, earlier)
        unweighted = selecting(request.selector, rtols, like, plan.may_loosen)
        select = Weighted(unweighted, like, source.breadth, request.rng, weights)
        result = sweep(chain, source.entries, tails, select, ranks, call.log.tick)
        train = train_of(result, source.entries, mirror.origin(), chain.shape[-1])
        power = _power(call, select)
    call.log.record("sweep", result.ranks, result.residuals, forward)

    could_grow = [
        (bond, rank) for bond, rank in zip(bonds, result.ranks, strict=True) if rank < bond.highest_rank
    ]
    limited = sum(_is_column_limited(bond, rank, more) for bond, rank in could_grow)
    are_exact = [residual <= request.floor for residual in result.residuals]
    has_grown = any(map(_has_grown, bonds, result.ranks, are_exact))
    made_by = Pass(result, select.columns, forward, power)
    return Swept(made_by, train, limited / max(len(could_grow), 1), has_grown)


def _power(call: Call, select: Weighted) -> float:
    """Return p, if the residual falls as rank^-p at the bond of largest rank.

    It serves to choose the headroom. So it is infinite, at no cost, if the caller has fixed that or the
    pass stayed far below `max_rank`.
    """
    max_rank, refine = call.request.max_rank, call.request.refine
    if not max_rank or not refine or refine.headroom or select.largest.rank < max(max_rank // 2, 4):
        return math.inf
    # From a quarter to half of the bond's rank, its columns are still many enough to show the true residual.
    matrix, low, high = select.largest.matrix, select.largest.rank // 4, select.largest.rank // 2
    early, late = (steps_for(matrix).pivoted_qr(matrix, rank, 0.0)[2] for rank in (low, high))
    return math.log(early / late) / math.log(high / low) if late else math.inf


def _most_pivots(bond: _Bond, extra: int, share: float) -> int:
    """Return the number of pivots that a bond may take, with so many `extra` columns.

    It is a `share` of all columns, unless they are enough for any rank that the bond can have.
    """
    if bond.highest_rank <= bond.columns:
        return bond.highest_rank
    return min(bond.highest_rank, max(bond.earlier_rank, math.ceil(share * (bond.columns + extra))))


def _is_column_limited(bond: _Bond, rank: int, extra: int) -> bool:
    """Return whether a bond grew to `rank` by using up its columns."""
    return rank > bond.earlier_rank and rank >= COLUMN_SHARE * (bond.columns or extra)


def _has_grown(bond: _Bond, rank: int, is_exact: bool) -> bool:
    """Return whether a bond has found something new. If it leaves only round-off, any rise counts."""
    if is_exact and rank < bond.highest_rank:
        return rank > bond.earlier_rank
    return rank > SCATTER_FACTOR * bond.earlier_rank + SCATTER_RANKS


def _tails(chain: Chain, before: Sequence[Pass], extra: HostArray) -> list[Frame]:
    """Return for each inner bond of `chain` a frame of heads, which the way back takes as its tails.

    They are the `columns` of the passes `before`, followed by the heads of the indices `extra`.
    """
    parts = [_columns_of(chain, earlier) for earlier in before]
    if len(extra):
        parts.append(frames_along(chain, extra[:, :-1]))
    return [reduce(chain.join, of_bond) for of_bond in zip(*parts, strict=True)]


def _columns_of(chain: Chain, earlier: Pass) -> Iterator[Frame]:
    """Yield the frame of each bond's `columns`. The pass's own frames are used up, to free memory."""
    for rows, _ in earlier.columns:
        candidates = earlier.sweep.candidates.pop(0)
        yield candidates if rows is None else chain.take(candidates, rows)


def _weights(before: Sequence[Pass]) -> list[HostArray]:
    """Return for each inner bond the weights of the columns of the passes `before`, if there are any."""
    by_bond = zip(*(earlier.columns for earlier in before), strict=True)
    return [np.concatenate([columns.weights for columns in of_bond]) for of_bond in by_bond]
