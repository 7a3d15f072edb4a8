"""The train of one pass, and all that is known of its error."""

import math
from functools import cached_property

import numpy as np

from rsi._base.arrays import mirrored
from rsi._base.scaling import ScaledCores
from rsi._engine.policy import DROWNED, JITTER_EXCESS
from rsi._engine.trace import Log
from rsi._error.estimate import POOR, SampledError, entries_of, pooled
from rsi._error.exhaustive import worst_of_all
from rsi._error.features import features
from rsi._error.laws import by_leverage
from rsi._error.values import SampleSet, Values, distinct
from rsi._linear import Rounded, orthonormal, truncated, zeros_like
from rsi._sources.source import Approximation, Source, Survey
from rsi._steps import bundled
from rsi._typing import HostArray

SCATTER = 2  # between two honest estimates; a search that gives more than that has found something
# Cuts at one bond, as multiples of the noise in all. It may sit on one bond, or be shared by hundreds.
NOISE_CUTS = 1.5, 0.5, 0.15, 0.05
NOISE_CUT_COST = 1.2  # the factor by which such a cut may raise the sampled error
MANY_SAMPLES = 1024  # for an error that no exactly known rounding hides


class Candidate:
    """`train` is in the order of its pass, which ran `forward` or not. Indices are in the source's order."""

    def __init__(
        self,
        source: Source,
        train: ScaledCores,
        forward: bool,
        residual: float,
        rng: np.random.Generator,
        log: Log,
    ) -> None:
        self._residual = residual
        self._source, self._forward, self._rng, self._log = source, forward, rng, log
        self._whole = orthonormal(train)
        self._basis, self._searches = bundled(self._whole.train), list[SampledError]()
        self._draws: list[tuple[SampleSet, Values, Values]] = []
        self._scatter: float = SCATTER
        self.rank = max(core.shape[2] for core in train.cores)
        self.is_zero = self._whole.log2_norm == -math.inf

    def round(self, max_rank: int, tolerance: float) -> Rounded:
        """With `tolerance` for each bond."""
        self._max_rank, self.rounded = max_rank, truncated(self._whole.train, max_rank, tolerance)
        ranks = [core.shape[2] for core in self.rounded.train.cores[:-1]]
        self._log.record("rounding", ranks, self.rounded.drops, self._forward)
        return self.rounded

    def estimate(self, count: int) -> None:
        """Draw `count` more samples, contracted against the pass so as not to share its round-off."""
        self._rounded = bundled(self.rounded.train)
        look, approximate = by_leverage(self._basis, self._rounded, count, self._rng)
        look = look._replace(indices=self._turned(look.indices))
        exact = self._source.values(look.indices, backwards=self._forward)
        self._draws.append((look, exact, approximate))
        self._sample = SampledError(*pooled(self._draws), self._whole.log2_norm)
        self._log.record("estimate", error=self._sample.error)

    def search(
        self,
        survey: Survey,
        known: HostArray,
        is_unseen: bool,
        is_wary: bool,
        is_whole: bool,
        scatter: float = SCATTER,
    ) -> None:
        """Check the indices `known`, and wherever the source says that samples may not see an error."""
        self._searches, self._scatter, source = [], scatter, self._source
        result = self._basis if self._forward else self._basis.reversed()
        if len(known):
            self._check(SampleSet(known))
        suspect = Approximation(result, self.is_zero, self._features, self.worst, is_unseen, is_wary)
        if is_whole:
            self._check(worst_of_all(source.chain, source.entries, result))
        else:
            for look in source.checks(suspect, survey, self._rng):
                self._check(look)
        if self._searches:
            self._log.record("search", error=max(each.least_error for each in self._searches))

    def _features(self, cells: int) -> HostArray:
        heads, tails = (features(each, cells) for each in (self._basis, self._rounded.mirror))
        return self._turned(distinct(np.concatenate([heads, tails[:, ::-1]])))

    def _check(self, look: SampleSet) -> None:
        exact = self._source.values(look.indices, backwards=self._forward)
        if self.is_zero and not exact.mantissas.any():  # but terms that cancel leave a trace under jitter
            exact = self._source.values(look.indices, self._forward, self._rng)
        approximate = entries_of(self._basis, self._turned(look.indices))
        self._searches.append(SampledError(look, exact, approximate, self._whole.log2_norm))

    def _turned(self, indices: HostArray) -> HostArray:
        return indices if self._forward else indices[:, ::-1]

    @property
    def found(self) -> float:
        """The error that a search has found and the samples have not, or 0."""
        error = max((each.least_error for each in self._searches), default=0.0)
        return error if error > self._scatter * self._sample.error else 0.0

    @property
    def missed(self) -> float:
        """The error before rounding. Samples cannot see one on a few entries, but the pass's residual may."""
        return max(self.found or self._sample.error, self._residual)

    def worst(self, count: int) -> HostArray:
        """Indices with large errors, from the samples and from each search."""
        samples = sorted([self._sample, *self._searches], key=lambda each: -each.least_error)
        share = count // (2 * len(samples))
        return distinct(np.concatenate([*(each.worst(share) for each in samples), samples[0].worst(count)]))[
            :count
        ]

    @cached_property
    def noise(self) -> float:
        """The relative error that round-off alone puts on the source's entries, where the result is worst."""
        worst = max(self._searches, key=lambda each: each.least_error) if self.found else self._sample
        jittered = self._source.values(worst.indices, self._forward, self._rng)
        return worst.error_of(jittered)

    def with_noise(self, error: float) -> float:
        """An `error` that is due to round-off, with the part that the source's own entries share."""
        return max(error, min(1.0, self.noise / JITTER_EXCESS))

    def result(self) -> tuple[ScaledCores, float]:
        """The rounded train in the source's order, and its error."""
        train, dropped, missed = self.rounded.train, self.rounded.dropped, self.missed
        if missed < POOR:
            return self._in_order(train), math.hypot(missed, dropped)
        values = entries_of(bundled(train), self._turned(self._sample.indices))
        scale = self._sample.best_scale(values)
        error = max(self._sample.error_of(values, scale), dropped, POOR, self.found)
        return self._in_order(train._replace(cores=[train.cores[0] * scale, *train.cores[1:]])), error

    def denoised(self) -> tuple[ScaledCores, float]:
        """Round again, so that no rank is spent on noise. Return the train and its error.

        Cutting off noise does not raise the error, and cutting off signal does. So the coarsest cut that
        leaves the sampled error as it was is taken.
        """
        if self.noise > DROWNED:
            return self._in_order(zeros_like(self.rounded.train.cores)), 1.0
        if self.missed >= POOR:
            self.round(self._max_rank, min(NOISE_CUTS[0] * self.missed, 0.5))
            return self.result()
        for cut in NOISE_CUTS:
            train = self.round(self._max_rank, cut * self.missed).train
            error = self._sample.error_of(entries_of(bundled(train), self._turned(self._sample.indices)))
            if error <= NOISE_CUT_COST * self._sample.error:
                break
        return self._in_order(train), self.with_noise(max(error, self.found))

    def _in_order(self, train: ScaledCores) -> ScaledCores:
        return train if self._forward else train._replace(cores=mirrored(train.cores))
