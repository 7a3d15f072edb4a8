"""Compare a sweep's train with its source: on random entries, and wherever searches lead."""

from collections.abc import Callable
from itertools import accumulate, pairwise

import numpy as np

from rsi._base.scaling import ScaledCores
from rsi._error.approximation import Approximation
from rsi._error.estimate import SampledError, entries_of, pooled
from rsi._error.features import around
from rsi._error.values import SampleSet, Values, distinct
from rsi._steps import bundled
from rsi._typing import HostArray

# Two sound estimates of one error differ by up to this factor. A search that gives more has found something.
SCATTER = 2.0


class Measurement:
    """All that is known of the error of `result` before rounding, which is `allowed` to be so large.

    `values` is `Source.values`.
    """

    sample: SampledError  # of all draws together

    def __init__(
        self,
        result: Approximation,
        values: Callable[..., Values],
        allowed: float,
        rng: np.random.Generator,
        scatter: float = SCATTER,
    ) -> None:
        self.result, self._values, self._rng, self._scatter = result, values, rng, scatter
        self._allowed = allowed
        self._draws: list[tuple[SampleSet, Values, Values]] = []
        self._waiting: list[SampleSet] = []
        self.searches: list[SampledError] = []

    def draw(self, count: int) -> None:
        """Add `count` random entries to the sample."""
        places, approximate = self.result.by_leverage(count, self._rng)
        self._draws.append((places, self._exact(places.indices), approximate))
        self.sample = SampledError(*pooled(self._draws), self.result.log2_norm)

    def check(self, *places: SampleSet) -> None:
        """Note sets of entries where the result may be wrong. They wait, to be compared in one batch."""
        self._waiting += [each for each in places if len(each.indices)]

    def compare(self) -> None:
        """Turn the sets that wait into `searches`."""
        places, self._waiting = self._waiting, []
        if not places:
            return
        # A black box's one set can take tens of megabytes, and is not copied.
        indices = np.concatenate([each.indices for each in places]) if len(places) > 1 else places[0].indices
        exact, approximate = self._exact(indices), self.result.entries(indices)
        if self.result.is_zero and not exact.mantissas.any():
            # A true zero stays zero when perturbed, while terms that only cancel do not.
            exact = self._exact(indices, self._rng)
        spans = pairwise(accumulate((len(each.indices) for each in places), initial=0))
        for each, span in zip(places, spans, strict=True):
            self.searches.append(self._compared(each, exact.part(*span), approximate.part(*span)))
            if each.log2_cells is not None:
                self._follow_up(each.log2_cells, self.searches[-1])
        self.compare()

    def _follow_up(self, log2_cells: HostArray, ends: SampledError) -> None:
        """Check the cell beside the worst of these `ends`, if an error that filled it would matter."""
        row, log2_bound = ends.bound(log2_cells)
        if 2 ** min(log2_bound, 1) > max(self._scatter * self.sample.error, self._allowed):
            self.check(around(ends.indices[row], log2_cells[row], self.result.train.shape, self._rng))

    def _compared(self, places: SampleSet, exact: Values, approximate: Values) -> SampledError:
        """Return the error on a search's entries.

        A walker that happens to reach an unlikely entry gives it a huge weight, and so a false alarm. So no
        entry stands for more than it would have in the sample, which answers for the errors that it can see.
        """
        found = SampledError(places, exact, approximate, self.result.log2_norm)
        if found.partial_error <= self._scatter * self.sample.error or not np.any(places.log2_weights):
            return found
        most = np.maximum(self.result.log2_weights(places.indices, len(self.sample.indices)), 0)
        places = places._replace(log2_weights=np.minimum(places.log2_weights, most))
        return SampledError(places, exact, approximate, self.result.log2_norm)

    def _exact(self, indices: HostArray, jitter: np.random.Generator | None = None) -> Values:
        """Return the source's entries. In the direction of the sweep they would share its round-off."""
        return self._values(indices, self.result.forward, jitter)

    @property
    def searched(self) -> float:
        """The error that a search has found and the sample has not, or 0."""
        error = max((each.partial_error for each in self.searches), default=0.0)
        return error if error > self._scatter * self.sample.error else 0.0

    @property
    def decisive(self) -> SampledError:
        """The search that has found such an error, or else the sample."""
        return max(self.searches, key=lambda each: each.partial_error) if self.searched else self.sample

    def worst(self, count: int) -> HostArray:
        """Return up to `count` indices with large errors, of shape `(count, sites)`.

        Half of them are shared among the sample and the searches, and the rest come from the worst of those.
        """
        self.compare()
        samples = sorted([self.sample, *self.searches], key=lambda each: -each.partial_error)
        share = count // (2 * len(samples))
        return distinct(np.concatenate([*(each.worst(share) for each in samples), samples[0].worst(count)]))[
            :count
        ]

    def on_sample(self, train: ScaledCores) -> Values:
        """Return the entries at the sample's indices, of a `train` in the order of the sweep."""
        return entries_of(bundled(train), self.result.turned(self.sample.indices))
