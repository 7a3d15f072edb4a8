"""The element-wise product of trains."""

import math
from collections import Counter
from functools import cached_property, reduce

import numpy as np

from rsi._base.scaling import Scaled, ScaledCores
from rsi._error.search import along_the_error
from rsi._error.values import SampleSet, Values
from rsi._sources.source import Approximation, Guide, Survey
from rsi._sources.trains import GUIDE_SPARE_RANK, OfTrains
from rsi._steps import Bundle, Frames, bundled
from rsi._train import capped_ranks
from rsi._train.algebra import kronecker
from rsi._typing import HostArray

WALKERS = 16  # along the error. A needle that matters holds much of it, and so draws several of them
MERGED_RANK = 128  # up to which factors are multiplied out, so that those walkers can follow three or more


class Product(OfTrains):
    """The product of the trains' entries. Their exponents add up, so the entries need not fit a float."""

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
    def kronecker_ranks(self) -> list[int]:
        """The ranks of the exact product, ends included: those of the factors, multiplied."""
        return list(map(math.prod, self.chain.ranks[:, self.positions].tolist()))

    @cached_property
    def _bounds(self) -> list[int]:
        """The largest rank of each bond. A p-th power lies in the symmetric tensors of order p."""
        powers, bonds = Counter(self.positions.tolist()).items(), self.chain.ranks.tolist()
        bounds = [
            math.prod([math.comb(ranks[t] + power - 1, power) for t, power in powers]) for ranks in bonds
        ]
        return capped_ranks(self.shape, bounds)

    def guide(self, cap: int, rank: int = 0) -> Guide:
        """Return the product itself if it has two factors, since `along_the_error` finds what that misses."""
        if len(self.positions) != 2:
            return super().guide(cap, rank)
        ranks = self.ranks_within(min(cap, max(rank, self.input_rank + GUIDE_SPARE_RANK)))
        return Guide(self.chain, self.entries, ranks, max(ranks))

    def checks(self, result: Approximation, survey: Survey, rng: np.random.Generator) -> list[SampleSet]:
        places = []
        if result.is_zero:  # it gives no hint of where to sample
            places.append(SampleSet(np.concatenate(self.extremes)))
        if result.effort.sketch_may_hide and (pair := self._as_two_factors()):
            places.append(along_the_error(*pair, result.train, WALKERS, rng))
        return places

    def _as_two_factors(self) -> tuple[Bundle, HostArray] | None:
        """Return trains and the numbers of two whose product this is, or `None` if their ranks are high."""
        if len(self.positions) <= 2:
            return (self.chain, self.positions) if len(self.positions) == 2 else None
        ranks, groups = np.ones((2, len(self.chain.ranks))), [list[ScaledCores](), list[ScaledCores]()]
        for position in sorted(self.positions.tolist(), key=lambda each: -self.chain.ranks[:, each].max()):
            own = self.chain.ranks[:, position]
            lesser = int((ranks * own).max(axis=1).argmin()) if groups[1] else len(groups[0])
            ranks[lesser] *= own
            groups[lesser].append(self.chain.trains[position])
            if ranks.max() > max(MERGED_RANK, self.input_rank):
                return None
        return bundled(*(reduce(kronecker, group) for group in groups)), np.arange(2)
