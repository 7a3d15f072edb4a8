"""What products and maps share: their entries depend on those of some trains at the same index."""

import math
from collections.abc import Sequence

import numpy as np

from rsi._base.arrays import epsilon, namespace, upload
from rsi._base.checks import itemsize
from rsi._base.lazy import cached_property
from rsi._base.scaling import Scaled
from rsi._error.values import Values
from rsi._sources.callback import trial_indices
from rsi._sources.source import SketchTarget, Source
from rsi._steps import Bundle, Frames, balanced_bundle, bundled, entries_at, steps_for
from rsi._train import TensorTrain
from rsi._typing import Array, Cores, HostArray

BEAM_WIDTH = 16  # heads that each search for an extreme keeps, beside the best for each value of a site
SPARE_RANK = 8  # of a sketched pass beyond that of the inputs, so that small inputs leave it some choice
SPARSE_RANK = 256  # in place of that where sparse inputs meet, since no sweep could find its way there
NEGLIGIBLE = 1e3  # epsilons of an input's peak, below which its entries are only what rounding has left


class OfTrains(Source):
    """`chain` holds the distinct inputs, and `positions` the number there of each input as it was given."""

    chain: Bundle

    def __init__(self, trains: Sequence[TensorTrain]) -> None:
        # An input given twice is contracted once.
        seen: dict[tuple[int, ...], int] = {}
        positions = [seen.setdefault(tuple(map(id, train.cores)), len(seen)) for train in trains]
        self.positions, firsts = np.array(positions), list(map(positions.index, range(len(seen))))
        xp, types = namespace(trains[0].cores[0]), {train.dtype for train in trains}
        inputs: list[Cores] = [trains[number].cores for number in firsts]
        if len(types) > 1:
            inputs = [[xp.astype(core, xp.result_type(*types)) for core in cores] for cores in inputs]
        self.chain = balanced_bundle(inputs, firsts)

    @cached_property
    def input_rank(self) -> int:
        return int(self.chain.ranks.max())

    @property
    def tail_bytes(self) -> int:
        return int(self.chain.ranks.sum()) * itemsize(self.like)

    def inputs_at(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> list[tuple[Array, Array]]:
        """Return the entries of each distinct input as mantissas and exponents. See `values`."""
        chain, indices = (self.chain.mirror, indices[:, ::-1]) if backwards else (self.chain, indices)
        found = []
        for number, train in enumerate(self.chain.trains):
            mantissas, exponents = (
                entries_at(chain.trains[number], indices, jitter)
                if jitter
                else chain.entries(number, indices)
            )
            left_out = train.exponent if backwards else 0  # by a mirror
            found.append((mantissas, exponents + float(left_out) if left_out else exponents))
        return found

    @cached_property
    def extremes(self) -> list[HostArray]:
        """For each distinct input, indices `(count, sites)` around its least and largest entries."""
        trains, extremes = self.chain.trains, steps_for(self.like).extremes
        return [extremes(bundled(train) if len(trains) > 1 else self.chain, BEAM_WIDTH) for train in trains]

    def sketch_target(self, cap: int, rank: int = 0) -> SketchTarget:
        """Return a target whose matrix at a bond is the inputs' frames, and then a sketch of their product.

        The frames give each input's own pivots, and the product those where the inputs overlap.
        """
        spare = max(rank, SPARE_RANK) if len(self.chain.trains) > 1 else 0
        return self._sparse_target(spare) or self._target(spare)

    def warm_target(self, cap: int) -> SketchTarget | None:
        """Return the inputs' frames alone, unless they are sparse: only a sketch finds where those meet."""
        return self._sparse_target(0) or self._target(0)

    def _sparse_target(self, spare: int) -> SketchTarget | None:
        """Return a target with room for all of the product, if the inputs are sparse. A quarter may do."""
        if not self._are_sparse():
            return None
        wider = self._target(SPARSE_RANK) if spare < SPARSE_RANK else None
        return self._target(max(spare, SPARSE_RANK // 4))._replace(wider=wider)

    def _target(self, spare: int) -> SketchTarget:
        ranks = self.chain.ranks.astype(float)
        with np.errstate(over="ignore"):
            bounds = (ranks * self._matters(ranks)).sum(axis=1) + np.minimum(ranks.prod(axis=1), spare)
        return SketchTarget(self.chain, self._side_by_side, bounds.astype(int).tolist(), spare)

    def _matters(self, ranks: HostArray) -> HostArray:
        """Return which of the frames with these `ranks` need pivots of their own.

        Among several factors, one of rank 1 only scales each head. Hundreds of local factors are mostly such.
        """
        return ranks > int(self.is_multilinear and len(self.chain.trains) > 1)

    def _side_by_side(self, heads: Frames, tails: Frames | None) -> Scaled:
        """Return the frame `heads` itself, followed by the inputs' product on any `tails`."""
        if tails is None:
            return Scaled(heads.array)
        product = self.chain.product(heads, tails, np.arange(len(self.chain.trains))).array
        xp, ranks = namespace(product), np.diff(heads.edges)
        columns = np.flatnonzero(self._matters(ranks).repeat(ranks))
        return Scaled(xp.concat([xp.take(heads.array, upload(columns, product), axis=1), product], axis=1))

    def _are_sparse(self) -> bool:
        """Return whether two or more of the inputs are negligible at most indices."""
        if len(self.chain.trains) == 1:
            return False
        trial, count = trial_indices(self.shape), 0
        for number, peaks in enumerate(self.extremes):
            sizes = Values.of(*self.chain.entries(number, np.concatenate([trial, peaks]))).exponents
            count += np.median(sizes[: len(trial)]) <= sizes.max() + math.log2(
                NEGLIGIBLE * epsilon(self.like)
            )
        return count > 1
