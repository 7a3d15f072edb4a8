"""What maps and black boxes share: a user's function can have peaks and jumps that nothing else shows."""

import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from rsi._base.arrays import upload
from rsi._error.estimate import Sample, entries_of
from rsi._error.values import Look, Values, distinct
from rsi._sources.source import Source, Suspect
from rsi._steps import Bundle
from rsi._typing import Array, HostArray

FEW_CELLS, MANY_CELLS = 32, 1024  # to check beside a result's features


class Function(Source):
    needs_confirming = True
    walkers = 32

    @abstractmethod
    def climbs(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> Look:
        """Return where walks `uphill` end. Every second one climbs the error of `result`, not the entries."""

    @abstractmethod
    def landmarks(self, result: Bundle, rng: np.random.Generator) -> Iterator[Look]:
        """Entries on which any result should be checked."""

    def largest(self, indices: HostArray) -> HostArray:
        """It remembers what it tried."""
        self._tried = indices, (values := self.values(indices))
        order = np.lexsort([-np.abs(values.mantissas), -values.exponents])
        return distinct(indices[order[: 4 * self.columns]])[: -(-self.columns // 2)]

    def models(self, indices: HostArray) -> list[Values]:
        """The entries of each tensor that its guide covers."""
        return []

    def distance(self, train: Bundle | None) -> float:
        (indices, values), least = self._tried, math.inf
        for model in self.models(indices) if train is None else [entries_of(train, indices)]:
            sample = Sample(Look(indices), values, model, -math.inf)
            least = min(least, sample.error_of(model, sample.best_scale(model)))
        return least

    def fresh(self, rng: np.random.Generator) -> HostArray:
        corners = np.outer(
            [0, 1], np.subtract(self.shape, 1)
        )  # on a grid they show any sign change between them
        return np.concatenate([corners, self.random(self.columns, rng)])

    def looks(self, result: Suspect, rng: np.random.Generator) -> Iterator[Look]:
        yield from self.landmarks(result.train, rng)
        if len(features := result.features(MANY_CELLS if result.is_wary else FEW_CELLS)):
            yield Look(features)
        starts = np.concatenate([result.worst(self.walkers // 2), self.random(self.walkers // 2, rng)])
        yield self.climbs(result.train, starts, rng)


def every_second(count: int, like: Array) -> Array:
    """Return the column 1, 0, 1, 0, … of shape `(count, 1)` beside `like`."""
    return upload((1.0 + np.arange(count)[:, None]) % 2, like)
