"""A sum of trains, each times an operator or not, as a chain whose cores are never formed."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rsi._base.arrays import download, epsilon, namespace, reshaped, upload
from rsi._base.checks import itemsize
from rsi._base.gauge import is_short
from rsi._base.lazy import cached_property
from rsi._base.scaling import ScaledCores, ldexp_each
from rsi._linear.operator import OperatorCores, in_step_with
from rsi._linear.random_trains import train_rank
from rsi._linear.summands import summands
from rsi._steps import Bundle, Frames, balanced, balanced_bundle, bundled, needs_no_gauge, steps_for
from rsi._typing import Array, Cores

# The least guess of a single train's rank after rounding. A sketch is then tried from rank 90, where it
# gained a third on a sum of two smooth fields, and lost as much on a train with nothing to cut.
FIRST_RANK = 48


class Terms:
    """The sum of the `trains`, each times its entry of `operators` unless that is None. All have one type.

    The exponents of the operators are counted in those of the trains.
    """

    original: "Terms | None" = None  # the chain whose mirror this is
    is_regauged = False  # whether the cores may differ from those that were given

    def __init__(self, trains: Bundle, operators: Sequence[OperatorCores | None]) -> None:
        self.trains, self.operators = trains, operators
        self.like, self.steps, self.epsilon = trains.like, steps_for(trains.like), epsilon(trains.like)
        self.shape = operators[0].shape if operators[0] else trains.shape
        self.itemsize = itemsize(trains.like)
        self.memo: dict[str, Any] = {}  # for what the steps prepare

    @classmethod
    def of_sum(
        cls, trains: Sequence[ScaledCores], operators: Sequence[OperatorCores | None] | None = None
    ) -> "Terms":
        """Return the terms of a sum of trains of one type, each times its operator. All are in any gauge."""
        trains, operators = _in_one_type(trains, operators or [None] * len(trains))
        bundle = bundled(*trains)
        may_stay = is_short(trains[0].cores) and all(each.needs_no_gauge for each in operators if each)
        if may_stay and bundle.is_in_range():
            return cls(bundle, operators)
        trains, operators = zip(*map(_in_range, trains, operators, range(len(trains))), strict=True)
        terms = cls(bundled(*trains), operators)
        terms.is_regauged = True
        return terms

    @classmethod
    def of_train(cls, train: ScaledCores) -> "Terms":
        """Return the terms of one train, which may be a sum that was formed."""
        return cls.of_sum([ScaledCores(cores, train.exponent) for cores in summands(train.cores)])

    @classmethod
    def of_product(cls, operator: OperatorCores, train: ScaledCores) -> "Terms":
        """Return the terms of an operator times a train, both in any gauge."""
        return cls.of_sum([train], [operator])

    @property
    def mirror(self) -> "Terms":
        """The chain read from its other end, whose frames are the tails of this one."""
        return self.original or _Mirror(self)

    @cached_property
    def ranks(self) -> list[int]:
        """Per bond, ends included, the rank that the exact result would be formed with."""
        ranks = self.trains.ranks.copy()
        for number, operator in enumerate(self.operators):
            if operator:
                ranks[:, number] *= operator.ranks
        return [1, *ranks[1:-1].sum(axis=1).tolist(), 1]

    @property
    def likely_rank(self) -> int:
        """A first guess of the result's rank: that of the largest train, or a part of it if it is alone."""
        largest = int(self.trains.ranks.max())
        return max(FIRST_RANK, largest // 8) if self.is_one_train else largest

    @property
    def is_one_train(self) -> bool:
        return list((self.original or self).operators) == [None]

    @cached_property
    def matrices(self) -> list[list[Array]]:
        """Each train's cores as `(left, site · right)`."""
        return [[reshaped(core, core.shape[0], -1) for core in cores] for cores, _ in self.trains.trains]

    @property
    def flat_operators(self) -> dict[int, Bundle]:
        """The operators as trains, by the numbers of their terms."""
        return {number: each.bundle for number, each in enumerate(self.operators) if each}

    def __str__(self) -> str:
        operators = (self.original or self).operators
        return "the operator times the train" if len(operators) == 1 and operators[0] else "the sum"

    def origin(self) -> Frames:
        """Return the frame before the first site, which has one row."""
        return self.trains.origin()

    def with_unit_heads(self) -> "Terms":
        """Return the same terms, with each train's bond indices scaled to heads of about one size."""
        trains = []
        for (cores, exponent), operator in zip(self.trains.trains, self.operators, strict=True):
            alone = Terms.of_sum([ScaledCores(cores)])
            cores, shift = alone.trains.trains[0]
            frames = self.steps.exact_frames(alone)
            peaks = (np.abs(download(frame.array)).max(axis=0) for frame in frames)
            powers = [np.frexp(each / (each.max() or 1))[1] for each in peaks]
            steps = (left[:, None, None] - right for left, right in pairwise([*powers, powers[0]]))
            cores = [
                ldexp_each(core, upload(step * 1.0, core)) for core, step in zip(cores, steps, strict=True)
            ]
            trains.append(ScaledCores(cores, exponent + shift - (operator.exponent if operator else 0)))
        return Terms.of_sum(trains, self.operators)


class _Mirror(Terms):
    """Its cores are turned only for a step that needs that."""

    original: Terms

    def __init__(self, original: Terms) -> None:
        self.original, self.shape = original, original.shape[::-1]
        self.like, self.steps, self.epsilon = original.like, original.steps, original.epsilon
        self.itemsize, self.memo = original.itemsize, original.memo.setdefault("mirror", {})

    @property
    def trains(self) -> Bundle:  # type: ignore[override]
        return self.original.trains.mirror

    @cached_property
    def operators(self) -> list[OperatorCores | None]:  # type: ignore[override]
        return [each and each.mirror for each in self.original.operators]

    @cached_property
    def ranks(self) -> list[int]:
        return self.original.ranks[::-1]

    def origin(self) -> Frames:
        """Return the frame before the first site. It leaves the trains' exponents to the original."""
        array, exponents, edges = self.original.origin()
        return Frames(array, 0 * exponents, edges)


def expectation(operator: OperatorCores, cores: Cores) -> complex:
    """Return ⟨train, operator · train⟩ up to a positive factor."""
    terms = Terms.of_product(operator, ScaledCores(cores))
    train = terms.trains
    if terms.is_regauged:  # that may have dropped the parts of the train that the operator does
        xp = namespace(terms.like)
        train = bundled(balanced([xp.astype(core, terms.like.dtype) for core in cores], by_norm=True))
    return terms.steps.overlap(terms, train)


def _in_one_type(
    trains: Sequence[ScaledCores], operators: Sequence[OperatorCores | None]
) -> tuple[Sequence[ScaledCores], Sequence[OperatorCores | None]]:
    """Return the trains with the operators' exponents, and the operators prepared for them."""
    like = trains[0].cores[0]
    prepared = [each and each.prepared(like) for each in operators]
    for dtype in {each.cores[0].dtype for each in prepared if each} - {like.dtype}:  # it is complex
        xp = namespace(like)
        widened = [each._replace(cores=[xp.astype(core, dtype) for core in each.cores]) for each in trains]
        return _in_one_type(widened, operators)
    pairs = zip(trains, prepared, strict=True)
    return [
        ScaledCores(cores, shift + (each.exponent if each else 0)) for (cores, shift), each in pairs
    ], prepared


def _in_range(
    train: ScaledCores, operator: OperatorCores | None, number: int
) -> tuple[ScaledCores, OperatorCores | None]:
    """Return the term of this `number` in a gauge where none of its partial products leaves the range."""
    if operator is None:
        cores, shift = balanced_bundle([train.cores], [number], by_norm=True).trains[0]
        return ScaledCores(cores, train.exponent + shift), None
    if operator.needs_no_gauge and needs_no_gauge(train.cores):
        return train, operator
    scaled, cores = in_step_with(operator, train.cores, train_rank(len(train.cores)))
    return ScaledCores(cores, train.exponent + scaled.exponent - operator.exponent), scaled
