"""A tensor that is known only through a function of the index."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rsi._base.checks import checked_count
from rsi._base.lazy import cached_property
from rsi._base.limits import check_bytes
from rsi._base.scaling import Scaled
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet, Values
from rsi._error.walks import uphill
from rsi._sources.callback import check_pointwise, may_see_its_batch, trial_indices
from rsi._sources.function import MOST_WHOLE, SMALL, Function
from rsi._sources.oracle import BATCH_ENTRIES, ENTRY_BYTES, Oracle
from rsi._sources.source import Coverage, Effort, Search, Survey
from rsi._steps import Bundle, balanced_bundle
from rsi._typing import HostArray

# Epsilons by which any function's values are taken to be off. A few operations give that much.
NOISE = 4
# Where errors have hidden from samples, others are likely to hide from searches too. All entries are then
# checked, if that takes at most this many times the calls so far, and the oracle can remember them.
WHOLE_OVER_CALLS = 16
# Walks uphill before the first sweep, and how often each goes along the chain. They cost about a sweep.
SURVEY_WALKERS, SURVEY_WALKS = 48, 2
# A walker that ends on a zero has found nothing. More set out until this share has found something, so
# that one of two equal peaks is missed once in 2**12 tries. They stop after so many rounds.
FINDING_SHARE, MOST_ROUNDS = 1 / 4, 8
# With fewer finds than this, one of two equal peaks is missed in over a hundredth of tries.
FEW_FINDS = 8
# Points × rank² for the check on points that are already known, which keeps it under the cost of a sweep.
CHECKED_WORK = 2**26
# The share of max_evaluations that any one search or check may take.
SEARCH_SHARE = 1 / 8


class Indices:
    """A `Chain` whose frames are arrays `(count, sites)` of indices, with zeros at the sites not yet set.

    A head plus a tail is then a whole index.
    """

    like = np.ones(())

    def __init__(self, shape: tuple[int, ...], dtype: Any, sites: range) -> None:
        self.shape, self._dtype, self._sites = shape, dtype, sites

    @cached_property
    def mirror(self) -> "Indices":
        return Indices(self.shape[::-1], self._dtype, self._sites[::-1])

    def origin(self) -> HostArray:
        return np.zeros((1, len(self.shape)), self._dtype)

    def extend(self, heads: HostArray, site: int) -> HostArray:
        size = self.shape[site]
        return self.advance(np.repeat(heads, size, axis=0), site, np.tile(np.arange(size), len(heads)))

    def advance(self, heads: HostArray, site: int, values: HostArray) -> HostArray:
        heads = np.repeat(heads, len(values) // len(heads), axis=0)
        heads[:, self._sites[site]] = values
        return heads

    def take(self, heads: HostArray, rows: HostArray) -> HostArray:
        return heads[rows]

    def join(self, first: HostArray, second: HostArray) -> HostArray:
        return np.concatenate([first, second])


class BlackBox(Function):
    """A function of the index. Each entry costs a call, so it takes fewer columns than a train would."""

    breadth = 2, 4
    plateau_rank = 64
    samples = 256
    samples_are_free = False
    _coverage: Coverage = "fair"  # by the survey

    def __init__(self, func: Callable[[HostArray], Any], shape: tuple[int, ...], budget: int | None) -> None:
        budget = None if budget is None else checked_count("max_evaluations", budget)
        self.oracle = Oracle(func, shape, budget)
        self.chain = Indices(shape, self.oracle.index_type, range(len(shape)))
        # A first sweep and its estimate must fit the budget, with room for a better one.
        fibre = sum(shape)
        if budget is not None and budget < (least := min(256 + 32 * fibre, math.prod(shape))):
            raise ValueError(
                f"max_evaluations={budget} is too few for one sweep of this shape; allow {least}"
            )
        # A tight budget leaves room for fewer of each. A sweep on c columns asks for about fibre · c² points.
        self.extra_columns = int(min(self.extra_columns, math.sqrt((budget or math.inf) / fibre / 6)))
        self.walkers = int(min(self.walkers, max(2, self.oracle.budget / fibre / 16)))
        # Each walker holds its tails, and asks for all values of a site at once.
        self._survey_walkers = SURVEY_WALKERS * self.walkers // Function.walkers
        each = self.tail_bytes + max(shape) * (ENTRY_BYTES + len(shape) * self.oracle.index_type.itemsize)
        check_bytes(
            f"a black box of {len(shape):,} sites of size up to {max(shape):,}",
            self._survey_walkers * each,
            "split large sites into bits, as rsi.qtt does" if max(shape) > len(shape) else "use fewer sites",
        )

    @cached_property
    def arguments(self) -> Bundle:
        """The sum of the index. Nothing else is known, and many functions are alike on its level sets."""
        cores = [np.tile(np.eye(2)[:, None], (1, size, 1)) for size in self.shape]
        for core in cores:
            core[0, :, 1] = np.arange(core.shape[1])
        cores[0] = cores[0][:1]
        cores[-1] = cores[-1][..., 1:]
        return balanced_bundle([cores], [0])

    @property
    def tail_bytes(self) -> int:
        return len(self.shape) ** 2 * self.oracle.index_type.itemsize

    @property
    def evaluations(self) -> int:  # type: ignore[override]
        return self.oracle.calls

    @property
    def epsilon(self) -> float:
        return self.oracle.epsilon

    @property
    def spare_evaluations(self) -> float:
        return SEARCH_SHARE * (self.oracle.budget - self.oracle.calls)

    def entries(self, heads: HostArray, tails: HostArray) -> Scaled:
        step = max(1, BATCH_ENTRIES // tails.size)
        batches = (heads[start : start + step, None] + tails for start in range(0, len(heads), step))
        values = np.concatenate([self.oracle(batch.reshape(-1, len(self.shape))) for batch in batches])
        return Scaled(values.reshape(len(heads), len(tails)))

    def fibres(self, heads: HostArray, tails: HostArray) -> HostArray:
        """Return the entries `(tails, k)`, where tail i meets only the i-th block of k heads."""
        indices = heads.reshape(len(tails), -1, len(self.shape)) + tails[:, None]
        return self.oracle(indices.reshape(-1, len(self.shape))).reshape(len(tails), -1)

    def fresh(self, rng: np.random.Generator) -> HostArray:
        """Return random indices, and the first and the last, which on a grid show any change of sign."""
        ends = np.outer([0, 1], np.subtract(self.shape, 1))
        return np.concatenate([ends, self.random(self.extra_columns, rng)])

    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        values = self.oracle(indices)
        if jitter is not None:
            values = values * (1 + NOISE * self.oracle.epsilon * jitter.uniform(-1, 1, len(values)))
        return Values.of(values)

    def try_func(self, usage: str) -> None:
        """Raise if a value of `func` depends on the other points in its batch.

        Only here may points be asked for again, and only if their values look suspicious.
        """
        if may_see_its_batch(self.oracle, trial := trial_indices(self.shape), usage):
            check_pointwise(self.oracle.ask, [trial], usage)

    def is_cheap_to_form(self, rank: float) -> bool:
        """Return whether the tensor is small, or half of it is known, and the budget allows the rest."""
        size, known = math.prod(self.shape), self.oracle.known
        return size <= max(SMALL, 2 * known) and size - known <= self.oracle.budget - self.oracle.calls

    def whole(self) -> HostArray:
        return self.oracle(self.unravelled(np.arange(math.prod(self.shape))))

    def survey(self, rng: np.random.Generator) -> Survey:
        if self.is_cheap_to_form(0):
            self.whole()
        finds = attempts = 0
        with self.oracle.spending(SEARCH_SHARE):
            for _ in range(MOST_ROUNDS):
                finds += int(np.count_nonzero(self.oracle(self._walked_uphill(rng))))
                attempts += self._survey_walkers
                if finds >= FINDING_SHARE * self._survey_walkers:
                    break
        self._coverage = "poor" if 0 < finds < min(FEW_FINDS, attempts) else "fair"
        values = self.values(tried := self.oracle.known_indices(SMALL, rng))
        peaks = self.largest(tried, values).astype(np.int64)
        return Survey(peaks, tried, values)

    def _walked_uphill(self, rng: np.random.Generator) -> HostArray:
        """Return where walks uphill from random points end, with shape `(walkers, sites)`.

        A quarter set out near the diagonal, which leads through the modes of a symmetric function. Among many
        dimensions all other points lie far from each mode, and so lead to the widest.
        """
        points, count = self.random(self._survey_walkers, rng), self._survey_walkers // 4
        places = (np.arange(count)[:, None] + rng.random()) / count + rng.uniform(
            -0.25, 0.25, points[:count].shape
        )
        points[:count] = np.clip(places * self.shape, 0, np.subtract(self.shape, 1))
        for _ in range(SURVEY_WALKS):
            points = uphill([self.chain], lambda frames: self.fibres(*frames), points, rng).indices
        return points

    def searches(self, effort: Effort) -> list[Search]:
        affordable = min(WHOLE_OVER_CALLS * self.oracle.calls, MOST_WHOLE, self.oracle.budget)
        if effort == Effort.UTMOST and math.prod(self.shape) <= affordable:
            return [self.on_all_entries]
        return [self._at_known_points, self.at_checkpoints, self.at_features, self.on_levels, self.uphill]

    def _at_known_points(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        return [
            SampleSet(self.oracle.known_indices(max(SMALL, CHECKED_WORK // measured.result.rank**2), rng))
        ]

    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        def scores(own: Any, results: Any) -> HostArray:
            return self.fibres(*own) - result.fibres(*results)[0]

        return uphill([self.chain, result], scores, starts, rng)

    @property
    def coverage(self) -> Coverage:  # type: ignore[override]
        return "whole" if self.oracle.known == math.prod(self.shape) else self._coverage
