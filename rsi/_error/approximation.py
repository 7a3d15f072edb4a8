"""A sweep's train, in the forms in which it is sampled and searched."""

import numpy as np

from rsi._base.arrays import mirrored
from rsi._base.lazy import cached_property
from rsi._base.scaling import ScaledCores
from rsi._error.estimate import entries_of
from rsi._error.features import features
from rsi._error.sampling import by_leverage, weighted_by_leverage
from rsi._error.values import SampleSet, Values, distinct_rows
from rsi._linear import Orthonormal, Rounded, truncate
from rsi._report import Log
from rsi._steps import Bundle, bundled
from rsi._typing import HostArray


class Approximation:
    """The train `whole`, and the same `rounded` to `max_rank` and to `cut` at each bond.

    Both are stored in the order of the sweep, which ran `forward` or not. Indices are in that of the source.
    """

    def __init__(self, whole: Orthonormal, forward: bool, max_rank: int, cut: float, log: Log) -> None:
        self._whole, self.forward, self._max_rank, self._log = whole, forward, max_rank, log
        self.log2_norm, self.rounded = whole.log2_norm, self.round(cut)
        self._left, self._right = bundled(whole.train), bundled(self.rounded.train)  # orthonormal from there
        self._features: dict[int, SampleSet] = {}

    @property
    def is_zero(self) -> bool:
        return self.log2_norm == -np.inf

    @cached_property
    def rank(self) -> int:
        """The largest, before rounding."""
        return int(self._left.ranks.max())

    @cached_property
    def train(self) -> Bundle:
        """The train before rounding, in the order of the source."""
        return self._left if self.forward else self._left.reversed()

    def round(self, cut: float) -> Rounded:
        """Return the train with at most `cut` dropped at each bond, and record that in the trace."""
        rounded = truncate(self._whole.train, self._max_rank, cut)
        self._log.record("rounding", rounded.train.ranks, rounded.drops, self.forward)
        return rounded

    def turned(self, indices: HostArray) -> HostArray:
        """Return `indices` in the sweep's order if they are in the source's, and the other way round."""
        return indices if self.forward else indices[:, ::-1]

    def in_source_order(self, train: ScaledCores) -> ScaledCores:
        """Return a `train` that is in the sweep's order in that of the source."""
        return train if self.forward else train._replace(cores=mirrored(train.cores))

    def entries(self, indices: HostArray) -> Values:
        """Return the entries before rounding, at indices `(count, sites)`."""
        return entries_of(self._left, self.turned(indices))

    def by_leverage(self, count: int, rng: np.random.Generator) -> tuple[SampleSet, Values]:
        """Return a sample that stands for the whole tensor, and the entries there."""
        places, entries = by_leverage(self._left, self._right, count, rng)
        return places._replace(indices=self.turned(places.indices)), entries

    def log2_weights(self, indices: HostArray, count: int) -> HostArray | float:
        """Return the weights that these `indices` would have in a sample of `count` by leverage."""
        return weighted_by_leverage(self._left, self._right, self.turned(indices), count)[0].log2_weights

    def where_large(self, count: int, rng: np.random.Generator) -> HostArray:
        """Return indices `(count, sites)`, drawn with probability ∝ |entry|²."""
        origin = np.zeros(count, np.int64)
        return self.turned(self._right.walk(origin, origin, rng.random((len(self._right.shape), count))))

    def features(self, thoroughness: int) -> SampleSet:
        """Return the indices at isolated features and at the ends of cells beside them, from both ends."""
        if thoroughness not in self._features:
            heads, tails = features(self._left, thoroughness), features(self._right.mirror, thoroughness)
            indices = self.turned(np.concatenate([heads.indices, tails.indices[:, ::-1]]))
            cells = np.concatenate([heads.log2_cells, tails.log2_cells])
            order = cells.argsort(kind="stable")  # so that an index keeps the largest cell that it ends
            rows = order[distinct_rows(indices[order])]
            self._features[thoroughness] = SampleSet(indices[rows], log2_cells=cells[rows])
        return self._features[thoroughness]
