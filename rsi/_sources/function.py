"""What maps and black boxes share: a user's function can have peaks and jumps that nothing else shows."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import ldexp_each
from rsi._error.covers import cover_of, on_levels
from rsi._error.values import SampleSet, Values, distinct
from rsi._sources.source import Approximation, Source, Survey
from rsi._steps import Bundle, Cover
from rsi._typing import HostArray

CELLS = (
    128  # to check beside a result's features, at 8 entries each. With 32, one kink in 300 maps was missed
)
CENTRES = 12  # of a cover, of which 9 may be corners: enough for the cells of a grid with three axes
LEVELS = 32  # to walk to, from each end of the chain


class Function(Source):
    """A source whose entries come from a user's function."""

    needs_confirming = True
    walkers = 32  # along the error: half start at the worst entries found so far, and half at random
    least_levels = 0
    _covers: tuple[Cover, Cover] | None = None

    @property
    @abstractmethod
    def arguments(self) -> Bundle:
        """Trains on which the function depends: where they are alike, it is likely to be alike too."""

    @abstractmethod
    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        """Return where walks end that go `uphill` on the error of `result`, from the indices `starts`."""

    def covers(self, rng: np.random.Generator) -> tuple[Cover, Cover]:
        """Return covers of the heads of the `arguments`, and of their tails. They are drawn once."""
        self._covers = self._covers or (
            cover_of(self.arguments, CENTRES, rng),
            cover_of(self.arguments.mirror, CENTRES, rng),
        )
        return self._covers

    def cover(self, forward: bool, thoroughness: int, rng: np.random.Generator) -> Cover:
        """Return one of the `covers`, or a larger and new one for thorough work."""
        if thoroughness == 1:
            return self.covers(rng)[not forward]
        trains = self.arguments if forward else self.arguments.mirror
        return cover_of(trains, CENTRES * (3 + thoroughness) // 4, rng)

    def largest(self, indices: HostArray, values: Values) -> HostArray:
        """Return the distinct indices with the largest `values`, to fill half of the `extra_columns`."""
        order = np.lexsort([-np.abs(values.mantissas), -values.exponents])
        return distinct(indices[order[: 4 * self.extra_columns]])[: -(-self.extra_columns // 2)]

    def checks(self, result: Approximation, survey: Survey, rng: np.random.Generator) -> list[SampleSet]:
        """Return the survey's checkpoints, the result's jumps and kinks, and entries on the same levels."""
        features = result.features(CELLS * (1 + result.thoroughness) // 2)
        alike = on_levels(self.arguments, *self.covers(rng), self._levels(result, features, rng), rng)
        return [*survey.checkpoints, SampleSet(features), alike]

    def checks_from(
        self, result: Approximation, worst: Callable[[int], HostArray], rng: np.random.Generator
    ) -> list[SampleSet]:
        """Return where walks uphill end. Their weights tell how many entries share an error that was met."""
        if self.samples_are_free and not result.effort.is_thorough:
            return []
        starts = np.concatenate([worst(self.walkers // 2), self.random(self.walkers // 2, rng)])
        return [self.walks(result.train, starts, rng)]

    def _levels(self, result: Approximation, features: HostArray, rng: np.random.Generator) -> HostArray:
        """Return values `(count, trains)` of the `arguments`, at which the function has been seen to matter.

        Half are those at the result's `features`. The others lie on lines through two places where it is
        large, and so follow a band into cells that the sweeps have not found.
        """
        count = int(min(max(self.least_levels, LEVELS * result.thoroughness), 2 + self.spare_evaluations / 2))
        marks = result.draw(count)
        if len(features):
            marks[: count // 2] = features[rng.integers(len(features), size=count // 2)]
        entries = (self.arguments.entries(number, marks) for number in range(len(self.arguments.trains)))
        levels = np.stack([download(ldexp_each(*each)) for each in entries], axis=1)
        large = levels[count // 2 :]
        large += rng.uniform(-0.5, 1.5, (len(large), 1)) * (large[::-1] - large)
        return levels
