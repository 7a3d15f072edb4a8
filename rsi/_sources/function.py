"""What maps and black boxes share: a user's function can have peaks and jumps that nothing else shows."""

from abc import abstractmethod

import numpy as np

from rsi._error.values import SampleSet, Values, distinct
from rsi._sources.source import Approximation, Source, Survey
from rsi._steps import Bundle
from rsi._typing import HostArray

# Cells to check beside a result's features, at 8 entries each. With 32, one kink in 300 maps was left out of
# place. The many are for a function that has already hidden an error.
FEW_CELLS, MANY_CELLS = 128, 1024


class Function(Source):
    """A source whose entries come from a user's function."""

    needs_confirming = True
    walkers = 32  # half start at the worst entries found so far, and half at random

    @abstractmethod
    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        """Return where walks end that go `uphill` on the error of `result`, from the indices `starts`."""

    def largest(self, indices: HostArray, values: Values) -> HostArray:
        """Return the distinct indices with the largest `values`, to fill half of the `extra_columns`."""
        order = np.lexsort([-np.abs(values.mantissas), -values.exponents])
        return distinct(indices[order[: 4 * self.extra_columns]])[: -(-self.extra_columns // 2)]

    def fresh(self, rng: np.random.Generator) -> HostArray:
        """Return random indices, and the first and the last, which on a grid show any change of sign."""
        indices = np.zeros((2 + self.extra_columns, len(self.shape)), np.int64)
        indices[1], indices[2:] = np.subtract(self.shape, 1), self.random(self.extra_columns, rng)
        return indices

    def checks(self, result: Approximation, survey: Survey, rng: np.random.Generator) -> list[SampleSet]:
        """Return the survey's checkpoints, and the entries at the result's own jumps and kinks."""
        return [
            *survey.checkpoints,
            SampleSet(result.features(MANY_CELLS if result.effort.is_thorough else FEW_CELLS)),
        ]

    def walks_from_worst(self, result: Bundle, worst: HostArray, rng: np.random.Generator) -> SampleSet:
        """Return where walks end that set out from the indices `worst`, and from random ones."""
        return self.walks(result, np.concatenate([worst, self.random(self.walkers // 2, rng)]), rng)
