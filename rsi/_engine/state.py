"""What one sweep hands to the next, and how a sweep is measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rsi._base.arrays import epsilon
from rsi._engine.arguments.options import Call
from rsi._engine.policy import Decision, Facts, highest_round_off
from rsi._engine.sweeps import tolerances
from rsi._engine.sweeps.passes import Heads, Interpolant
from rsi._error.approximation import Approximation
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet
from rsi._linear import orthonormalise
from rsi._sources.noise import HIGHEST_NOISE, noise_floor, trial_places
from rsi._sources.source import Effort
from rsi._steps import steps_scope
from rsi._typing import Array, HostArray


@dataclass(slots=True)
class State:
    """What the next sweep starts from, how far it may go, and what the sweeps so far have shown."""

    cap: int  # the largest rank that it may take
    limit: int  # the most to which that cap may grow
    tolerance: float  # for the pivots of one bond
    known: HostArray  # (count, sites): indices that the result must get right
    extra: HostArray  # (count, sites): indices whose tails join its columns
    before: tuple[Heads, ...] = ()  # that become its tails, the latest first
    random: int = 0  # the number of random indices whose tails join its columns, and no later sweep's
    rows: Sequence[Array] = ()  # per bond, the pivots of the latest pass that ran forward
    sketch_rank: int = 0  # of the last sketched pass
    blindness: float = 0.0  # the size of the largest feature that this may have left out
    noise: float = 0.0  # that one bond's matrix has, once some has been found
    noise_bound: float = math.inf  # what that noise is known to be below
    effort: Effort = Effort.LIGHT  # of the last search; on a warm start, at first that of the earlier call
    history: list[tuple[Facts, Decision]] = field(default_factory=list)
    measurement: Measurement | None = None  # of the last sweep that was measured
    measured: Facts | None = None  # of the same

    def hand_on(self, latest: Heads, *others: Heads) -> None:
        """Make these heads the next sweep's tails."""
        self.before, self.rows = (latest, *others), latest.rows if latest.forward else self.rows

    def facts(self, call: Call, result: Interpolant) -> Facts:
        """Return what is known of a sweep before it is measured."""
        return Facts(
            result.heads.rank,
            self.cap,
            self.limit,
            result.heads.residual,
            result.short_share,
            result.grown_bonds if call.source.may_hide_features() else 0,
            call.options.refine.max_sweeps - len(self.history) - 1,
            self.blindness,
            max(call.source.plateau_rank, call.request.max_rank or 0),
            call.source.epsilon,
        )


def approximate(call: Call, result: Interpolant, max_rank: int, error: float) -> Approximation:
    """Return the train of a sweep with its rounding, in which all bonds together drop at most `error`."""
    cut = max(tolerances.per_bond(error, call.source.shape), epsilon(call.source.like))
    return Approximation(orthonormalise(result.train), result.heads.forward, max_rank, cut, call.request.log)


def sample(call: Call, state: State, facts: Facts, measurement: Measurement, count: int) -> Facts:
    """Return `facts` with the error on `count` more random entries. The measurement becomes the state's."""
    measurement.draw(count)
    call.request.log.record("estimate", error=measurement.sample.error)
    facts = facts._replace(sampled=measurement.sample.error, dropped=measurement.result.rounded.dropped)
    state.measurement, state.measured = measurement, facts
    return facts


def search(call: Call, state: State, facts: Facts, measurement: Measurement, effort: Effort) -> Facts:
    """Return `facts` with the error at the `known` indices, and wherever the source's searches lead."""
    source = call.source
    try:
        measurement.check(SampleSet(state.known))
        for each in source.searches(effort):
            if not source.samples_are_free:  # so that all before the end of a black box's budget still count
                measurement.compare()
            measurement.check(*each(measurement, effort, call.request.rng))
        measurement.compare()
    finally:
        state.measured = facts = facts._replace(searched=measurement.searched)
        if measurement.searches:
            call.request.log.record("search", error=max(each.partial_error for each in measurement.searches))
    return facts


def round_off(call: Call, measurement: Measurement) -> float:
    """Return the error that round-off alone puts on the source's entries, where the result is worst."""
    return noise_floor(call.source, measurement.decisive, call.request.rng).round_off


def stay_above_noise(call: Call, state: State, result: Interpolant) -> None:
    """Measure the noise in the matrices of a sweep, and raise the pivots' tolerance above it.

    Noise counts only if pivots down to the present tolerance would be spent on it. Once found or ruled out,
    it is not measured again.
    """
    source, rng = call.source, call.request.rng
    lowest, highest = state.tolerance / tolerances.PIVOT_OVER_NOISE, highest_round_off(epsilon(source.like))
    if not (source.is_multilinear or call.request.max_rank):  # a max_rank says that faint detail is wanted
        highest = max(highest, HIGHEST_NOISE)
    if state.noise or state.noise_bound <= lowest or state.tolerance >= highest:
        return
    with steps_scope(source.like, 2 * result.heads.rank):
        places, spread = trial_places(source, result.train, result.heads.forward, rng)
        noise = noise_floor(source, places, rng, spread, lowest)
    of_site = noise.unperturbed / math.sqrt(len(source.shape))  # sites add in squares
    state.noise = max((level for level in (of_site, noise.plateau) if lowest < level <= highest), default=0.0)
    state.noise_bound = max(of_site, noise.plateau_bound)
    state.tolerance = max(state.tolerance, tolerances.PIVOT_OVER_NOISE * state.noise)
