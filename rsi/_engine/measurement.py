"""Measure the error of a sweep's train: round it, sample it, and search it.

`sampled` makes a `Measurement`. `with_more_samples` and `searched` return one that knows more. A train
is stored in the order of its sweep, and indices are always in the order of the source.
"""

from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from rsi._base.arrays import mirrored
from rsi._base.scaling import ScaledCores
from rsi._engine.call import Call
from rsi._engine.passes import Swept
from rsi._error.estimate import SampledError, entries_of, pooled
from rsi._error.exhaustive import worst_of_all
from rsi._error.features import features
from rsi._error.sampling import by_leverage
from rsi._error.values import SampleSet, Values, distinct
from rsi._linear import Orthonormal, Rounded, orthonormal, truncated
from rsi._sources.source import Approximation, Effort, Exhausted, Survey
from rsi._steps import Bundle, bundled
from rsi._typing import HostArray

# Two sound estimates of one error differ by up to this factor. A search that gives more has found something.
SCATTER = 2.0


Draw: TypeAlias = tuple[SampleSet, Values, Values]  # random indices, the source's entries and the train's


class Candidate(NamedTuple):
    """A sweep's train, before and after rounding."""

    whole: Orthonormal
    rounded: Rounded
    whole_bundle: Bundle  # the two trains again, ready to be evaluated
    rounded_bundle: Bundle
    max_rank: int  # of the rounding
    forward: bool  # whether the sweep ran from left to right
    residual: float  # what the sweep left out of its own matrices

    @property
    def is_zero(self) -> bool:
        return self.whole.log2_norm == -np.inf

    def turned(self, indices: HostArray) -> HostArray:
        """Return `indices` in the sweep's order if they are in the source's, and the other way round."""
        return indices if self.forward else indices[:, ::-1]

    def in_source_order(self, train: ScaledCores) -> ScaledCores:
        """Return a `train` that is in the sweep's order in that of the source."""
        return train if self.forward else train._replace(cores=mirrored(train.cores))


class Measurement(NamedTuple):
    """All that is known of a candidate's error before rounding."""

    candidate: Candidate
    draws: tuple[Draw, ...]
    sample: SampledError  # of all draws together
    searches: tuple[SampledError, ...] = ()
    scatter: float = SCATTER  # by which a search must exceed the sample to count
    is_exhaustive: bool = False  # the search compared every entry
    is_out_of_evaluations: bool = False  # the search was cut short by max_evaluations

    @property
    def search_error(self) -> float:
        """The error that a search has found and the sample has not, or 0."""
        error = max((search.partial_error for search in self.searches), default=0.0)
        return error if error > self.scatter * self.sample.error else 0.0

    @property
    def error(self) -> float:
        """The best estimate. The residual counts too, since it may show an error on a few entries."""
        return max(self.search_error or self.sample.error, self.candidate.residual)


def candidate_of(call: Call, swept: Swept, max_rank: int, cut: float) -> Candidate:
    """Return the train of a sweep with its rounding, in which each bond drops at most `cut`."""
    whole, forward = orthonormal(swept.train), swept.forward
    rounded = rounded_to(call, whole, forward, max_rank, cut)
    bundles = bundled(whole.train), bundled(rounded.train)
    return Candidate(whole, rounded, *bundles, max_rank, forward, swept.residual)


def rounded_to(call: Call, whole: Orthonormal, forward: bool, max_rank: int, cut: float) -> Rounded:
    """Return `whole` rounded to `max_rank` and to `cut` at each bond, and record that in the trace."""
    rounded = truncated(whole.train, max_rank, cut)
    call.log.record("rounding", [core.shape[2] for core in rounded.train.cores[:-1]], rounded.drops, forward)
    return rounded


def sampled(call: Call, candidate: Candidate, count: int) -> Measurement:
    """Return the measurement from `count` random entries."""
    draws = (_draw(call, candidate, count),)
    return Measurement(candidate, draws, _pooled(call, candidate, draws))


def with_more_samples(call: Call, measurement: Measurement, count: int) -> Measurement:
    """Return `measurement` with `count` more random entries."""
    draws = (*measurement.draws, _draw(call, measurement.candidate, count))
    return measurement._replace(draws=draws, sample=_pooled(call, measurement.candidate, draws))


def _draw(call: Call, candidate: Candidate, count: int) -> Draw:
    """Return `count` random indices with their weights, the source's entries there, and the train's."""
    bundles = candidate.whole_bundle, candidate.rounded_bundle
    points, approximate = by_leverage(*bundles, count, call.request.rng)
    points = points._replace(indices=candidate.turned(points.indices))
    return points, _exact(call, candidate, points.indices), approximate


