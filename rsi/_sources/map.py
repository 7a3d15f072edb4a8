"""A user's function of the entries of trains."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from rsi._base.arrays import download, is_complex, namespace, upload
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import Scaled, ldexp_each
from rsi._error.lattice import on_lattices
from rsi._error.search import uphill
from rsi._error.values import Look, Values
from rsi._sources.callback import TRIAL_POINTS, check_pointwise, checked_call, trial_indices
from rsi._sources.function import Function, every_second
from rsi._sources.source import Suspect
from rsi._sources.support import Support
from rsi._sources.trains import OfTrains
from rsi._steps import Bundle, Frames, steps_for
from rsi._train import TensorTrain
from rsi._typing import Array, HostArray

SMALL = 2**14  # entries; if all that were tried are zero, a tensor up to this size is read whole
# Entries up to which a result is checked on all of them. The first cost about as much as the searches do.
WHOLE, WHOLE_IF_HIDDEN = 2**17, 2**20
FEW_HEADS, MANY_HEADS = 64, 2048  # of a lattice on which to check a result


class Map(OfTrains, Function):
    """`func` must see the entries at their true scale, and real ones as real."""

    patience = 256

    def __init__(self, trains: Sequence[TensorTrain], func: Callable[..., Any], advice: str = "") -> None:
        super().__init__(trains)
        self._func, self._advice, self._is_zero = func, advice, False
        is_real = [not is_complex(train.cores[0]) for train in trains]
        self._places = list(zip(self.positions.tolist(), is_real, strict=True))
        self.evaluations = 0

    def entries(self, heads: Frames, tails: Frames) -> Scaled:
        values = self._call(self.chain.blocks(heads, tails))
        return Scaled(steps_for(values).contiguous(values))

    def climbs(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> Look:
        both, on_error = self.chain.beside(result), every_second(len(starts), self.like)

        def scores(frames: tuple[Frames, Frames]) -> Array:
            fibres = both.fibres(*frames)
            return self._call(fibres[:-1]) - on_error * fibres[-1]

        return uphill([both], scores, starts, rng)

    def _errors(self, blocks: Sequence[Array]) -> Array:
        """Return `func` of all blocks but the last, less the last."""
        values = self._call(blocks[:-1])
        with np.errstate(over="ignore", invalid="ignore"):
            return values - blocks[-1]

    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        return Values.of(self._call(self._plain_inputs(indices, backwards, jitter)))

    def models(self, indices: HostArray) -> list[Values]:
        inputs = [Values.of(*entries) for entries in self.inputs_at(indices)]
        return [*inputs, reduce(Values.times, inputs)] if len(inputs) > 1 else inputs

    def _plain_inputs(self, indices: HostArray, *how: Any) -> list[Array]:
        with np.errstate(over="ignore"):
            return [ldexp_each(*entries) for entries in self.inputs_at(indices, *how)]

    def _arguments(self, inputs: Sequence[Array]) -> list[Array]:
        return [
            namespace(self.like).real(inputs[t]) if is_real and is_complex(inputs[t]) else inputs[t]
            for t, is_real in self._places
        ]

    def _call(self, inputs: Sequence[Array]) -> Array:
        self.evaluations = (self.evaluations or 0) + math.prod(inputs[0].shape)
        return checked_call(self._func, self._arguments(inputs), self.like, self._advice)

    def try_func(self, usage: str) -> None:
        check_pointwise(
            lambda *inputs: self._call(inputs), self._plain_inputs(trial_indices(self.shape)), usage
        )

    def search(self, rng: np.random.Generator) -> HostArray:
        """A map such as exp(-x) lives where an input is least or largest."""
        fibre = int((self.chain.ranks[1:].sum(axis=1) * self.shape).max()) * itemsize(self.like)
        check_bytes("the search for peaks", self.walkers * fibre, "split large sites into bits")
        self._landmarks = np.concatenate(self.extremes)
        tried = np.concatenate([self._landmarks, self.random(TRIAL_POINTS, rng)])
        largest = self.largest(tried)
        if not self._tried[1].mantissas.any():
            self._landmarks = np.concatenate([self._landmarks, self._off_zero(tried, rng)])
            largest = self.largest(self._landmarks)
        return largest

    def _off_zero(self, tried: HostArray, rng: np.random.Generator) -> HostArray:
        """Where `func` may not be zero, though it is at the indices `tried`."""
        if math.prod(self.shape) <= SMALL:
            self._is_zero = True
            return np.indices(self.shape).reshape(len(self.shape), -1).T
        inputs = np.stack([download(values) for values in self._plain_inputs(tried)], axis=1)
        support = Support(self._anywhere, inputs, rng)
        self._is_zero = support.is_out_of_reach
        return support.indices(self.chain)

    def _anywhere(self, inputs: HostArray) -> HostArray:
        """`func` on rows of numbers that need not be entries, so that it may well be undefined there."""
        arguments = self._arguments([upload(column, self.like, self.like.dtype) for column in inputs.T])
        with np.errstate(all="ignore"):
            return download(self._func(*(namespace(each).asarray(each, copy=True) for each in arguments)))

    def landmarks(self, result: Bundle, rng: np.random.Generator) -> Iterator[Look]:
        yield Look(self._landmarks)

    def looks(self, result: Suspect, rng: np.random.Generator) -> Iterator[Look]:
        heads = MANY_HEADS if result.is_wary else FEW_HEADS
        if len(self.shape) > 1:
            yield on_lattices(self.chain.beside(result.train), self._errors, heads, rng)
        yield from super().looks(result, rng)

    def can_be_checked_whole(self, has_hidden_errors: bool) -> bool:
        return math.prod(self.shape) <= (WHOLE_IF_HIDDEN if has_hidden_errors else WHOLE)

    def confirms_zero(self) -> bool:
        return self._is_zero
