"""The two kinds of weighted pass: one on a sketch, and one on true entries at the heads of earlier passes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from rsi._base.checks import itemsize
from rsi._base.limits import check_train
from rsi._base.scaling import ScaledCores
from rsi._engine.arguments.options import Call
from rsi._engine.sweeps.dispatch import weighted_sweep
from rsi._engine.sweeps.sketching import sketched_tails
from rsi._engine.sweeps.sweep import Skeleton, train_of
from rsi._engine.sweeps.tolerances import PIVOT_SLACK, SCATTER_FACTOR, SCATTER_RANKS, bond_tolerances
from rsi._engine.sweeps.weighting import Columns, Weighted, thinned
from rsi._report.trace import Name
from rsi._sources.source import Breadth, Chain, Frame, SketchTarget
from rsi._steps import Cover, nested_rows, steps_for, steps_scope
from rsi._typing import Array, HostArray

# A bond whose pivots number this share of its columns may have wanted more. A sweep that is to be measured
# takes no more than this: without columns to spare, interpolation enlarges errors a thousandfold.
COLUMN_SHARE = 0.8


class Plan(NamedTuple):
    """How many pivots a sweep may take."""

    cap: int  # the most at any bond
    tolerance: float  # for the pivots of one bond
    least_tolerance: float  # at which pivots would be spent on noise. Any above it may be loosened
    share: float = COLUMN_SHARE  # of its columns, up to which a bond may take pivots
    thoroughness: int = 1  # of the source's cover


class Heads(NamedTuple):
    """What a pass leaves for the next, which takes these heads as its tails. Lists go by inner bond."""

    rows: list[Array]  # the pivots, as in a `Skeleton`
    candidates: list[Frame]  # the same
    columns: Sequence[Columns]  # those of the candidates that are handed on
    residuals: list[float]
    forward: bool  # whether the pass ran from left to right
    power: float = math.inf  # the p in residual ∝ rank**-p; infinite if that was not measured

    @classmethod
    def of(
        cls, skeleton: Skeleton, columns: Sequence[Columns], forward: bool, power: float = math.inf
    ) -> "Heads":
        return cls(skeleton.rows, skeleton.candidates, columns, skeleton.residuals, forward, power)

    @property
    def ranks(self) -> list[int]:
        return [rows.shape[0] for rows in self.rows]

    @property
    def rank(self) -> int:
        """The largest number of pivots at any bond."""
        return max(self.ranks, default=1)

    @property
    def most_columns(self) -> int:
        """The largest number of columns that any bond hands on."""
        return max((len(each.weights) for each in self.columns), default=0)

    @property
    def residual(self) -> float:
        """What all bonds together left out of their matrices."""
        return math.hypot(*self.residuals)

    def narrowed(self, breadth: Breadth, rng: np.random.Generator) -> "Heads":
        """Return the same heads, of which each bond hands on no more columns than this `breadth`."""
        counts = [int(breadth[0] * rank) + breadth[1] for rank in self.ranks]
        columns = [
            thinned(own, own.weights.astype(np.float64), pivots, count, rng)
            if len(own.weights) > count
            else own
            for own, pivots, count in zip(self.columns, self.rows, counts, strict=True)
        ]
        return self._replace(columns=columns)

    def pivots_alone(self) -> "Heads":
        """Return the same heads, of which only the pivots are handed on, and all with one weight."""
        return self._replace(columns=[Columns(rows, np.ones(rows.shape[0])) for rows in self.rows])


class Interpolant(NamedTuple):
    """The train that a pass made."""

    train: ScaledCores  # in the order of the pass
    heads: Heads
    short_share: float = 0.0  # of the bonds that could have grown, those that ran short of columns
    grown_bonds: int = 0  # that needed clearly more pivots than before, so that more may be to come


class _Bond(NamedTuple):
    """What is known of an inner bond before a sweep."""

    columns: int  # that earlier passes left for it
    earlier_rank: int  # its rank in the earliest of those passes
    highest_rank: int  # that the cap and the tensor's shape allow


def sketched_pass(call: Call, target: SketchTarget, forward: bool, name: Name = "sketch") -> Heads:
    """Return the heads of a pass over the `target`, which makes no train. The trace gives it this `name`.

    It keeps every pivot above round-off, since a sketch can make a large feature look small.
    """
    request, options, trains = call.request, call.options, target.trains
    chain, mirror = (trains, trains.mirror) if forward else (trains.mirror, trains)
    ranks = target.ranks if forward else target.ranks[::-1]
    request.log.begin(f"{name} at rank {max(ranks)}")
    with steps_scope(trains.like, max(ranks)):
        tails: list[Frame] = [None] * (len(trains.shape) - 1)
        if target.columns or options.named_sketch is not None:
            tails = sketched_tails(
                chain, mirror, options.sketch, target.columns or 1, request.rng, options.open_sites
            )
        result, select = weighted_sweep(call, chain, target, tails, ranks, [call.floor] * len(tails))
        power = _power(call, select)
    request.log.record(name, result.ranks, result.residuals, forward)
    if target.wider and max(result.ranks, default=0) > target.columns:
        return sketched_pass(call, target.wider, forward, name)
    return Heads.of(result, select.columns, forward, power)


def sweep_back(call: Call, before: Sequence[Heads], extra: HostArray, plan: Plan) -> Interpolant:
    """Return a sweep on true entries, against the direction of the passes `before`.

    Its tails are their heads, the source's cover, and the tails of the indices `extra`, of shape `(count,
    sites)`.
    """
    source, request, like = call.source, call.request, call.source.like
    forward = not before or not before[0].forward
    chain, mirror = (source.chain, source.chain.mirror) if forward else (source.chain.mirror, source.chain)
    cover = source.sweep_cover(not forward, plan.thoroughness, request.rng)
    others = _as_rows(mirror.shape, extra[:, ::-1] if forward else extra, cover)
    tails, weights, more = _tails(mirror, before, others), _weights(before)[::-1], others.shape[1]
    columns = [len(each) for each in weights] or [0] * len(tails)
    earlier = before[-1].ranks[::-1] if before else columns
    highest = source.ranks_within(plan.cap)[:: 1 if forward else -1][1:-1]
    bonds = list(map(_Bond, columns, earlier, highest))
    ranks = [1, *(_most_pivots(bond, more, plan.share) for bond in bonds), 1]
    check_train("a sweep", chain.shape, ranks, itemsize(like), "lower max_rank")

    request.log.begin(f"sweep up to rank {max(ranks)}")
    with steps_scope(like, max(ranks)):
        may_loosen = plan.tolerance > plan.least_tolerance
        rtols = bond_tolerances(plan.tolerance, PIVOT_SLACK if may_loosen else 1.0, earlier)
        result, select = weighted_sweep(call, chain, source, tails, ranks, rtols, may_loosen, weights)
        train = train_of(result, source.entries, mirror.origin(), chain.shape[-1])
        power = _power(call, select)
    request.log.record("sweep", result.ranks, result.residuals, forward)

    could_grow = [
        (bond, rank) for bond, rank in zip(bonds, result.ranks, strict=True) if rank < bond.highest_rank
    ]
    limited = sum(_is_column_limited(bond, rank, more) for bond, rank in could_grow)
    are_exact = [residual <= call.floor for residual in result.residuals]
    grown = sum(map(_has_grown, bonds, result.ranks, are_exact))
    return Interpolant(
        train, Heads.of(result, select.columns, forward, power), limited / max(len(could_grow), 1), grown
    )


def _power(call: Call, select: Weighted) -> float:
    """Return p, if the residual falls as rank^-p at the bond of largest rank.

    It serves to choose the headroom. So it is infinite, at no cost, if the caller has fixed that or the
    pass stayed far below `max_rank`.
    """
    max_rank, options = call.request.max_rank, call.options
    is_fixed = options.route == "single pass" or options.refine.headroom
    if not max_rank or is_fixed or select.largest.rank < max(max_rank // 2, 4):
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


def _as_rows(shape: tuple[int, ...], indices: HostArray, cover: Cover | None) -> HostArray:
    """Return the heads of `indices` and of a `cover` side by side, as the rows of `nested_frames`."""
    rows = nested_rows(indices[:, :-1], shape)
    if cover is None:
        return rows
    moved = (
        cover.rows + len(indices) * np.array([0, *shape[1:]])[:-1, None]
    )  # past the parents of the indices
    return np.concatenate([rows, moved], axis=1)


def _tails(chain: Chain, before: Sequence[Heads], others: HostArray) -> list[Frame]:
    """Return for each inner bond of `chain` a frame of heads, which the way back takes as its tails.

    They are the `columns` of the passes `before`, followed by the nested heads `others`.
    """
    parts: list[Iterable[Frame]] = [_columns_of(chain, earlier) for earlier in before]
    if others.size:
        parts.append(steps_for(chain.like).nested_frames(chain, others))
    return [reduce(chain.join, of_bond) for of_bond in zip(*parts, strict=True)]


def _columns_of(chain: Chain, earlier: Heads) -> Iterator[Frame]:
    """Yield the frame of each bond's `columns`. The pass's own frames are used up, to free memory."""
    for rows, _ in earlier.columns:
        candidates = earlier.candidates.pop(0)
        yield candidates if rows is None else chain.take(candidates, rows)


def _weights(before: Sequence[Heads]) -> list[HostArray]:
    """Return for each inner bond the weights of the columns of the passes `before`, if there are any.

    Several passes get an equal say by their medians, since a sketch's largest weights can be far too large.
    """
    if len(before) == 1:
        return [columns.weights for columns in before[0].columns]
    by_bond = zip(*([columns.weights for columns in earlier.columns] for earlier in before), strict=True)
    return [np.concatenate([each / np.sort(each)[len(each) // 2] for each in own]) for own in by_bond]