def _pooled(call: Call, candidate: Candidate, draws: tuple[Draw, ...]) -> SampledError:
    """Return all `draws` as one sample, and record its error in the trace."""
    sample = SampledError(*pooled(draws), candidate.whole.log2_norm)
    call.log.record("estimate", error=sample.error)
    return sample


def _exact(call: Call, candidate: Candidate, indices: HostArray, perturbed: bool = False) -> Values:
    """Return the source's entries, as they are or `perturbed` by as much as round-off would.

    They are contracted against the direction of the sweep, or they would share its round-off.
    """
    return call.source.values(indices, candidate.forward, call.request.rng if perturbed else None)


def searched(call: Call, survey: Survey, measurement: Measurement, effort: Effort) -> Measurement:
    """Return `measurement` with a search for errors that sit on too few entries for a sample.

    It checks the indices of `start`, and then either every entry or those that the source suggests. In the
    second case a function is also searched uphill, from the worst entries so far.
    """
    source, candidate, rng = call.source, measurement.candidate, call.request.rng
    is_exhaustive = source.can_be_checked_whole(effort)
    train = candidate.whole_bundle if candidate.forward else candidate.whole_bundle.reversed()
    result = Approximation(
        train, candidate.is_zero, partial(_features, candidate), partial(_where_large, candidate, rng), effort
    )
    measurement = measurement._replace(is_exhaustive=is_exhaustive)
    try:
        places = [SampleSet(call.known)]
        if is_exhaustive:
            places.append(worst_of_all(source.chain, source.entries, train))
        else:
            places += source.checks(result, survey, rng)
        # A black box gets one set at a time, so that those before the end of its budget still count.
        for batch in [places] if source.samples_are_free else [[each] for each in places]:
            measurement = _compared(call, measurement, batch)
        if not is_exhaustive:
            further = source.checks_from(result, partial(worst_entries, measurement), rng)
            measurement = _compared(call, measurement, further)
    except Exhausted:
        measurement = measurement._replace(is_out_of_evaluations=True)
    if measurement.searches:
        call.log.record("search", error=max(search.partial_error for search in measurement.searches))
    return measurement


def _compared(call: Call, measurement: Measurement, places: list[SampleSet]) -> Measurement:
    """Return `measurement` with a search for each set of `places`. All are evaluated in one batch."""
    candidate, places = measurement.candidate, [each for each in places if len(each.indices)]
    if not places:
        return measurement
    # A black box's one set can take tens of megabytes, and is not copied.
    indices = np.concatenate([each.indices for each in places]) if len(places) > 1 else places[0].indices
    exact = _exact(call, candidate, indices)
    if candidate.is_zero and not exact.mantissas.any():
        # A true zero stays zero when perturbed, while terms that only cancel do not.
        exact = _exact(call, candidate, indices, perturbed=True)
    approximate = entries_of(candidate.whole_bundle, candidate.turned(indices))
    spans = pairwise(accumulate((len(each.indices) for each in places), initial=0))
    searches = (
        SampledError(each, exact.part(*span), approximate.part(*span), candidate.whole.log2_norm)
        for each, span in zip(places, spans, strict=True)
    )
    return measurement._replace(searches=(*measurement.searches, *searches))


def _where_large(candidate: Candidate, rng: np.random.Generator, count: int) -> HostArray:
    """Return indices `(count, sites)`, drawn with probability ∝ |entry|² of the rounded train."""
    train, origin = candidate.rounded_bundle, np.zeros(count, np.int64)
    return candidate.turned(train.walk(origin, origin, rng.random((len(train.shape), count))))


def _features(candidate: Candidate, cells: int) -> HostArray:
    """Return indices `(count, sites)` at the train's isolated features, as seen from both of its ends."""
    heads = features(candidate.whole_bundle, cells)
    tails = features(candidate.rounded_bundle.mirror, cells)
    return candidate.turned(distinct(np.concatenate([heads, tails[:, ::-1]])))


def worst_entries(measurement: Measurement, count: int) -> HostArray:
    """Return up to `count` indices with large errors, of shape `(count, sites)`.

    Half of them are shared among the sample and the searches, and the rest come from the worst of those.
    """
    samples = sorted([measurement.sample, *measurement.searches], key=lambda each: -each.partial_error)
    share = count // (2 * len(samples))
    indices = [*(each.worst(share) for each in samples), samples[0].worst(count)]
    return distinct(np.concatenate(indices))[:count]


def round_off_in(call: Call, measurement: Measurement) -> float:
    """Return the error that round-off alone puts on the source's entries, where the train is worst."""
    worst = measurement.sample
    if measurement.search_error:
        worst = max(measurement.searches, key=lambda search: search.partial_error)
    return worst.error_of(_exact(call, measurement.candidate, worst.indices, perturbed=True))
