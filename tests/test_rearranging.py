"""`transpose`, `reshape` and `np.flip`, against NumPy's."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi import TensorTrain
from rsi.qtt import Grid
from rsi.testing.strategies import trains
from tests.trains import decaying, dense, relative_error


def interleaving(bits):
    return [site for level in range(bits) for site in (level, bits + level)]


def assert_same(result, train, rearrange):
    """To the round-off of the train's terms, which may cancel."""
    exact, terms = rearrange(dense(train)), dense(TensorTrain([abs(core) for core in train.cores]))
    assert (result.shape, result.dtype) == (exact.shape, train.dtype)
    assert abs(dense(result) - exact).max() <= 300 * np.finfo(train.dtype).eps * terms.max()


@given(trains(), st.data())
def test_transpose(train, data):
    order = data.draw(st.permutations(range(train.ndim)))
    assert_same(train.transpose(order), train, lambda array: array.transpose(order))


@given(trains(), st.data())
def test_reshape(train, data):
    primes = [prime for size in train.shape for prime in {1: [1], 4: [2, 2]}.get(size, [size])]
    shape = [1]
    for prime in data.draw(st.permutations(primes)):
        shape[-1:] = [shape[-1] * prime] if data.draw(st.booleans()) else [shape[-1], prime]
    assert_same(train.reshape(shape), train, lambda array: array.reshape(shape))


@given(trains(), st.data())
def test_flip(train, data):
    sites = st.integers(-train.ndim, -1)
    axis = data.draw(st.none() | sites | st.lists(sites, unique=True).map(tuple))
    assert_same(np.flip(train, axis), train, lambda array: np.flip(array, axis))


@pytest.mark.parametrize(
    "call",
    [
        lambda a: a.transpose(),
        lambda a: a.transpose(None),
        lambda a: a.transpose(2, 0, -2),
        lambda a: a.transpose(np.array([1, 0, 2])),
        lambda a: a.reshape(-1),
        lambda a: a.reshape(4, -1, 2),
        lambda a: a.reshape(np.array([3, 8])),
        np.transpose,
        lambda a: np.transpose(a, axes=(1, 2, 0)),
        lambda a: np.reshape(a, (6, 4)),
        lambda a: np.reshape(a, 24),
    ],
)
def test_numpys_spellings(call):
    train = TensorTrain.random((2, 3, 4), 3, rng=0)
    assert_same(call(train), train, call)


@pytest.mark.parametrize(
    "call",
    [
        lambda a: a.transpose(),
        lambda a: a.transpose(4, 5, 6, 3, 2, 1, 0),
        lambda a: a.transpose(1, 0, 2, 3, 4, 5, 6),
        lambda a: a.reshape(12, 4, 1, -1),
        lambda a: a.reshape(2, 2, 3, 2, 2, 4, 3, 2),
        np.flip,
    ],
)
def test_nothing_is_rounded_where_no_bond_is_crossed(call):
    train = rsi.outer(decaying((4, 1, 3, 4), 4, power=3, rng=0), decaying((2, 2, 6), 4, power=3, rng=1))
    with rsi.accuracy(rtol=0.3):
        assert_same(call(train), train, call)


@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_new_order_has_the_error_and_the_ranks_of_an_svd(rtol, dtype):
    x, y = np.meshgrid(*[np.arange(128) * np.pi / 64] * 2, indexing="ij")
    values = 1 / (0.7j + 2 * np.cos(x) + 2 * np.cos(y + x / 3))
    train = TensorTrain.from_dense((values if dtype is complex else values.real).reshape((2,) * 14))
    result, exact = train.transpose(interleaving(7), rtol=rtol), dense(train).transpose(interleaving(7))
    assert relative_error(dense(result), exact) <= rtol
    assert max(result.ranks) <= 1.05 * max(TensorTrain.from_dense(exact, rtol=rtol).ranks) + 1


