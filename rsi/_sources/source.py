"""What the engine asks of the tensor that it interpolates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from rsi._base.arrays import epsilon
from rsi._base.scaling import Scaled
from rsi._error.estimate import SampledError, entries_of
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet, Values
from rsi._linear import Rounded
from rsi._steps import Bundle, Cover
from rsi._train import capped_ranks
from rsi._typing import Array, HostArray

# A set of heads or tails of multi-indices, in whatever form lets a source give its entries there.
Frame: TypeAlias = Any
Breadth: TypeAlias = tuple[float, int]  # the columns that a bond leaves: so many per pivot, and so many more
Entries: TypeAlias = Callable[[Frame, Frame], Scaled]
# What a source knows of its entries other than zero: that it has seen them all, that it has looked as usual,
# or that it found so few that more may hide.
Coverage: TypeAlias = Literal["whole", "fair", "poor"]

# Searches grow up to so many times, while that factor times the entries of a core stays within the work.
MOST_THOROUGH, THOROUGH_WORK = 16, 2**16


class Chain(Protocol):
    """What builds frames from the first site on. A `Bundle` is one, and says what each method returns."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def like(self) -> Array: ...
    @property
    def mirror(self) -> "Chain": ...
    def origin(self) -> Frame: ...
    def extend(self, heads: Frame, site: int) -> Frame: ...
    def advance(self, heads: Frame, site: int, values: HostArray) -> Frame: ...
    def take(self, heads: Frame, rows: Array) -> Frame: ...
    def join(self, first: Frame, second: Frame) -> Frame: ...


class SketchTarget(NamedTuple):
    """The tensor that a sketched pass interpolates to find the first pivots."""

    trains: Bundle
    entries: Entries  # of that tensor, on frames of `trains`
    ranks: list[int]  # that the pass may reach, per bond with the ends included
    columns: int  # of the sketch that `entries` needs as tails; it may be 0
    factors: HostArray | None = None  # the numbers of the trains, if it is their product
    wider: "SketchTarget | None" = None  # to be sketched instead, if the pass uses up those columns


class Survey(NamedTuple):
    """What a function's search for peaks has found, before the first sweep."""

    peaks: HostArray  # indices of large entries, for the first sweep to take in
    tried: HostArray  # the indices that it looked at
    values: Values  # its entries there
    targets: Sequence[Values] = ()  # the entries there of each tensor whose pivots the sketched pass finds

    def distance(self, train: Bundle | None) -> float:
        """Return the relative distance on `tried` to a multiple of `train`, or else of the nearest target.

        It is infinite if there is nothing to compare with.
        """
        least = math.inf
        for other in self.targets if train is None else [entries_of(train, self.tried)]:
            sample = SampledError(SampleSet(self.tried), self.values, other, -math.inf)
            least = min(least, sample.error_of(other, sample.best_scale(other)))
        return least


class Effort(IntEnum):
    """How hard a result is searched. `policy.effort` chooses."""

    LIGHT = 0  # the sketch left out too little to have missed a feature
    USUAL = 1
    THOROUGH = 2  # the sweeps took long to settle, or one missed far more than it showed
    UTMOST = 3  # one did so even after a sweep had passed its samples

    def factor(self, rank: int, shape: tuple[int, ...]) -> int:
        """Return the factor for the sizes of searches. At a high rank the sweeps themselves see as much."""
        affordable = THOROUGH_WORK // (rank**2 * max(shape))
        return max(1, min(MOST_THOROUGH, affordable)) if self >= Effort.THOROUGH else 1


# From a result that has passed its samples, to sets of entries where it may yet be wrong.
Search: TypeAlias = Callable[[Measurement, Effort, np.random.Generator], Sequence[SampleSet]]


class Exhausted(Exception):
    """A black box may not be asked for that many more entries."""


