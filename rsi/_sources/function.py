"""What maps and black boxes share: a user's function can have peaks and jumps that nothing else shows."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from rsi._base.arrays import download, epsilon
from rsi._base.scaling import ldexp_each, rescaled
from rsi._error.covers import cover_of, on_levels
from rsi._error.exhaustive import worst_of_all
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet, Values, distinct
from rsi._linear import Rounded
from rsi._sources.noise import noise_floor, own_sample
from rsi._sources.source import Coverage, Effort, Source
from rsi._steps import Bundle, Cover
from rsi._train.dense import from_flat
from rsi._typing import Array, HostArray

SMALL = 2**14  # entries, up to which a tensor is read whole. Sweeps and their searches would ask for more
MOST_WHOLE = 2**20  # entries, up to which a result may be checked on all
CENTRES = 12  # of a cover, of which 9 may be corners: enough for the cells of a grid with three axes
LEVELS = 32  # to walk to, from each end of the chain


class Function(Source):
    """A source whose entries come from a user's function."""

    coverage: Coverage = "fair"
    checkpoints: Sequence[SampleSet] = ()  # entries on which any result must be right, from the survey
    walkers = 32  # along the error: half start at the worst entries found so far, and half at random
    least_levels = 0  # to walk to, whatever the effort
    _covers: tuple[Cover, Cover] | None = None

    @property
    @abstractmethod
    def arguments(self) -> Bundle:
        """Trains on which the function depends: where they are alike, it is likely to be alike too."""

    @abstractmethod
    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        """Return where walks end that go `uphill` on the error of `result`, from the indices `starts`."""

    @abstractmethod
    def whole(self) -> Array:
        """Return all entries, in C order and in any shape."""

    def form_whole(self, max_rank: int, tolerance: float, rng: np.random.Generator) -> Rounded:
        entries, exponent = rescaled(self.whole())
        # Round-off is measured on entries drawn half by their size, and half uniformly.
        sizes = np.abs(download(entries)).ravel().astype(float) ** 2
        chances = sizes / (sizes.sum() or 1) + 1 / len(sizes)
        drawn = np.searchsorted(chances.cumsum(), rng.random(self.samples // 2) * chances.sum()).clip(
            max=len(sizes) - 1
        )
        sample = own_sample(self, SampleSet(self.unravelled(drawn), -np.log2(chances[drawn])))
        noise = min(noise_floor(self, sample, rng).unperturbed, 0.25) if sizes.any() else 0.0
        result = from_flat(entries, self.shape, max_rank, max(tolerance, 3 * noise))  # no rank goes on noise
        train = result.train._replace(exponent=result.train.exponent + exponent)
        return result._replace(train=train, noise=max(noise, epsilon(entries)) if sizes.any() else 0.0)

    def unravelled(self, places: HostArray) -> HostArray:
        """Return the indices `(count, sites)` of the entries with these `places` in C order."""
        return places[:, None] // np.cumprod([1, *self.shape[:0:-1]])[::-1] % self.shape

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

    # The searches. Each kind of function lists those that it needs.

    def on_all_entries(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        return [worst_of_all(self.chain, self.entries, measured.result.train)]

    def at_checkpoints(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> Sequence[SampleSet]:
        return self.checkpoints

    def at_features(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        """Return the result's own jumps and kinks, and the ends of the cells beside them."""
        return [measured.result.features(effort.factor(measured.result.rank, self.shape))]

    def on_levels(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        """Return other entries at which the `arguments` take values at which the function matters.

        Half of those are the values at the result's features. The others lie on lines through two places
        where it is large, and so follow a band into cells that the sweeps have not found.
        """
        factor = effort.factor(measured.result.rank, self.shape)
        count = int(min(max(self.least_levels, LEVELS * factor), 2 + self.spare_evaluations / 2))
        features = measured.result.features(factor).indices
        marks = measured.result.where_large(count, rng)
        if len(features):
            marks[: count // 2] = features[rng.integers(len(features), size=count // 2)]
        entries = (self.arguments.entries(number, marks) for number in range(len(self.arguments.trains)))
        levels = np.stack([download(ldexp_each(*each)) for each in entries], axis=1)
        large = levels[count // 2 :]
        large += rng.uniform(-0.5, 1.5, (len(large), 1)) * (large[::-1] - large)
        return [on_levels(self.arguments, *self.covers(rng), levels, rng)]

    def uphill(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        """Return where walks uphill end. Their weights tell how many entries share an error that was met."""
        starts = np.concatenate([measured.worst(self.walkers // 2), self.random(self.walkers // 2, rng)])
        return [self.walks(measured.result.train, starts, rng)]
