"""A user's function of the entries of trains."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from typing import Any

import numpy as np

from rsi._base.arrays import download, is_complex, namespace, upload
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import Scaled, ldexp, ldexp_each
from rsi._error.covers import on_covers
from rsi._error.lattice import on_lattices
from rsi._error.search import uphill
from rsi._error.values import SampleSet, Values
from rsi._sources.callback import TRIAL_POINTS, check_pointwise, checked_call, trial_indices
from rsi._sources.function import Function
from rsi._sources.source import Approximation, Effort, Survey
from rsi._sources.support import Support, support_of
from rsi._sources.trains import OfTrains
from rsi._steps import Bundle, Cover, Frames, steps_for
from rsi._train import TensorTrain
from rsi._train.dense import to_flat
from rsi._typing import Array, HostArray

SMALL = 2**14  # entries, up to which a tensor is read whole if all that were tried are zero
# A result is checked on all its entries up to the first number, which costs about as much as the searches.
# So it is up to the second, if the sweeps have asked for half as many, or the search is to be thorough.
WHOLE, MOST_WHOLE = 2**17, 2**20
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

    def whole(self, factor: float = 1.0) -> Array:
        """Return all entries, with a row for each value of the first site.

        A `factor` is spread over each input's cores and divided out again, which changes only round-off.
        """
        inputs = []
        for cores, exponent in self.chain.trains:
            flat = to_flat([core * factor ** (1 / len(cores)) for core in cores])
            with np.errstate(over="ignore"):  # `checked_call` reports it
                flat = ldexp(flat / factor, exponent)
            inputs.append(namespace(flat).reshape(flat, (self.shape[0], -1)))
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
        survey = self._surveyed(tried, extremes)
        if survey.values is None or survey.values.mantissas.any():
            return survey
        if math.prod(self.shape) <= SMALL:
            support = Support(np.indices(self.shape).reshape(len(self.shape), -1).T, is_whole=True)
        else:
            inputs = np.stack([download(each) for each in _plain(self.inputs_at(tried))], axis=1)
            support = support_of(self._anywhere, inputs, self.chain, rng)
        indices = np.concatenate([extremes, support.indices])
        return self._surveyed(indices, indices)._replace(is_complete=support.is_whole)

    def _surveyed(self, tried: HostArray, checkpoints: HostArray) -> Survey:
        inputs = self.inputs_at(tried)
        values, guides = Values.of(self._call(_plain(inputs))), [Values.of(*each) for each in inputs]
        if len(guides) > 1:
            guides.append(reduce(Values.times, guides))
        return Survey(self.largest(tried, values), [SampleSet(checkpoints)], tried, values, guides)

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

    def checks(self, result: Approximation, survey: Survey, rng: np.random.Generator) -> list[SampleSet]:
        places = super().checks(result, survey, rng)
        if inner := len(self.shape) - 1:
            heads, tails = (self.cover(forward, result.thoroughness, rng) for forward in (True, False))
            bonds = np.unique(((np.arange(BONDS) + rng.random()) * (inner / BONDS)).astype(np.int64))
            both = self.chain.beside(result.train)
            places.append(on_covers(both, self._errors, heads, tails, bonds))
            places.append(on_lattices(both, self._errors, HEADS * result.thoroughness, rng))
        return places

    def _errors(self, blocks: Sequence[Array]) -> Array:
        """Return the errors of a result, from entries of each input followed by its own."""
        values = self._call(blocks[:-1])
        with np.errstate(over="ignore", invalid="ignore"):
            return values - blocks[-1]

    def walks(self, result: Bundle, starts: HostArray, rng: np.random.Generator) -> SampleSet:
        both = self.chain.beside(result)
        return uphill([both], lambda frames: self._errors(both.fibres(*frames)), starts, rng)

    def can_be_checked_whole(self, effort: Effort) -> bool:
        affordable = math.inf if effort.is_thorough else max(WHOLE, 2 * (self.evaluations or 0))
        return math.prod(self.shape) <= min(affordable, MOST_WHOLE)

    def hides_nothing(self, survey: Survey) -> bool:
        return survey.is_complete


def _plain(inputs: Sequence[tuple[Array, Array]]) -> list[Array]:
    """Return each pair of mantissas and exponents as floats. `checked_call` reports an overflow."""
    with np.errstate(over="ignore"):
        return [ldexp_each(*entries) for entries in inputs]
