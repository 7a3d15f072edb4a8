"""The tensors that the sweep interpolates: products and maps of trains."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from rsi._arrays import absorb_left, dtype_like, is_complex, mirrored, namespace, ones
from rsi._callback import checked_call
from rsi._entries import entries_at
from rsi._estimate import Proposal, Values
from rsi._scaling import Scaled, ScaledCores, balanced, ldexp, ldexp_each, rescaled
from rsi._train import TensorTrain, attainable_ranks
from rsi._typing import Array, HostArray

Frames = list[Scaled]  # one per distinct input, with a row per head or tail


class Inputs:
    """A `Source` whose entries depend only on the entries of some trains at the same index.

    On its own it is a mixture of the trains, whose pivots show where any of them has structure.
    """

    is_product = False
    scale_free = True  # whether columns may be scaled input by input

    def __init__(self, trains: Sequence[TensorTrain]) -> None:
        # An input given twice is contracted once.
        keys = [tuple(map(id, train.cores)) for train in trains]
        distinct = dict(zip(keys, trains, strict=True))
        self.positions = [list(distinct).index(key) for key in keys]
        self.shape = trains[0].shape
        xp = namespace(trains[0].cores[0])
        self.like = ones((), trains[0].cores[0], xp.result_type(*{train.dtype for train in trains}))
        self.trains = []
        for train in distinct.values():
            dtype = dtype_like(self.like, complex=is_complex(train.cores[0]))
            self.trains.append(balanced([xp.astype(core, dtype, copy=False) for core in train.cores]))

    @cached_property
    def mirror(self) -> Self:
        other = copy.copy(self)
        vars(other).pop("proposals", None)
        other.shape = self.shape[::-1]
        other.trains = [ScaledCores(mirrored(cores), exponent) for cores, exponent in self.trains]
        return other

    @property
    def scout(self) -> "Inputs":
        """What to sketch, to find first pivots for this source."""
        return self

    def origin(self) -> Frames:
        return [Scaled(ones((1, 1), cores[0])) for cores, _ in self.trains]

    def extend(self, heads: Frames, site: int) -> Frames:
        return [
            Scaled(absorb_left(frame, train.cores[site]), exponent)
            for (frame, exponent), train in zip(heads, self.trains, strict=True)
        ]

    def take(self, heads: Frames, rows: Array) -> Frames:
        return [rescaled(namespace(frame).take(frame, rows, axis=0), exponent) for frame, exponent in heads]

    def join(self, first: Frames, second: Frames) -> Frames:
        joined = []
        for pair in zip(first, second, strict=True):
            common = max(exponent for _, exponent in pair)
            parts = [ldexp(frame, exponent - common) for frame, exponent in pair]
            joined.append(Scaled(namespace(self.like).concat(parts), common))
        return joined

    def entries(self, heads: Frames, tails: Frames) -> Scaled:
        return self.combine(
            [
                Scaled(head.array @ tail.array.T, head.exponent + tail.exponent + train.exponent)
                for head, tail, train in zip(heads, tails, self.trains, strict=True)
            ]
        )

    def combine(self, blocks: list[Scaled]) -> Scaled:
        """The source's entries, from the same block of each distinct input."""
        xp, total = namespace(self.like), 0
        for number, (block, _) in enumerate(blocks):
            peak = xp.max(xp.abs(block), axis=0)
            # Unequal coefficients, so that a train and its negative do not cancel.
            total = total + block / xp.where(peak > 0, peak * math.sqrt(number + 1), xp.ones_like(peak))
        return Scaled(total)

    @property
    def input_ranks(self) -> list[list[int]]:
        """Per bond, ends included, the rank of each distinct input."""
        inner = [[train.cores[site].shape[2] for train in self.trains] for site in range(len(self.shape))]
        return [[1] * len(self.trains), *inner]

    def ranks_within(self, cap: int) -> list[int]:
        """Per bond, the largest rank up to `cap` that the source can have."""
        return attainable_ranks(self.shape, [min(cap, sum(ranks)) for ranks in self.input_ranks])

    @cached_property
    def proposals(self) -> list[Proposal]:
        """Trains whose large entries are worth sampling."""
        return [Proposal(train) for train in self.trains]


class Product(Inputs):
    """The element-wise product. Scales multiply, so they never need to be representable."""

    is_product = True

    def combine(self, blocks: list[Scaled]) -> Scaled:
        factors = [rescaled(*block) for block in blocks]
        product = factors[self.positions[0]]
        for count, position in enumerate(self.positions[1:]):
            product = rescaled(*product) if count else product
            product = Scaled(
                product.array * factors[position].array, product.exponent + factors[position].exponent
            )
        return rescaled(*product)

    def ranks_within(self, cap: int) -> list[int]:
        powers = [self.positions.count(number) for number in range(len(self.trains))]
        # The p-th power of a train of rank χ lies in the symmetric tensors of order p.
        bounds = [
            math.prod(math.comb(rank + power - 1, power) for rank, power in zip(ranks, powers, strict=True))
            for ranks in self.input_ranks
        ]
        return attainable_ranks(self.shape, [min(cap, bound) for bound in bounds])

    def values(
        self, indices: HostArray, jitter: np.random.Generator | None = None
    ) -> tuple[Values, list[Values]]:
        """The source's entries at `indices`, and those of its `proposals`."""
        inputs = [Values.of(*entries_at(train, indices, jitter)) for train in self.trains]
        product = inputs[self.positions[0]]
        for position in self.positions[1:]:
            product = product.times(inputs[position])
        return product, inputs


class Map(Inputs):
    """A user's function of the trains' entries, which it must see at their true scale."""

    scale_free = False

    def __init__(self, trains: Sequence[TensorTrain], func: Callable[..., Any], advice: str = "") -> None:
        super().__init__(trains)
        self.func, self.advice = func, advice

    @property
    def scout(self) -> Inputs:
        """The inputs themselves: `func` of a sketch would mean nothing."""
        inputs = object.__new__(Inputs)
        inputs.shape, inputs.like, inputs.trains = self.shape, self.like, self.trains
        return inputs

    def combine(self, blocks: list[Scaled]) -> Scaled:
        with np.errstate(over="ignore"):
            return rescaled(self._call([block.value() for block in blocks]))

    def ranks_within(self, cap: int) -> list[int]:
        return attainable_ranks(self.shape, [cap] * (len(self.shape) + 1))

    def values(
        self, indices: HostArray, jitter: np.random.Generator | None = None
    ) -> tuple[Values, list[Values]]:
        """The source's entries at `indices`, and those of its `proposals`."""
        inputs = [entries_at(train, indices, jitter) for train in self.trains]
        with np.errstate(over="ignore"):
            result = self._call([ldexp_each(*entries) for entries in inputs])
        return Values.of(result), [Values.of(*entries) for entries in inputs]

    def _call(self, blocks: list[Array]) -> Array:
        return checked_call(
            self.func, [blocks[position] for position in self.positions], self.like, self.advice
        )
