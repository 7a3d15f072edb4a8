"""A user's function of the entries of trains."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from rsi._base.arrays import download, is_complex, namespace, reshaped, upload
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import Scaled, ldexp, ldexp_each
from rsi._error.covers import on_covers
from rsi._error.features import features
from rsi._error.lattice import on_lattices
from rsi._error.measurement import Measurement
from rsi._error.values import SampleSet, Values
from rsi._error.walks import uphill
from rsi._linear import orthonormalise
from rsi._sources.callback import TRIAL_POINTS, check_pointwise, checked_call, trial_indices
from rsi._sources.function import MOST_WHOLE, SMALL, Function
from rsi._sources.source import Effort, Search, Survey
from rsi._sources.support import support_of
from rsi._sources.trains import OfTrains
from rsi._steps import Bundle, Cover, Frames, bundled, steps_for
from rsi._train import TensorTrain
from rsi._train.dense import to_flat
from rsi._typing import Array, HostArray

WHOLE = 2**17  # entries, up to which checking a result on all costs about as much as the searches
HEADS = 64  # of a lattice
BONDS = 8  # at which covers meet. What is lost at one bond is mostly lost at many


class Map(OfTrains, Function):
    """`func` of the trains' entries. It sees them at their true scale, and real ones as real.

    `advice` replaces the usual remedy in the error for a value that is not finite.
    """

    plateau_rank = 256  # entries are cheap, so detail is followed this far before it is taken for noise

    def __init__(self, trains: Sequence[TensorTrain], func: Callable[..., Any], advice: str = "") -> None:
        super().__init__(trains)
        self._func, self._advice = func, advice
        is_real = [not is_complex(train.cores[0]) for train in trains]
        self._places = list(zip(self.positions.tolist(), is_real, strict=True))
        self.evaluations = 0

    def entries(self, heads: Frames, tails: Frames) -> Scaled:
        values = self._call(self.chain.blocks(heads, tails))
        return Scaled(steps_for(values).contiguous(values))

    def values(
        self, indices: HostArray, backwards: bool = False, jitter: np.random.Generator | None = None
    ) -> Values:
        if jitter is not None:
            with suppress(ValueError):  # perturbed entries may leave the domain of `func`, and true ones not
                return Values.of(self._call(_plain(self.inputs_at(indices, backwards, jitter))))
        return Values.of(self._call(_plain(self.inputs_at(indices, backwards))))

    def _call(self, inputs: Sequence[Array]) -> Array:
        """Return `func` of an array of entries for each distinct train, all of one shape."""
        self.evaluations = (self.evaluations or 0) + math.prod(inputs[0].shape)
        return checked_call(self._func, self._arguments(inputs), self.like, self._advice)

    def _arguments(self, inputs: Sequence[Array]) -> list[Array]:
        """Return the entries of the distinct trains in the order and the types in which they were given."""
        return [
            namespace(self.like).real(inputs[t]) if is_real and is_complex(inputs[t]) else inputs[t]
            for t, is_real in self._places
        ]

    def is_cheap_to_form(self, rank: float) -> bool:
        return math.prod(self.shape) <= SMALL

    def whole(self) -> Array:
        inputs = []
        for cores, exponent in self.chain.trains:
            with np.errstate(over="ignore"):  # `checked_call` reports it
                inputs.append(reshaped(ldexp(to_flat(cores), exponent), self.shape[0], -1))
        return self._call(inputs)

    def try_func(self, usage: str) -> None:
        """Refuse a `func` that does not work element by element. `usage` is added to any error."""
        trial = _plain(self.inputs_at(trial_indices(self.shape)))
        check_pointwise(lambda *inputs: self._call(inputs), trial, usage)

    def survey(self, rng: np.random.Generator) -> Survey:
        """Try `func` at random, and where an input is least or largest, since exp(-x) lives there."""
        fibre = int((self.chain.ranks[1:].sum(axis=1) * self.shape).max()) * itemsize(self.like)
        check_bytes("the search for peaks", self.walkers * fibre, "split large sites into bits")
        extremes = np.concatenate(self.extremes)
        tried = np.concatenate([extremes, self.random(TRIAL_POINTS, rng)])
        survey = self._try(tried, extremes)
        if survey.values.mantissas.any():
            return survey
        if math.prod(self.shape) <= SMALL:
            support, self.coverage = self.unravelled(np.arange(math.prod(self.shape))), "whole"
        else:
            inputs = np.stack([download(each) for each in _plain(self.inputs_at(tried))], axis=1)
            support, self.coverage = support_of(self._anywhere, inputs, self.chain, rng)
        indices = np.concatenate([extremes, support])
        return self._try(indices, indices)

    def _try(self, tried: HostArray, checkpoints: HostArray) -> Survey:
        inputs, self.checkpoints = self.inputs_at(tried), [SampleSet(checkpoints)]
        values, targets = Values.of(self._call(_plain(inputs))), [Values.of(*each) for each in inputs]
        if len(targets) > 1:
            targets.append(reduce(Values.times, targets))
        return Survey(self.largest(tried, values), tried, values, targets)

    def _anywhere(self, inputs: HostArray) -> HostArray:
        """Return `func` of rows `(count, trains)` that need not be entries, so it may be undefined there."""
        arguments = self._arguments([upload(column, self.like, self.like.dtype) for column in inputs.T])
        with np.errstate(all="ignore"):
            return download(self._func(*(namespace(each).asarray(each, copy=True) for each in arguments)))

    @property
    def arguments(self) -> Bundle:
        return self.chain

    def sweep_cover(self, forward: bool, thoroughness: int, rng: np.random.Generator) -> Cover:
        return self.cover(forward, thoroughness, rng)

    def may_hide_features(self) -> bool:
        return not self._can_check_all(Effort.LIGHT)

    def _can_check_all(self, effort: Effort) -> bool:
        """Return whether a check on every entry costs no more than the searches and sweep that it spares."""
        affordable = math.inf if effort >= Effort.THOROUGH else max(WHOLE, 3 * (self.evaluations or 0))
        return math.prod(self.shape) <= min(affordable, MOST_WHOLE)

    def searches(self, effort: Effort) -> list[Search]:
        if self._can_check_all(effort):
            return [self.on_all_entries]
        searches: list[Search] = [self.at_checkpoints, self.at_features]
        searches += [self._on_covers, self._on_lattices] if len(self.shape) > 1 else []
        searches += [self.on_levels, self._at_input_features] if effort >= Effort.THOROUGH else []
        return [*searches, self._uphill]

    def _at_input_features(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        """Return the inputs' needles and jumps. They are columns of the first sweep alone."""
        bases = (bundled(orthonormalise(train).train) for train in self.chain.trains)
        return [features(basis, 1) for basis in bases]

    def _uphill(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        """Walk uphill where searches may grow, or to learn how far an error extends that was met."""
        measured.compare()
        is_due = (
            measured.searched
            or effort == Effort.UTMOST
            or effort.factor(measured.result.rank, self.shape) > 1
        )
        return self.uphill(measured, effort, rng) if is_due else []

    def _on_covers(self, measured: Measurement, effort: Effort, rng: np.random.Generator) -> list[SampleSet]:
        factor, inner = effort.factor(measured.result.rank, self.shape), len(self.shape) - 1
        count = min(BONDS, inner)
        heads, tails = (self.cover(forward, factor, rng) for forward in (True, False))
        bonds = ((np.arange(count) + rng.random()) * (inner / count)).astype(np.int64)
        return [on_covers(self.chain.beside(measured.result.train), self._errors, heads, tails, bonds)]

    def _on_lattices(
        self, measured: Measurement, effort: Effort, rng: np.random.Generator
    ) -> list[SampleSet]:
        heads = HEADS * effort.factor(measured.result.rank, self.shape)
        return [on_lattices(self.chain.beside(measured.result.train), self._errors, heads, rng)]

    def _errors(self, blocks: Sequence[Array]) -> Array:
        """Return the errors of a result, from entries of each input followed by its own."""
        values = self._call(blocks[:-1])
        with np.errstate(over="ignore", invalid="ignore"):
            return values - blocks[-1]

    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        both = self.chain.beside(result)
        return uphill([both], lambda frames: self._errors(both.fibres(*frames)), starts, rng)


def _plain(inputs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Return each pair of mantissas and exponents as floats. `checked_call` reports an overflow."""
    with np.errstate(over="ignore"):
        return [ldexp_each(*entries) for entries in inputs]
