"""A linear step from start to end: choose the tails, project, and round to the accuracy that was asked."""

import math
from typing import Any, Protocol

import numpy as np

from rsi._base.arrays import mirrored
from rsi._base.checks import BEYOND_ANY_RANK, itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import ScaledCores
from rsi._linear.projection import Basis, Projection, projected, round_off
from rsi._linear.rounding import Rounded, round_off_cut, truncated, zeros_like
from rsi._linear.sketch import Draw, SketchedBases, train_rank
from rsi._linear.terms import Terms
from rsi._steps import Frames, steps_scope
from rsi._typing import Seed

SEED = 0x5EED  # for a call that names no `rng`, so that it gives the same result each time
# Exact tails were faster than a sketch up to this many times its columns, probe included.
EXACT_UP_TO = 1.5
# Under `max_rank`, bases have HEADROOM · max_rank + 8 columns. The error was then 1.00 to 1.01 times the
# SVD's, and 1.10 times with 1.3.
HEADROOM = 1.6
# What a projection may miss, relative to what rounding drops after it, for an error within 1.03 of the SVD's.
MISSED_BESIDE_DROPPED = 0.4
UNDERESTIMATE = 1.5  # the most by which the probe's estimate was too low, on chains of 10 to 1,000 sites
INDISTINCT = 0.5  # round-off from which a tensor cannot be told from zero


class Log(Protocol):
    """What a linear step tells the progress bar and the trace."""

    @property
    def begin(self) -> Any: ...
    @property
    def tick(self) -> Any: ...
    def record(self, name: Any, ranks: Any = None, residuals: Any = None, forward: bool = True) -> None: ...


class _NoLog:
    def begin(self, *arguments: Any, **keywords: Any) -> None:
        pass

    tick = record = begin


def compressed(
    terms: Terms,
    rtol: float | None,
    max_rank: int | None,
    rng: Seed = SEED,
    draw: Draw | None = None,
    log: Log | None = None,
) -> Rounded:
    """Return the tensor of `terms` as a train, with orthonormal columns in all cores but the last.

    Its error is at most `rtol` unless `max_rank` forces more. Without `rtol`, only round-off is dropped.
    `draw` is a user's sketch of the mirrored chain.
    """
    log = log or _NoLog()
    with steps_scope(terms.like, max(terms.ranks)):
        result = _by_sketch(terms, rtol, max_rank, rng, draw, log) or _exactly(terms, rtol, max_rank, log)
    log.record("rounding", [core.shape[2] for core in result.train.cores[:-1]], result.drops)
    return result


