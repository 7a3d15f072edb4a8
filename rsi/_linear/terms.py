"""A sum of trains, or an operator times a train, as a chain whose cores are never formed.

A frame has a row for each of some vectors on the sites at one side of a bond, and a column for each index
of the bond: the trains' indices side by side, or the pairs (operator's index, train's index).
"""

from collections.abc import Sequence

from rsi._base.arrays import epsilon, namespace, reshaped
from rsi._base.lazy import cached_property
from rsi._base.scaling import ScaledCores
from rsi._linear.operator import OperatorCores, in_step_with
from rsi._linear.random_trains import train_rank
from rsi._linear.summands import summands
from rsi._steps import Bundle, Frames, balanced_bundle, bundled, steps_for

# The least guess of a single train's rank after rounding. A sketch is then tried from rank 90, where it
# gained a third on a sum of two smooth fields, and lost as much on a train with nothing to cut.
FIRST_RANK = 48


class Terms:
    """The sum of the `trains`, or an `operator` times the only one. All cores have one type."""

    def __init__(
        self, trains: Bundle, operator: OperatorCores | None = None, original: "Terms | None" = None
    ) -> None:
        self.trains, self.operator, self._original = trains, operator, original
        self.like, self.steps, self.epsilon = trains.like, steps_for(trains.like), epsilon(trains.like)
        self.shape = operator.shape if operator else trains.shape

    @classmethod
    def of_sum(cls, trains: Sequence[ScaledCores]) -> "Terms":
        """Return the terms of a sum of trains in any gauge."""
        bundle = balanced_bundle([cores for cores, _ in trains], range(len(trains)), by_norm=True)
        if not any(exponent for _, exponent in trains):
            return cls(bundle)
        pairs = zip(bundle.trains, trains, strict=True)
        return cls(bundled(*(ScaledCores(new.cores, new.exponent + old.exponent) for new, old in pairs)))

    @classmethod
    def of_train(cls, train: ScaledCores) -> "Terms":
        """Return the terms of one train, which may be a sum that was formed."""
        return cls.of_sum([ScaledCores(cores, train.exponent) for cores in summands(train.cores)])

    @classmethod
    def of_product(cls, operator: OperatorCores, train: ScaledCores) -> "Terms":
        """Return the terms of an operator times a train, both in any gauge."""
        cores, operator = train.cores, operator.prepared(train.cores[0])
        if (dtype := operator.cores[0].dtype) != cores[0].dtype:
            cores = [namespace(core).astype(core, dtype) for core in cores]
        bundle = bundled(ScaledCores(cores, train.exponent + operator.exponent))
        if not (operator.needs_no_gauge and bundle.is_in_range()):
            operator, cores = in_step_with(operator, cores, train_rank(len(cores)))
            bundle = bundled(ScaledCores(cores, train.exponent + operator.exponent))
        return cls(bundle, operator)

    @cached_property
    def _mirror(self) -> "Terms":
        return Terms(self.trains.mirror, self.operator and self.operator.mirror, self)

    @property
    def mirror(self) -> "Terms":
        """The chain read from its other end, whose frames are the tails of this one."""
        return self._original or self._mirror

    @cached_property
    def ranks(self) -> list[int]:
        """Per bond, ends included, the rank that the exact result would be formed with."""
        ranks = self.trains.ranks.sum(axis=1).tolist()
        if self.operator:
            return [rank * own for rank, own in zip(ranks, self.operator.ranks, strict=True)]
        return [1, *ranks[1:-1], 1]

    @property
    def likely_rank(self) -> int:
        """A first guess of the result's rank: that of the largest train, or a part of it if it is alone."""
        largest = int(self.trains.ranks.max())
        return largest if self.operator or len(self.trains.trains) > 1 else max(FIRST_RANK, largest // 8)

    def __str__(self) -> str:
        return "the operator times the train" if self.operator else "the sum"

    def origin(self) -> Frames:
        """Return the frame before the first site, which has one row."""
        return self.trains.origin()

    def extend(self, frames: Frames, site: int) -> Frames:
        """Return the frame after `site`, with a row for each (row of `frames`, value of the site)."""
        if not self.operator:
            return self.trains.extend(frames, site)
        # The train's core first and then the operator's: for k rows that costs k·w·χ·(χ + w), not k·w²·χ².
        array, exponents, edges = frames
        rows = reshaped(array, array.shape[0] * self.operator.ranks[site], -1)
        block, exponents, edges = self.trains.extend(Frames(rows, exponents, edges), site)
        return Frames(self.operator.applied(block, site), exponents, edges)

    def squared_terms(self, heads: Frames, site: int, tails: Frames, exponent: int) -> tuple[float, float]:
        """Return the sums of squares of the terms at `site`, as they are and at a typical size for its core.

        `heads` are the frames before the site, and `tails` those after it. The unit is `4**exponent`.
        """
        if self._original:  # its cores lie in memory as the steps read them
            return self._original.squared_terms(tails, len(self.shape) - 1 - site, heads, exponent)
        cores = [train.cores[site] for train in self.trains.trains]
        return self.steps.squared_terms(
            heads, cores, self.operator and self.operator.couplings[site], tails, exponent
        )
