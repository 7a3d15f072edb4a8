"""A projection on the bases that sketched tails reveal. The sketch grows where it falls short."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from rsi._base.limits import check_bytes
from rsi._linear.random_trains import random_trains, train_rank
from rsi._linear.terms import Terms
from rsi._steps import Frames, Projection, SketchRules, reduced_frames

# A sketch with this many columns for each exact tail spans them all.
SPANNING = 1.05
# Beyond this many columns for each exact tail, those are faster. That is worth a new start while no more than
# the share EARLY of the sites is done.
CHEAPER_UP_TO, EARLY = 0.8, 0.3

# Reduces a frame with a row per (column so far, value of the given site) to a row per new column.
Reduce: TypeAlias = Callable[[Frames, int], Frames]
# Draws a user's sketch with at least so many columns.
DrawSketch: TypeAlias = Callable[[int], Reduce]


def project_on_sketch(
    terms: Terms,
    columns: int,
    max_rank: int,
    tolerance: float,
    rng: np.random.Generator,
    draw: DrawSketch | None,
    tick: Callable[[int], object],
) -> Projection | None:
    """Return the projection on a sketch that starts with so many `columns`, or `None` to give up.

    The first random train is kept apart as a probe. It measures what a basis leaves out, and so decides
    when to add columns. Those come from `draw` if the user named a sketch.
    """
    probe, so_far = train_rank(len(terms.shape)), Projection(terms, tick)

    def sketched(more: int, draw: DrawSketch | None) -> list[Frames]:
        """Return new tails for the sites that are left, after a check of the size of them all."""
        entries = (probe + columns) * (sum(terms.ranks) + 2 * max(terms.ranks) * max(terms.shape))
        check_bytes(f"a sketch of {terms}", entries * terms.itemsize, "round the inputs, or set max_rank")
        last = len(terms.shape) - 1
        if draw:
            reduce = draw(more)
            return reduced_frames(
                terms.mirror, lambda opened, site: reduce(opened, last - site), last - len(so_far.cores)
            )
        return terms.steps.random_frames(
            terms.mirror, random_trains(terms.shape, more, rng), last - len(so_far.cores)
        )

    tails = sketched(probe + (0 if draw else columns), None)
    if draw:
        _join(terms, tails, sketched(columns, draw), is_named=True)
    # A user's columns may repeat each other, so no number of them is sure to span the tails.
    max_ranks = np.full(len(terms.shape) - 1, max_rank) if draw else _max_ranks(terms, max_rank, probe)
    rules = SketchRules(probe, max_ranks, tolerance, bool(draw))
    most_columns = probe + math.ceil((2 if draw else SPANNING) * max(terms.ranks))
    while True:
        count = tails[-1].array.shape[0] - probe
        can_grow = count < most_columns and (not draw or columns <= count)  # a user's may have a fixed size
        terms.steps.on_sketch(terms, tails, so_far, rules._replace(can_grow=can_grow))
        if not tails:
            return so_far
        if 1.5 * count > most_columns and terms.is_one_train and not draw:
            return None  # it has little to cut, and then its exact tails are cheap
        may_give_up = not draw and len(so_far.cores) <= EARLY * len(terms.shape)
        limit = math.ceil(CHEAPER_UP_TO * max(terms.ranks)) if may_give_up else most_columns
        if count >= limit:
            return None
        columns += (more := min(count // 2 + 1, limit - count))
        _join(terms, tails, sketched(more, draw), bool(draw))


def _max_ranks(terms: Terms, max_rank: int, probe: int) -> np.ndarray:
    """Return for each inner bond the columns that span all of its tails, or `max_rank` if that is less."""
    tail_counts = accumulate(terms.shape[:0:-1], lambda count, size: min(count * size, max_rank))
    exact = np.minimum(terms.ranks[1:-1], [*tail_counts][::-1])
    return np.minimum(probe + np.ceil(SPANNING * exact), max_rank).astype(np.int64)


def _join(terms: Terms, tails: list[Frames], more: list[Frames], is_named: bool) -> None:
    """Add the rows of `more` to the `tails` of the inner bonds."""
    trains = (terms.original or terms).trains
    for bond in range(1, len(tails)):
        old, new = tails[bond], more[bond]
        if is_named:  # only its trains' scales relative to each other count
            new = new._replace(exponents=new.exponents + (old.exponents.max() - new.exponents.max()))
        tails[bond] = trains.join(old, new)