def test_sites_that_lie_across_bonds_are_rounded():
    train = TensorTrain.from_dense(np.exp(np.sin(np.arange(6**5) / 999)).reshape((2, 3) * 5))
    result = train.reshape((3, 2) * 5, rtol=1e-4)
    assert 1e-7 < relative_error(dense(result).ravel(), dense(train).ravel()) < 1e-4
    assert max(result.ranks) < max(train.ranks)


def test_a_long_smooth_field_changes_its_order_although_the_bound_on_its_ranks_is_huge():
    serial, interleaved = (Grid((30, 30), (-8, 8), order) for order in ("serial", "interleaved"))
    field = serial.from_function(lambda x, y: np.exp(-x * x - x * y - y * y), rng=0)
    result, points = (
        field.transpose(interleaving(30), rtol=1e-8),
        np.random.default_rng(0).normal(size=(99, 2)),
    )
    assert relative_error(interleaved.evaluate(result, points), serial.evaluate(field, points)) < 1e-7
    assert max(result.ranks) < 70


def test_a_norm_beyond_a_floats_range():
    train = TensorTrain([core * 1e100 for core in TensorTrain.random((2,) * 6, 3, rng=0).cores])
    for call in (lambda a: a.transpose(interleaving(3))), (lambda a: a.reshape(4, 2, 8).reshape(2, 8, 4)):
        assert math.isclose(call(train).log_norm(), train.log_norm())
        assert relative_error(dense(call(train).normalized()), call(dense(train.normalized()))) < 1e-12


@pytest.mark.parametrize("rtol", [None, 1e-2])
def test_exploding_ranks_are_refused(rtol):
    train = TensorTrain.random((2,) * 60, 40, rng=0)
    with pytest.raises(ValueError, match=r"ranks explode.*max_bytes.*max_rank"):
        train.transpose(interleaving(30), rtol=rtol)


def test_max_rank_holds_the_ranks_down_and_a_miss_is_reported():
    train = TensorTrain.random((2,) * 24, 8, rng=0)
    assert max(train.transpose(interleaving(12), max_rank=10).ranks) == 10
    with pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
        train.transpose(interleaving(12), max_rank=10, rtol=1e-3)


def test_sizes_are_held_to_the_limit():
    with pytest.raises(ValueError, match=r"joined sites needs .* max_bytes"):
        TensorTrain.random((2,) * 60, 2, rng=0).reshape(-1)
    train = TensorTrain.random((2,) * 16, 6, rng=0)
    with rsi.limits(max_bytes=10**5), pytest.raises(ValueError, match="max_bytes"):
        train.transpose(interleaving(8))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: a.transpose(0, 1), ValueError, "each of the train's 3 sites once"),
        (lambda a: a.transpose(0, 1, 1), ValueError, "twice"),
        (lambda a: a.transpose(0, 1, 3), np.exceptions.AxisError, "out of bounds"),
        (lambda a: a.transpose(0, 1, 2.0), TypeError, "integer"),
        (lambda a: a.transpose(rtol=2), ValueError, "rtol"),
        (lambda a: a.reshape(5, 5), ValueError, r"24 entries into the shape \(5, 5\)"),
        (lambda a: a.reshape(5, -1), ValueError, "24 entries"),
        (lambda a: a.reshape(-1, -1), ValueError, "only one"),
        (lambda a: a.reshape(0, -1), ValueError, "at least 1"),
        (lambda a: a.reshape(()), ValueError, "at least one site"),
        (lambda a: a.reshape(2.0, 12), TypeError, "integer"),
        (lambda a: np.reshape(a, (6, 4), order="F"), TypeError, "without order="),
        (lambda a: np.flip(a, 3), np.exceptions.AxisError, "out of bounds"),
    ],
)
def test_mistakes(call, error, message):
    with pytest.raises(error, match=message):
        call(TensorTrain.random((2, 3, 4), 2, rng=0))