class Source(ABC):
    """A tensor that says for itself where to start, and what to check. Indices are in its own order."""

    chain: Chain
    # A bond passes all its rows on as columns of the next sweep, up to 4 a pivot and 32 more. That is all
    # of them on sites of size up to 4. On larger sites, more columns only cost time.
    breadth: Breadth = 4, 32
    extra_columns = 16  # the least number of a result's worst entries that join the next sweep
    samples = 128  # for an estimate, which then mostly lies within a factor of 1.5
    samples_are_free = True  # as against paid for by a call of the user's function
    is_multilinear = False  # in its inputs, so that it has no feature that a sketch of them lacks
    factors: HostArray | None = None  # the numbers of the chain's trains, if it is their product
    coverage: Coverage = "whole"
    plateau_rank = math.inf  # from this rank on, an error that stays level is taken for noise
    evaluations: int | None = None  # of the user's function

    @property
    def shape(self) -> tuple[int, ...]:
        return self.chain.shape

    @property
    def like(self) -> Array:
        """An array with the type and the device of the frames."""
        return self.chain.like

    @property
    def epsilon(self) -> float:
        """The machine epsilon of the type in which the entries are computed."""
        return epsilon(self.like)

    @property
    def input_rank(self) -> int:
        """The largest rank of an input train, or 1."""
        return 1

    @property
    def spare_evaluations(self) -> float:
        """How many entries one check may ask for, without starving the sweeps."""
        return math.inf

    @property
    @abstractmethod
    def tail_bytes(self) -> int:
        """The memory that the tails of one index take, at all bonds together."""

    @abstractmethod
    def entries(self, heads: Frame, tails: Frame) -> Scaled:
        """Return the matrix `(heads, tails)` of entries, on a frame of `chain` and one of its mirror."""

    @abstractmethod
    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        """Return the entries at indices `(count, sites)`, contracted from the last site if `backwards`.

        `jitter` adds random errors as large as round-off, to show how much round-off matters.
        """

    def ranks_within(self, cap: int) -> list[int]:
        """Return for each bond, ends included, the largest rank up to `cap` that the tensor can have."""
        return capped_ranks(self.shape, [cap] * (len(self.shape) + 1))

    def sketch_target(self, cap: int, rank: int = 0) -> SketchTarget | None:
        """Return what to sketch, or `None` if there is nothing.

        A product in it gets room for at least `rank`. `cap` limits it only if that product is the source.
        """
        return None

    def warm_target(self, cap: int) -> SketchTarget | None:
        """Return what shows a warm start the features that are new, or `None` if the searches do that."""
        return self.sketch_target(cap)

    def survey(self, rng: np.random.Generator) -> Survey | None:
        """Return the outcome of a search for peaks, which comes before the first sweep, if it needs one."""
        return None

    def random(self, count: int, rng: np.random.Generator) -> HostArray:
        """Return uniformly drawn indices, of shape `(count, sites)`."""
        return (rng.random((count, len(self.shape))) * self.shape).astype(np.int64)

    def sweep_cover(self, forward: bool, thoroughness: int, rng: np.random.Generator) -> Cover | None:
        """Return heads for a sweep to take in as columns: of the chain if `forward`, else of its mirror."""
        return None

    def fresh(self, rng: np.random.Generator) -> HostArray:
        """Return new indices `(count, sites)` for a sweep to take in as columns."""
        return np.empty((0, len(self.shape)), np.int64)

    def may_hide_features(self) -> bool:
        """Return whether growing ranks hint at features that neither a sketch nor the searches would show."""
        return not self.is_multilinear

    def at_features(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        """Return the entries at and beside the sharp features of a result, if this source can make any."""
        return []

    @abstractmethod
    def searches(self, effort: Effort) -> list[Search]:
        """Return the searches that a result must pass, in the order in which to run them."""

    @abstractmethod
    def is_cheap_to_form(self, rank: float) -> bool:
        """Return whether `form_whole` is cheaper than sweeps that are heading for this `rank`."""

    @abstractmethod
    def form_whole(self, max_rank: int, tolerance: float, rng: np.random.Generator) -> Rounded:
        """Return the exact tensor, rounded by SVDs, with its round-off."""
