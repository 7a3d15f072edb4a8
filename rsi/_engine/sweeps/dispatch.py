"""Run a `sweep`: as one step with the same pivots where that is faster, and otherwise site by site."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from rsi._base.checks import BEYOND_ANY_RANK
from rsi._engine.arguments.options import Call
from rsi._engine.sweeps.sweep import Skeleton, sweep
from rsi._engine.sweeps.tolerances import STEEP_FROM_RANK
from rsi._engine.sweeps.weighting import Weighted, selecting
from rsi._sources.source import Chain, Frame, SketchTarget, Source
from rsi._steps import steps_for
from rsi._typing import HostArray
from rsi.pivoting import QR, PrrLU


def plain_sweep(call: Call, tails: list[Frame], ranks: Sequence[int], rtol: float) -> Skeleton:
    """Return the last sweep of the source, from left to right and with no weights."""
    source, selector, tick = call.source, call.options.selector, call.request.log.tick
    is_known = type(selector) is PrrLU and source.factors is not None
    if is_known and (
        bonds := steps_for(source.like).sweep_by_lu(source.chain, source.factors, tails, ranks, rtol)
    ):
        tick(len(source.shape))
        return Skeleton(bonds.cores, bonds.rows, [], bonds.residuals, bonds.candidates[-1])
    select = selecting(selector, repeat(rtol), source.like)
    return sweep(source.chain, source.entries, tails, select, ranks, tick, is_last=True)


def weighted_sweep(
    call: Call,
    chain: Chain,
    target: Source | SketchTarget,
    tails: list[Frame],
    ranks: Sequence[int],
    rtols: Sequence[float],
    may_loosen: bool = False,
    of_columns: Sequence[HostArray] = (),
) -> tuple[Skeleton, Weighted]:
    """Return a weighted sweep with a tolerance for each bond, and its selector with what that has noted.

    If the `tails` are `None`, the entries of the `target` must be the frames themselves.
    """
    source, selector, (_, _, rng, log) = call.source, call.options.selector, call.request
    select = Weighted(
        selecting(selector, rtols, chain.like, may_loosen), chain.like, source.breadth, rng, of_columns
    )
    factors = np.empty(0, np.int64) if tails and tails[0] is None else target.factors
    if type(selector) is QR and factors is not None:
        most = STEEP_FROM_RANK - 1 if may_loosen else BEYOND_ANY_RANK  # only `selecting` loosens a tolerance
        arguments = chain, factors, tails, ranks, rtols, of_columns, select.limits, most
        if bonds := steps_for(chain.like).sweep_by_qr(*arguments):
            for each in zip(bonds.matrices, bonds.weights, bonds.rows, bonds.residuals, strict=True):
                select.note(*each)
            log.tick(len(chain.shape))
            *candidates, last = bonds.candidates
            return Skeleton(bonds.cores, bonds.rows, candidates, bonds.residuals, last), select
    return sweep(chain, target.entries, tails, select, ranks, log.tick), select
