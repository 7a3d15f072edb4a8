"""What the engine asks of the tensor that it interpolates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from rsi._base.scaling import Scaled
from rsi._error.values import Look, Values
from rsi._steps import Bundle
from rsi._train import capped_ranks
from rsi._typing import Array, HostArray

# A set of heads or tails of multi-indices, in whatever form lets a source give its entries there.
Frame: TypeAlias = Any
Breadth: TypeAlias = tuple[int, int]  # the columns that a bond leaves: so many per pivot, and so many more
Entries: TypeAlias = Callable[[Frame, Frame], Scaled]


class Chain(Protocol):
    """Builds frames from the first site on. A `Bundle` is one, and says what each method does."""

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


class Guide(NamedTuple):
    """What a sketched pass interpolates to find the first pivots."""

    trains: Bundle
    entries: Entries
    ranks: list[int]
    columns: int  # of the sketch that `entries` needs as tails; it may be 0


class Suspect(NamedTuple):
    """A result that is to be searched for errors."""

    train: Bundle
    is_zero: bool
    features: Callable[[int], HostArray]  # indices at its isolated features, and in that many cells by them
    worst: Callable[[int], HostArray]  # that many of its worst entries so far
    is_unseen: bool  # whether the sketch behind it may have missed something that matters
    is_wary: bool  # whether an earlier sweep missed far more than its own matrices showed


class Exhausted(Exception):
    """A black box may not be asked for that many more entries."""


class Source(ABC):
    """A tensor that answers for itself where to start, and what to check. Indices are in its own order."""

    chain: Chain
    breadth: Breadth = 4, 32  # on larger sites, more columns than these only cost time
    columns = 16  # the least number of a result's worst entries that join the next sweep
    samples = 128  # for an estimate
    samples_are_free = True  # as against paid for by a call
    needs_confirming = False  # whether a sweep can find features that samples and a guide cannot
    patience = math.inf  # the rank from which an error that stays level is taken for the source's noise
    was_found_by_luck = False  # whether `search` met so few entries other than zero that more may hide
    evaluations: int | None = None  # of the user's function

    @property
    def shape(self) -> tuple[int, ...]:
        return self.chain.shape

    @property
    def like(self) -> Array:
        return self.chain.like

    @property
    def input_rank(self) -> int:
        return 1

    @property
    def spare_evaluations(self) -> float:
        """How many entries one check may ask for, without starving the sweeps."""
        return math.inf

    @property
    @abstractmethod
    def tail_bytes(self) -> int:
        """What the tails of one index take, at all bonds together."""

    @abstractmethod
    def entries(self, heads: Frame, tails: Frame) -> Scaled:
        """The matrix with a row per head and a column per tail. `chain` and its mirror make one each."""

    @abstractmethod
    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        """Entries, contracted from the last site if `backwards`. `jitter` adds as much as round-off does."""

    def ranks_within(self, cap: int) -> list[int]:
        """Per bond, ends included, the largest rank up to `cap` that the tensor can have."""
        return capped_ranks(self.shape, [cap] * (len(self.shape) + 1))

    def guide(self, cap: int, rank: int = 0) -> Guide | None:
        """With room for `rank`, if that is more than it would take. `None` if there is nothing to sketch."""
        return None

    def search(self, rng: np.random.Generator) -> HostArray | None:
        """Look for peaks before the first sweep, and return the indices that it should take in."""
        return None

    def distance(self, train: Bundle | None) -> float:
        """By what the search saw: how far it is from a multiple of `train`, or of what its guide covers."""
        return 0.0

    def random(self, count: int, rng: np.random.Generator) -> HostArray:
        """Return uniformly drawn indices, of shape `(count, sites)`."""
        return (rng.random((count, len(self.shape))) * self.shape).astype(np.int64)

    def fresh(self, rng: np.random.Generator) -> HostArray:
        """Indices for any sweep to take in."""
        return np.empty((0, len(self.shape)), np.int64)

    def looks(self, result: Suspect, rng: np.random.Generator) -> Iterator[Look]:
        """Where a result may be wrong though random samples pass it."""
        return iter(())

    def can_be_checked_whole(self, has_hidden_errors: bool) -> bool:
        """Return whether a result is to be checked on every entry, in place of the `looks`.

        That is worth more if an earlier sweep `has_hidden_errors`: it passed its samples, and was wrong.
        """
        return False

    def confirms_zero(self) -> bool:
        """Whether the tensor is known to be zero, given that nothing else was found in it."""
        return True