def exactly_compressed(terms: Terms, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return what `compressed` does, but never by a sketch."""
    with steps_scope(terms.like, max(terms.ranks)):
        return _exactly(terms, rtol, max_rank, _NoLog())


def _tolerance(terms: Terms, rtol: float | None, noise: float = 0.0) -> float:
    """Return what one bond may drop: its share of `rtol`, or its round-off if `rtol` is out of reach."""
    bonds, eps = max(len(terms.shape) - 1, 1), terms.epsilon
    share = (rtol or 0.0) / math.sqrt(bonds)
    if rtol and rtol > max(noise, eps * math.sqrt(bonds)):
        return share
    return max(share, round_off_cut(terms.like, bonds, noise))


def _exactly(terms: Terms, rtol: float | None, max_rank: int | None, log: Log) -> Rounded:
    """Return the projection on leading singular vectors, which exact tails reveal (Oseledets, 2011)."""
    steps, tolerance, tails = terms.steps, _tolerance(terms, rtol), [terms.mirror.origin()]
    entries = sum(rank**2 for rank in terms.ranks) + max(terms.ranks) ** 2 * max(terms.shape)
    check_bytes(str(terms), entries * itemsize(terms.like), "round the inputs first")
    log.begin("exact projection")
    for site in range(len(terms.shape) - 1):
        array, exponents, edges = terms.mirror.extend(tails[-1], site)
        tails.append(Frames(steps.triangular_factor(array), exponents, edges))

    def singular_vectors(carry: Frames, block: Frames, site: int) -> Basis:
        matrix, exponent, mass = steps.contracted(block, tail := tails.pop())
        columns, share = steps.row_space(matrix, mass, max_rank or BEYOND_ANY_RANK, tolerance**2)
        return Basis(columns, math.sqrt(share), *round_off(terms, carry, site, tail, mass, exponent))

    projection = projected(terms, singular_vectors, log.tick)
    assert projection is not None
    train, drops, noise, _ = projection
    is_capped = max(drops, default=0.0) > tolerance and any(core.shape[2] == max_rank for core in train.cores)
    # The round-off is known only now. If terms cancel, it takes another cut.
    if (coarser := _tolerance(terms, rtol, noise)) > 4 * tolerance and noise < INDISTINCT:
        again = truncated(train, None, coarser)
        train, drops = again.train, list(map(math.hypot, drops, again.drops))
    return _with_round_off(Rounded(train, drops, is_capped=is_capped), projection)


def _by_sketch(
    terms: Terms, rtol: float | None, max_rank: int | None, rng: Seed, draw: Draw | None, log: Log
) -> Rounded | None:
    """Return the rounded projection on sketched bases, or `None` where exact tails are cheaper.

    It runs on the mirrored chain, so that the cuts go from the first site to the last, as in `_exactly`.
    """
    whole, probe = max(terms.ranks), train_rank(len(terms.shape))
    most_columns = 2 * whole + probe if draw else 1.5 * whole / EXACT_UP_TO  # half the work is done by then
    cap = math.ceil(HEADROOM * max_rank) + 8 if max_rank else BEYOND_ANY_RANK
    columns = min(cap, math.ceil(1.3 * terms.likely_rank) + 4)
    columns = cap if cap <= 2 * columns else columns
    while draw or EXACT_UP_TO * (columns + probe) <= whole:
        rng = np.random.default_rng(rng)
        log.begin(f"sketch of {columns} columns")
        bases = SketchedBases(terms.mirror, columns, most_columns, cap, _tolerance(terms, rtol), rng, draw)
        if (projection := projected(terms.mirror, bases, log.tick)) is None:
            break
        ranks = [core.shape[2] for core in projection.train.cores[:-1]]
        log.record("sketch", ranks, projection.residuals, forward=False)
        result = _cut(terms, projection, rtol, max_rank)
        # A slowly falling spectrum needs more headroom, unless it is so flat that nothing is left anyway.
        is_short = result.missed > MISSED_BESIDE_DROPPED * result.dropped and result.error < 0.97
        if not (result.is_capped and is_short and cap in ranks):
            return result
        columns = cap = math.ceil(1.5 * cap)
    return None


def _cut(terms: Terms, projection: Projection, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return a projection of the mirrored chain, rounded, and in the order of `terms`."""
    tolerance = _tolerance(terms, rtol, projection.noise)
    missed = Rounded(projection.train, projection.residuals).dropped
    result = truncated(projection.train, max_rank, tolerance)
    # Bonds seldom use all of their shares, which leaves room for what was missed. If they did, cut less.
    room = (rtol or 0.0) ** 2 - (UNDERESTIMATE * missed) ** 2 - projection.noise**2
    if rtol and 0 < room < result.dropped**2 and not result.is_capped:
        result = truncated(projection.train, max_rank, tolerance * math.sqrt(room) / rtol)
    train = ScaledCores(mirrored(result.train.cores), result.train.exponent)
    return _with_round_off(result._replace(train=train, drops=result.drops[::-1], missed=missed), projection)


def _with_round_off(result: Rounded, projection: Projection) -> Rounded:
    """Return the result with its round-off, or zero if it is nothing else."""
    if projection.noise >= INDISTINCT:
        return Rounded(zeros_like(result.train.cores), [0.0] * len(result.drops), noise=1.0)
    return result._replace(noise=max(projection.noise, projection.uncertainty))
