"""The element-wise product of trains."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from rsi._base.scaling import Scaled
from rsi._error.search import along_the_error
from rsi._error.values import Look, Values
from rsi._sources.source import Guide, Suspect
from rsi._sources.trains import SPARE_RANK, OfTrains
from rsi._steps import Frames
from rsi._train import capped_ranks
from rsi._typing import HostArray

WALKERS = 16


class Product(OfTrains):
    """Scales multiply, so they never need to be representable."""

    def entries(self, heads: Frames, tails: Frames) -> Scaled:
        return self.chain.product(heads, tails, self.positions)

    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        inputs = [Values.of(*entries) for entries in self.inputs_at(indices, backwards, jitter)]
        return reduce(Values.times, (inputs[position] for position in self.positions))

    def ranks_within(self, cap: int) -> list[int]:
        return [min(cap, bound) for bound in self._bounds]

    @cached_property
    def _bounds(self) -> list[int]:
        """The p-th power of a train of rank χ lies in the symmetric tensors of order p."""
        powers, bonds = Counter(self.positions.tolist()).items(), self.chain.ranks.tolist()
        bounds = [
            math.prod([math.comb(ranks[t] + power - 1, power) for t, power in powers]) for ranks in bonds
        ]
        return capped_ranks(self.shape, bounds)

    def guide(self, cap: int, rank: int = 0) -> Guide:
        """A product of sketches, if the search along the error can make up for what that misses."""
        if len(self.positions) != 2:
            return super().guide(cap, rank)
        ranks = self.ranks_within(min(cap, max(rank, self.input_rank + SPARE_RANK)))
        return Guide(self.chain, self.entries, ranks, max(ranks))

    def looks(self, result: Suspect, rng: np.random.Generator) -> Iterator[Look]:
        if result.is_zero:  # it gives no hint of where to sample
            yield Look(np.concatenate(self.extremes))
        if result.is_unseen and len(self.positions) == 2:
            yield along_the_error(self.chain, self.positions, result.train, WALKERS, rng)
