"""A linear step from start to end: choose the tails, project, and round to the accuracy that was asked."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import mirrored
from rsi._base.checks import BEYOND_ANY_RANK
from rsi._base.limits import check_bytes
from rsi._base.scaling import ScaledCores
from rsi._linear.random_trains import train_rank
from rsi._linear.rounding import Rounded, round_off_cut, total_loss, truncate, zeros_like
from rsi._linear.sketch import DrawSketch, project_on_sketch
from rsi._linear.terms import Terms
from rsi._report import Log
from rsi._steps import Frames, Projection, steps_scope
from rsi._typing import Seed

SEED = 0x5EED  # for a call that names no `rng`, so that it gives the same result each time
# Exact tails were faster than a sketch up to this many times its columns, probe included.
EXACT_UP_TO = 1.2
# Under `max_rank`, sketched bases have HEADROOM · max_rank + 8 columns, and a pass back cuts them. On falling
# spectra the error was then 1.00 to 1.01 times the SVD's. Without that pass it takes a headroom of 1.6 to 3.
HEADROOM = 1.15
# A sketch that misses this much, relative to what the cuts drop, shows a spectrum so flat that it takes one
# more pass to come within 1.03 times the SVD's error. Up to 1.6, two passes ended within 1.022.
FLAT = 1.55
MISS_AFTER_PASS_BACK = 0.5  # of the sketch's miss, after the pass back. With 1, estimates were 60% too high
UNDERESTIMATE = 1.5  # room for the scatter of the probe, which has as few as 8 columns
# Round-off from which a tensor cannot be told from zero. Differences of equal trains gave 0.5 and more.
INDISTINCT = 0.4
UNEVEN = 30  # times the round-off of the step itself, from which that of its input is in doubt


class Projected(NamedTuple):
    """A projection that is finished."""

    train: ScaledCores  # all cores but the last have orthonormal columns
    residuals: list[float]  # per inner bond
    noise: float  # relative round-off, from all sites
    input_noise: float  # the same for errors of one epsilon in the trains' cores
    carries: list[Frames]  # the tails for a pass back

    @classmethod
    def of(cls, sites: Projection) -> "Projected":
        cores, residuals, noises = sites.cores, sites.residuals[:-1], sites.noises
        if not all(noises):  # the tensor is exactly zero at some bond. Unless all agree, that is round-off
            return cls(zeros_like(cores), [0.0] * len(residuals), float(any(noises)), 0.0, sites.carries)
        train = ScaledCores(cores, sites.exponent)
        return cls(train, residuals, math.hypot(*noises), math.hypot(*sites.input_noises), sites.carries)


def compress(
    terms: Terms,
    rtol: float | None,
    max_rank: int | None,
    rng: Seed = SEED,
    draw: DrawSketch | None = None,
    log: Log | None = None,
) -> Rounded:
    """Return the tensor of `terms` as a train, at the ranks that an SVD would give it.

    Its error is at most `rtol` unless `max_rank` forces more. Without `rtol`, only round-off is dropped.
    `draw` is a user's sketch of the mirrored chain.
    """
    log = log or Log()
    with steps_scope(terms.like, max(terms.ranks)):
        result = _in_a_fair_gauge(
            terms,
            lambda terms: (
                _by_sketch(terms, rtol, max_rank, rng, draw, log) or _exactly(terms, rtol, max_rank, log)
            ),
        )
    log.record("rounding", result.train.ranks, result.drops)
    return result


def compress_exactly(terms: Terms, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return what `compress` does, but never by a sketch."""
    with steps_scope(terms.like, max(terms.ranks)):
        return _in_a_fair_gauge(terms, lambda terms: _exactly(terms, rtol, max_rank, Log()))


def _in_a_fair_gauge(terms: Terms, project: Callable[[Terms], tuple[Rounded, Projected]]) -> Rounded:
    """Return the rounded projection with its round-off, or zero if it is nothing else.

    An entry of a core is taken to be uncertain by the round-off of its neighbours. That says too much if the
    bond indices have very different scales. So where it would set the error, those are evened out first.
    """
    result, projection = project(terms)
    if projection.input_noise > max(UNEVEN * projection.noise, result.error):
        result, projection = project(terms.with_unit_heads())
    if projection.noise >= INDISTINCT:
        return Rounded(zeros_like(result.train.cores), [0.0] * len(result.drops), noise=1.0)
    return result._replace(noise=max(projection.noise, projection.input_noise))


def _tolerance(terms: Terms, rtol: float | None, noise: float = 0.0) -> float:
    """Return what one bond may drop: its share of `rtol`, or its round-off if `rtol` is out of reach."""
    bonds, eps = max(len(terms.shape) - 1, 1), terms.epsilon
    share = (rtol or 0.0) / math.sqrt(bonds)
    if not rtol:
        return round_off_cut(terms.like, bonds, noise)
    if rtol > max(noise, eps * math.sqrt(bonds)):
        return share
    # The estimate of the round-off may be far too high, and `rtol` asks for digits before low ranks.
    return max(share, round_off_cut(terms.like, bonds), noise / math.sqrt(bonds))


