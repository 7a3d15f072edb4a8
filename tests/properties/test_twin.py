"""Random sequences of public operations, on a train and on a dense twin."""

import io
import math
import operator
import pickle

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import rsi
from rsi import TensorTrain
from rsi.testing.strategies import shapes, trains
from tests.properties.bounds import assert_meets, norm, round_off, terms, twin

SCALARS = st.sampled_from([2, -0.5, 1 - 2j, 1e-5, np.float32(3)])
RTOLS = st.sampled_from([1e-2, 1e-4, 1e-9])
ROUTES = st.sampled_from([{}, {"pivot": "qr"}])  # a named selector rules out the exact route
LARGEST_RANK, LARGEST_SIZE = 16, 2000


def applied(cores, array):
    """An operator train times a dense array. The axes are the bond, the sites to do, and those done."""
    array = array[None]
    for core in cores:
        array = np.moveaxis(np.tensordot(array, core, [(0, 1), (0, 2)]), -1, 0)
    return array[0]


class Twins(RuleBasedStateMachine):
    """Each step must agree with NumPy's to within its own error, which the twin then takes over."""

    @initialize(train=trains(shape=shapes(max_size=3) | shapes(min_sites=5, min_size=2, max_size=3)))
    def start(self, train):
        self.keep(train)

    def keep(self, train):
        self.train, self.twin, self.size = train, twin(train), norm(terms(train))
        for core in train.cores:
            core.flags.writeable = False
        # Keep the next step quick and in range.
        if self.size and abs(exponent := math.frexp(self.size)[1]) > np.finfo(train.dtype).maxexp // 4:
            factor = 2.0**-exponent
            self.step(train * factor, self.twin * factor, self.size * factor)
        elif max(train.ranks) > LARGEST_RANK:
            self.keep(train.round(max_rank=LARGEST_RANK))

    def check(self, values, exact, size, *others):
        assert np.shape(values) == np.shape(exact)
        assert norm(values - exact) <= round_off(size, self.train, *others)

    def step(self, result, exact, size, *others):
        if isinstance(result, TensorTrain):
            self.check(twin(result), exact, size, result, *others)
            self.keep(result)
        else:
            self.check(result, exact, size, *others)

    def approximate(self, call, exact, rtol, size, *others):
        self.keep(assert_meets(call, exact, rtol, round_off(size, self.train, *others)))

    def other(self, data):
        """This train itself, or a new one of its shape."""
        train = data.draw(st.just(self.train) | trains(shape=self.train.shape))
        return train, twin(train), norm(terms(train))

    @invariant()
    def entries_and_norm_agree(self):
        self.check(self.train.to_dense(), self.twin, self.size)
        self.check(self.train.norm(), norm(self.twin), self.size)

    @rule(seed=st.integers(0, 9))
    def evaluate(self, seed):
        indices = np.random.default_rng(seed).integers(0, self.train.shape, (5, len(self.train.shape)))
        self.check(self.train.evaluate(indices), self.twin[tuple(indices.T)], self.size)

    @rule(data=st.data())
    def inner(self, data):
        train, values, size = self.other(data)
        self.check(self.train.inner(train), np.vdot(self.twin, values), self.size * size, train)

    @rule(data=st.data(), combine=st.sampled_from([operator.add, operator.sub]))
    def add(self, data, combine):
        train, values, size = self.other(data)
        self.step(combine(self.train, train), combine(self.twin, values), self.size + size, train)

    @rule(scalar=SCALARS, combine=st.sampled_from([operator.mul, operator.truediv]))
    def scale(self, scalar, combine):
        self.step(
            combine(self.train, scalar), combine(self.twin, scalar), combine(self.size, abs(complex(scalar)))
        )

    @rule()
    def conjugate(self):
        self.step(self.train.conj(), self.twin.conj(), self.size)

    @rule(rtol=st.just(0.0) | RTOLS, from_dense=st.booleans())
    def round(self, rtol, from_dense):
        result = TensorTrain.from_dense(self.twin, rtol=rtol) if from_dense else self.train.round(rtol=rtol)
        assert norm(twin(result) - self.twin) <= rtol * norm(self.twin) + round_off(self.size, self.train)
        self.keep(result)

    @rule(rank=st.integers(1, 3))
    def truncate(self, rank):
        """Within the bound of Oseledets (2011), Theorem 2.2."""
        result = self.train.round(max_rank=rank)
        bound = math.hypot(*(value for values in self.singular_values() for value in values[rank:]))
        assert max(result.ranks) <= rank
        assert norm(twin(result) - self.twin) <= bound * (1 + 1e-3) + round_off(self.size, self.train)
        self.keep(result)

    def singular_values(self):
        heights = np.cumprod(self.train.shape)[:-1]
        return [np.linalg.svd(self.twin.reshape(height, -1), compute_uv=False) for height in heights]

    @rule(data=st.data(), rtol=RTOLS, route=ROUTES, seed=st.integers(0, 9))
    def hadamard(self, data, rtol, route, seed):
        train, values, size = self.other(data)
        self.approximate(
            lambda: rsi.hadamard(self.train, train, rtol=rtol, rng=seed, **route),
            self.twin * values, rtol, self.size * size, train,
        )  # fmt: skip

    @rule(func=st.sampled_from([np.abs, np.real, lambda x: np.maximum(x.real, 0)]), rtol=RTOLS)
    def elementwise(self, func, rtol):
        self.approximate(
            lambda: rsi.elementwise(func, self.train, rtol=rtol, rng=0), func(self.twin), rtol, self.size
        )

    @precondition(lambda self: 2.0**-30 < self.size < 2.0**30)
    @rule(dtype=st.sampled_from([np.complex64, np.complex128]))
    def change_type(self, dtype):
        result = self.train.astype(dtype)
        assert result.dtype == dtype
        self.step(result, self.twin, self.size)

    @rule(pickled=st.booleans())
    def save_and_load(self, pickled):
        file = io.BytesIO()
        pickle.dump(self.train, file) if pickled else rsi.save(file, self.train)
        file.seek(0)
        result = pickle.load(file) if pickled else rsi.load(file)
        assert all(map(np.array_equal, result.cores, self.train.cores))
        self.step(result, self.twin, 0.0)

    @rule(scalar=SCALARS, subtract=st.booleans())
    def add_a_number(self, scalar, subtract):
        combine = (lambda values: scalar - values) if subtract else (lambda values: values + scalar)
        self.step(
            combine(self.train), combine(self.twin), self.size + abs(complex(scalar)) * self.twin.size**0.5
        )

    @rule(rtol=RTOLS, func=st.sampled_from([abs, lambda x: x.imag, np.negative, np.conj]))
    def ufunc(self, rtol, func):
        with rsi.accuracy(rtol=rtol):
            self.approximate(lambda: func(self.train), func(self.twin), rtol, self.size)

    @rule(rtol=RTOLS, func=st.sampled_from([lambda x: x * x.conj(), lambda x: x**2, np.square]))
    def square(self, rtol, func):
        with rsi.accuracy(rtol=rtol):
            self.approximate(lambda: func(self.train), func(self.twin), rtol, self.size**2)

    @rule(data=st.data())
    def index(self, data):
        shape = self.train.shape
        keys = [
            data.draw(st.just(slice(None)) | st.integers(-size, size - 1) | st.slices(size)) for size in shape
        ]
        start = data.draw(st.integers(0, len(shape)))
        keys[start : data.draw(st.integers(start, len(shape)))] = [...]
        if (exact := self.twin[tuple(keys)]).size:
            self.step(self.train[tuple(keys)], exact, self.size)
        else:
            with pytest.raises((IndexError, ValueError)):
                self.train[tuple(keys)]

    @rule(data=st.data())
    def sum(self, data):
        axis = tuple(data.draw(st.lists(st.integers(0, self.twin.ndim - 1), min_size=1, unique=True)))
        self.step(self.train.sum(axis=axis), self.twin.sum(axis=axis), self.size * self.twin.size**0.5)

    @precondition(lambda self: self.twin.size * 9 <= LARGEST_SIZE)
    @rule(train=trains(shape=shapes(max_sites=2, max_size=3)))
    def outer(self, train):
        exact = np.multiply.outer(self.twin, twin(train))
        self.step(rsi.outer(self.train, train), exact, self.size * norm(terms(train)), train)

    @rule(data=st.data(), rtol=RTOLS)
    def apply(self, data, rtol):
        shape = self.train.shape
        flat = data.draw(trains(shape=[size * size for size in shape], rank=2, dtype=self.train.dtype))
        cores = [
            core.reshape(len(core), size, size, -1) for core, size in zip(flat.cores, shape, strict=True)
        ]
        exact, sizes = applied(cores, self.twin), applied(map(np.abs, cores), terms(self.train))
        self.approximate(lambda: rsi.apply(cores, self.train, rtol=rtol), exact, rtol, norm(sizes))

    @precondition(lambda self: norm(self.twin) > 1e3 * round_off(self.size, self.train))
    @rule()
    def normalize(self):
        length = norm(self.twin)
        assert abs(self.train.log_norm() - math.log(length)) <= round_off(self.size / length, self.train)
        self.step(self.train.normalized(), self.twin / length, self.size / length)

    @rule()
    def spectra(self):
        for values, exact in zip(self.train.singular_values(), self.singular_values(), strict=True):
            longest = max(len(values), len(exact))
            self.check(*(np.pad(each, (0, longest - len(each))) for each in (values, exact)), self.size)


TestTwins = Twins.TestCase
TestTwins.settings = settings(stateful_step_count=15)
