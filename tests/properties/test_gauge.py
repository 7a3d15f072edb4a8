"""No public operation's answer depends on how powers of two are spread over its inputs' cores."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi
from rsi import TensorTrain
from tests.trains import sparse

LONG = [(np.float32, 300), (np.float32, 500), pytest.param(np.float64, 2200, marks=pytest.mark.heavy)]


def entries(train, count=8):
    return train.evaluate(np.random.default_rng(0).integers(0, train.shape, (count, train.ndim)))


def spread(train, kind, rng):
    """The same train. Its partial products drift as far as its cores can make them, and come back."""
    count, step = train.ndim, np.finfo(train.dtype).maxexp // 8
    powers = {
        "even": np.zeros(count, int),
        "tent": step * np.sign((count - 1) / 2 - np.arange(count)).astype(int),
        "slight tent": -np.sign((count - 1) / 2 - np.arange(count)).astype(int),
        "random": np.diff(rng.integers(-step, step, count - 1), prepend=0, append=0),
    }[kind]
    return TensorTrain([core * 2.0 ** int(power) for core, power in zip(train.cores, powers, strict=True)])


def near_ones(sites, rank, dtype, rng):
    """Its entries stay near 1 at any length, while those of its cores are near 1 / rank."""
    ranks = [1, *[rank] * (sites - 1), 1]
    cores = (rng.uniform(0.95, 1.05, (left, 2, right)) / left for left, right in pairwise(ranks))
    return TensorTrain([core.astype(dtype) for core in cores])


def mean_weights(train):
    return [np.full(2, 0.5)] * train.ndim


def mixing(train):
    return [np.array([[0.9, 0.1], [0.2, 0.8]])[None, :, :, None]] * train.ndim


# Each takes two trains, and gives numbers.
OPERATIONS = {
    "evaluate": lambda a, b: entries(a + b),
    "negate": lambda a, b: entries(3 * a - (a + b)),
    "round": lambda a, b: entries((a + b).round(rtol=1e-5)),
    "add": lambda a, b: entries(rsi.add(a, b, weights=[2, 1], rtol=1e-4)),
    "apply": lambda a, b: entries(rsi.apply(mixing(a), a + b, rtol=1e-4)),
    "norm": lambda a, b: np.exp((a + b).log_norm() - a.log_norm()),
    "inner": lambda a, b: (a + b).normalized().inner(b.normalized()),
    "sum": lambda a, b: (a + b).sum(mean_weights(a)),
    "partial sum": lambda a, b: entries((a + b).sum(mean_weights(a)[2:], axis=range(2, a.ndim))),
    "index": lambda a, b: entries((a + b)[1, ..., 0]),
    "singular values": lambda a, b: (a + b).normalized().singular_values()[a.ndim // 2][0],
    "astype": lambda a, b: entries((a + b).astype(np.float32)),
    "product": lambda a, b: entries(rsi.hadamard(a + b, b, rtol=1e-4, rng=0)),
    "map": lambda a, b: entries(rsi.elementwise(np.sqrt, a + b, rtol=1e-3, rng=0)),
    "real": lambda a, b: entries((a + (1 + 1j) * b).real),
    "shift": lambda a, b: entries(rsi.qtt.Grid(a.ndim).shift(a + b, 3, rtol=1e-4)),
}
KINDS = st.sampled_from(["even", "tent", "slight tent", "random"])


@pytest.mark.slow(keep=8)
@pytest.mark.parametrize("name", OPERATIONS)
@settings(max_examples=6)
@given(
    st.sampled_from([np.float32, np.float64]), st.sampled_from([6, 40, 130]), KINDS, KINDS, st.integers(0, 99)
)
def test_the_spread_of_powers_of_two_does_not_matter(name, dtype, sites, first, second, seed):
    rng = np.random.default_rng(seed)
    a, b = near_ones(sites, 1, dtype, rng), near_ones(sites, 4, dtype, rng)
    expected = OPERATIONS[name](a.astype(float), b.astype(float))
    found = OPERATIONS[name](spread(a, first, rng), spread(b, second, rng))
    np.testing.assert_allclose(found, expected, rtol=5e-3)


@pytest.mark.parametrize(("dtype", "sites"), LONG)
def test_a_long_sum_keeps_both_terms(dtype, sites):
    a = TensorTrain.full((2,) * sites, 1.0, dtype=dtype)
    for b in a.round(), a.normalized() * 2 ** (sites // 2):
        for total in a + b, (a + b).round(), rsi.add(a, b, max_rank=2):
            np.testing.assert_allclose(entries(total), 2, rtol=1e-3)


@pytest.mark.parametrize(("dtype", "sites"), LONG)
def test_a_needle_counts_in_an_entry_and_a_plateau_in_a_norm(dtype, sites):
    """Each is 2**(sites / 2) times smaller than the other in one of the two measures."""
    ones, needle = (
        TensorTrain.full((2,) * sites, 1.0, dtype=dtype),
        sparse([[1] * sites], [1.0], (2,) * sites).astype(dtype),
    )
    assert (ones + needle).evaluate([1] * sites) == pytest.approx(2)
    state = ones.normalized() + needle
    for each in state, -state, state.round(), state.astype(np.float32):
        assert each.norm() == pytest.approx(2**0.5, rel=1e-3)


@pytest.mark.parametrize(("dtype", "sites"), LONG)
def test_an_eigenstate_has_no_residual(dtype, sites):
    """H is the sum of X over all sites."""
    cores = np.zeros((sites, 2, 2, 2, 2))
    cores[:, 0, :, :, 0], cores[:, 1, :, :, 1], cores[:, 0, :, :, 1] = np.eye(2), np.eye(2), 1 - np.eye(2)
    state = TensorTrain.full((2,) * sites, 1.0, dtype=dtype)
    image = rsi.apply([cores[0][:1], *cores[1:-1], cores[-1][..., 1:]], state, max_rank=2)
    assert (image - sites * state).log_norm() < np.log(1e-3 * sites) + state.log_norm()


@pytest.mark.parametrize(("dtype", "sites"), LONG)
def test_a_term_of_negligible_norm_counts_where_the_other_factor_picks_it_out(dtype, sites):
    ones = TensorTrain.full((2,) * sites, 1.0, dtype=dtype)
    needle = sparse([[0] * sites], [1.0], ones.shape).astype(dtype)
    state = ones.normalized() + needle
    assert (ones + needle).inner(needle) == needle.inner(ones + needle) == 2
    assert state.inner(ones.normalized()) == pytest.approx(1, rel=1e-3)
    assert rsi.hadamard(ones + needle, needle).norm() == pytest.approx(2)
    penalty = [core[:, :, None, :] * np.eye(2)[:, :, None] for core in (ones + needle).cores]  # 1 + |0⟩⟨0|
    assert rsi.apply(penalty, needle).norm() == pytest.approx(2)
    assert rsi.apply(penalty, state, max_rank=2).norm() == pytest.approx(5**0.5, rel=1e-3)