def _exactly(terms: Terms, rtol: float | None, max_rank: int | None, log: Log) -> tuple[Rounded, Projected]:
    """Return the rounded tensor as the TT-SVD gives it, from triangular factors of the exact tails."""
    entries = sum(rank**2 for rank in terms.ranks) + max(terms.ranks) ** 2 * max(terms.shape)
    check_bytes(str(terms), entries * terms.itemsize, "round the inputs first")
    log.begin("exact projection")
    tails, tolerance = terms.steps.exact_frames(terms.mirror), _tolerance(terms, rtol)
    projection = _on_singular_vectors(terms, tails, max_rank, tolerance, log)
    result = Rounded.of(projection.train, projection.residuals, max_rank, tolerance)
    # The round-off is known only now. If terms cancel, it takes another cut.
    if (coarser := _tolerance(terms, rtol, projection.noise)) > 4 * tolerance:
        again = truncate(result.train, None, coarser)
        result = result._replace(train=again.train, drops=list(map(math.hypot, result.drops, again.drops)))
    return result, projection


def _on_singular_vectors(
    terms: Terms, tails: list[Frames], max_rank: int | None, tolerance: float, log: Log
) -> Projected:
    """Return the projection on the leading singular vectors of each block times its orthonormal tails.

    `tails` has a frame for the bond after each site, the last first, and is used up.
    """
    sites = Projection(terms, log.tick)
    terms.steps.on_singular_vectors(terms, tails, sites, max_rank or BEYOND_ANY_RANK, tolerance**2)
    return Projected.of(sites)


def _by_sketch(
    terms: Terms, rtol: float | None, max_rank: int | None, rng: Seed, draw: DrawSketch | None, log: Log
) -> tuple[Rounded, Projected] | None:
    """Return the rounded projection on sketched bases, or `None` where exact tails are cheaper.

    It runs on the mirrored chain, so that the cuts go from the first site to the last, as in `_exactly`.
    """
    whole, probe = max(terms.ranks), train_rank(len(terms.shape))
    cap = math.ceil(HEADROOM * max_rank) + 8 if max_rank else BEYOND_ANY_RANK
    columns = math.ceil(1.3 * terms.likely_rank) + 4
    columns = cap if cap <= 2 * columns else columns
    if not draw and EXACT_UP_TO * (columns + probe) > whole:
        return None
    log.begin(f"sketch of {columns} columns")
    tolerance, generator = _tolerance(terms, rtol), np.random.default_rng(rng)
    sites = project_on_sketch(terms.mirror, columns, cap, tolerance, generator, draw, log.tick)
    if sites is None:
        log.record("sketch")
        log.note("give up", "exact tails are cheaper than a sketch this wide")
        return None
    projection = Projected.of(sites)
    log.record("sketch", projection.train.ranks, projection.residuals, forward=False)
    result = (
        _cut_by_pass_back(terms, projection, rtol, max_rank, log)
        if cap in projection.train.ranks
        else _cut(terms, projection, rtol, max_rank)
    )
    return result._replace(method="projection"), projection


def _cut(terms: Terms, projection: Projected, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return a projection of the mirrored chain, rounded, and in the order of `terms`."""
    tolerance, missed = _tolerance(terms, rtol, projection.noise), total_loss(projection.residuals)
    # Bonds seldom use all of their shares, which leaves room for what was missed. If they do, they get less.
    room = (rtol or 0.0) ** 2 - (UNDERESTIMATE * missed) ** 2 - projection.noise**2
    result = truncate(projection.train, max_rank, tolerance, math.sqrt(room) if room > 0 else math.inf)
    return result._replace(train=_mirrored(result.train), drops=result.drops[::-1], missed=missed)


def _cut_by_pass_back(
    terms: Terms, sketched: Projected, rtol: float | None, max_rank: int | None, log: Log
) -> Rounded:
    """Return what `_cut` does, but by a pass back through `terms`, whose tails are the carries of `sketched`.

    That is a step of subspace iteration, so it wins back most of what bases of limited rank have missed.
    """
    tolerance = _tolerance(terms, rtol, sketched.noise)
    log.begin("projection back")
    back = _on_singular_vectors(terms, sketched.carries, max_rank, tolerance, log)
    log.record("sweep", back.train.ranks, back.residuals)
    result = Rounded.of(back.train, back.residuals, max_rank, tolerance)
    if math.hypot(*sketched.residuals) > FLAT * math.hypot(*back.residuals):
        log.begin("projection forth")
        forth = _on_singular_vectors(terms.mirror, back.carries, max_rank, tolerance, log)
        log.record("sweep", forth.train.ranks, forth.residuals, forward=False)
        result = result._replace(train=_mirrored(forth.train))
    return result._replace(missed=MISS_AFTER_PASS_BACK * total_loss(sketched.residuals), is_capped=True)


def _mirrored(train: ScaledCores) -> ScaledCores:
    return ScaledCores(mirrored(train.cores), train.exponent)
