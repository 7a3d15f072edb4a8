"""The tensors that the sweep interpolates: products and maps of trains."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from rsi._base.arrays import absorb_left, backend_of, dtype_like, is_complex, mirrored, namespace, ones
from rsi._base.scaling import Scaled, ScaledCores, balanced, equalised, ldexp, ldexp_each, rescaled
from rsi._error.estimate import Values
from rsi._error.laws import Proposal
from rsi._sources.callback import check_pointwise, checked_call, trial_indices
from rsi._train import TensorTrain, capped_ranks
from rsi._train.entries import entries_at
from rsi._typing import Array, HostArray

Frames = list[Scaled]  # one per distinct input, with a row per head or tail


class Inputs:
    """A `Source` whose entries depend only on the entries of some trains at the same index.

    On its own it sets the trains and their product side by side, whose pivots show where any of them
    has structure, and where they meet.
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
            try:
                self.trains.append(balanced([xp.astype(core, dtype, copy=False) for core in train.cores]))
            except ValueError as error:
                raise ValueError(f"train {trains.index(train)}, {error}") from None

    @cached_property
    def mirror(self) -> Self:
        other = copy.copy(self)
        vars(other).pop("proposals", None)
        other.shape = self.shape[::-1]
        other.trains = [ScaledCores(mirrored(cores), exponent) for cores, exponent in self.trains]
        return other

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
            common, least = sorted((exponent for _, exponent in pair), reverse=True)
            if common - least > 64:  # a zero frame keeps a stale exponent, which must not drown the other
                common = max(
                    (exponent for frame, exponent in pair if backend_of(frame).peak(frame)), default=0
                )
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
        terms = [equalised(block) for block, _ in blocks]
        if len(terms) > 1:
            terms.append(equalised(reduce(lambda first, second: equalised(first) * second, terms)))
        return Scaled(namespace(self.like).concat(terms, axis=1))

    @property
    def parts(self) -> int:
        """How many tensors stand side by side in each block."""
        return len(self.trains) + (len(self.trains) > 1)

    @property
    def input_ranks(self) -> list[list[int]]:
        """Per bond, ends included, the rank of each distinct input."""
        inner = [[train.cores[site].shape[2] for train in self.trains] for site in range(len(self.shape))]
        return [[1] * len(self.trains), *inner]

    def ranks_within(self, cap: int) -> list[int]:
        """Per bond, the largest rank up to `cap` that the source can have."""
        return [min(cap, sum(ranks) + math.prod(ranks) * (len(ranks) > 1)) for ranks in self.input_ranks]

    @cached_property
    def proposals(self) -> list[Proposal]:
        """Trains whose large entries are worth sampling."""
        return [Proposal(train) for train in self.trains]


class Product(Inputs):
    """The element-wise product. Scales multiply, so they never need to be representable."""

    is_product = True
    parts = 1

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
        return capped_ranks(self.shape, [min(cap, bound) for bound in bounds])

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
    guided = False

    def __init__(self, trains: Sequence[TensorTrain], func: Callable[..., Any], advice: str = "") -> None:
        super().__init__(trains)
        self.func, self.advice = func, advice

    def try_func(self, usage: str) -> None:
        indices = trial_indices(self.shape)
        with np.errstate(over="ignore"):
            entries = [ldexp_each(*entries_at(train, indices)) for train in self.trains]
        batch = [entries[position] for position in self.positions]
        check_pointwise(lambda *arrays: checked_call(self.func, arrays, self.like), batch, usage)

    def inputs(self) -> Inputs:
        inputs = object.__new__(Inputs)
        inputs.shape, inputs.like, inputs.trains = self.shape, self.like, self.trains
        return inputs

    def beside_inputs(self) -> "Map":
        """This map, with more columns in each block that make the pivots span the inputs too."""
        guided = copy.copy(self)
        guided.guided, guided.mirror = True, copy.copy(self.mirror)
        guided.mirror.guided = True
        return guided

    def combine(self, blocks: list[Scaled]) -> Scaled:
        with np.errstate(over="ignore"):
            values, exponent = rescaled(self._call([block.value() for block in blocks]))
        if not self.guided:
            return Scaled(values, exponent)
        return Scaled(namespace(values).concat([values, super().combine(blocks).array], axis=1), exponent)

    @property
    def parts(self) -> int:
        return 1 + super().parts if self.guided else 1

    def ranks_within(self, cap: int) -> list[int]:
        caps = [cap] * (len(self.shape) + 1)
        return caps if self.guided else capped_ranks(self.shape, caps)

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
