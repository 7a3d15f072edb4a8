"""The element-wise product of trains."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rsi._base.checks import itemsize
from rsi._base.lazy import cached_property
from rsi._base.limits import CEILING_BYTES
from rsi._base.scaling import Scaled
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet, Values
from rsi._error.walks import along_the_error
from rsi._linear import OperatorCores, Rounded, Terms, compress_exactly
from rsi._sources.source import Effort, Search, SketchTarget
from rsi._sources.trains import SPARE_RANK, OfTrains
from rsi._steps import Frames, bundled
from rsi._train import TensorTrain, capped_ranks
from rsi._train.algebra import kronecker
from rsi._typing import HostArray

SMALL_RANK = 16  # of the exact product, up to which rounding it is faster than any sweeps
# A sketched pass's rank at a bond, over the inputs' there. At 2, turbulent fields needed a further sweep.
LOCAL_GROWTH = 3
WALKERS = 16  # along the error. A needle that matters holds much of it, and so draws several of them
MERGED_RANK = 128  # up to which factors are multiplied out, so that those walkers can follow three or more


class Product(OfTrains):
    """The product of the trains' entries. Their exponents add up, so the entries need not fit a float."""

    is_multilinear = True

    def __init__(self, trains: Sequence[TensorTrain]) -> None:
        super().__init__(trains)
        self.factors = self.positions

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
        bounds = self.kronecker_ranks
        if len(self.positions) > len(self.chain.trains):
            powers = Counter(self.positions.tolist()).items()
            bounds = [
                math.prod([math.comb(ranks[t] + power - 1, power) for t, power in powers])
                for ranks in self.chain.ranks.tolist()
            ]
        return capped_ranks(self.shape, bounds)

    def sketch_target(self, cap: int, rank: int = 0) -> SketchTarget:
        """Return the product itself if it has two factors, since `along_the_error` finds what that misses."""
        if len(self.positions) != 2:
            return super().sketch_target(cap, rank)
        # Where the inputs' ranks are far below their largest, a sketch's pivots would go on unlike tails.
        own = np.minimum(LOCAL_GROWTH * self.chain.ranks.max(axis=1), self.input_rank) + SPARE_RANK
        ranks = np.minimum(self.ranks_within(cap), np.maximum(own, rank)).tolist()
        return SketchTarget(self.chain, self.entries, ranks, max(ranks), self.factors)

    def warm_target(self, cap: int) -> SketchTarget | None:
        return None if self._halves else self.sketch_target(cap)

    @property
    def kronecker_bytes(self) -> int:
        """The memory that the cores of the exact product would take."""
        ranks = self.kronecker_ranks
        return itemsize(self.like) * sum(map(math.prod, zip(ranks, self.shape, ranks[1:], strict=False)))

    def is_cheap_to_form(self, rank: float) -> bool:
        """Return whether the exact product is small, or the sweeps would reach its full rank anyway."""
        whole = max(self.kronecker_ranks)
        is_cheaper = whole <= SMALL_RANK or (whole <= rank and whole in self.ranks_within(whole))
        return is_cheaper and self.kronecker_bytes <= CEILING_BYTES

    def form_whole(
        self, max_rank: int | None, tolerance: float, rng: np.random.Generator | None = None
    ) -> Rounded:
        """Return the last factor times the others, which act on it as an operator.

        Where the factors' terms cancel, their losses of digits multiply here. In a sweep they only add.
        """
        *others, last = (self.chain.trains[position] for position in self.positions)
        terms = (
            Terms.of_product(OperatorCores(*reduce(kronecker, others)), last)
            if others
            else Terms.of_sum([last])
        )
        return compress_exactly(terms, tolerance, max_rank)

    def searches(self, effort: Effort) -> list[Search]:
        return [self._at_extremes, self._along_the_error] if effort >= Effort.USUAL else [self._at_extremes]

    def _at_extremes(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        """Return the inputs' extremes if the result is zero, and so gives no hint of where to sample."""
        return [SampleSet(np.concatenate(self.extremes))] if measured.result.is_zero else []

    def _along_the_error(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        if not self._halves:
            return []
        factors, pair = self.chain, self.positions
        if len(pair) > 2:
            merged = (reduce(kronecker, (factors.trains[each] for each in half)) for half in self._halves)
            factors, pair = bundled(*merged), np.arange(2)
        return along_the_error(factors, pair, measured.result.train, WALKERS, rng)

    @cached_property
    def _halves(self) -> list[list[int]]:
        """The factors' numbers in two groups with products of low rank, or no group if there are none."""
        if len(self.positions) == 2:
            return [[position] for position in self.positions.tolist()]
        ranks, halves = np.ones((2, len(self.chain.ranks))), [list[int](), list[int]()]
        highest = max(MERGED_RANK, self.input_rank)
        for position in sorted(self.positions.tolist(), key=lambda each: -self.chain.ranks[:, each].max()):
            own = self.chain.ranks[:, position]
            lesser = int((ranks * own).max(axis=1).argmin()) if halves[1] else len(halves[0])
            ranks[lesser] *= own
            halves[lesser].append(position)
            if ranks.max() > highest:
                return []
        return halves if halves[1] else []
