import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rsi import TensorTrain
from tests.strategies import train_lists
from tests.trains import TYPES, decaying, dense, svd_rounded, train_error


def assert_close(value, exact, *trains):
    """To round-off of the terms, which may cancel."""
    terms = math.prod(np.linalg.norm(dense(TensorTrain(map(np.abs, train.cores)))) for train in trains)
    assert np.linalg.norm(np.ravel(value - exact)) <= 100 * max(np.finfo(t.dtype).eps for t in trains) * terms


@given(train_lists(1))
def test_entries_sums_and_norm(trains):
    (a,), rng = trains, np.random.default_rng(0)
    exact = dense(a)
    assert a.to_dense().dtype == a.dtype
    assert a.to_dense().shape == a.shape
    assert_close(a.to_dense(), exact, a)
    indices = rng.integers(0, a.shape, (3, 4, len(a.shape)))
    assert_close(a.evaluate(indices), exact[tuple(np.moveaxis(indices, -1, 0))], a)
    assert_close(a.sum(), exact.sum(), a)
    assert_close(a.norm(), np.linalg.norm(exact), a)
    weights = [np.exp(1j * rng.random(size)) for size in a.shape]
    assert_close(a.sum(weights), (exact * dense(TensorTrain([w[None, :, None] for w in weights]))).sum(), a)
    assert_close(dense(a.conj()), exact.conj(), a)
    assert_close(dense(a.round()), exact, a)
    assert_close(dense(TensorTrain.from_dense(exact)), exact, a)


@given(train_lists(2), st.sampled_from([2, -0.5, 1 - 2j, np.float64(3), np.array(0.25)]))
def test_arithmetic(trains, scalar):
    a, b = trains
    assert_close(dense(a + b), dense(a) + dense(b), a + b)
    assert_close(dense(a - b), dense(a) - dense(b), a + b)
    assert_close(a.inner(b), np.vdot(dense(a), dense(b)), a, b)
    for result, exact in (
        (scalar * a, scalar * dense(a)),
        (a * scalar, scalar * dense(a)),
        (a / scalar, dense(a) / scalar),
    ):
        assert_close(dense(result), exact, a)
        assert np.finfo(result.dtype).bits == np.finfo(a.dtype).bits


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("power", [0, 2, 8])
@pytest.mark.parametrize(
    "options", [{"max_rank": 30}, {"rtol": 1e-2}, {"rtol": 1e-6}, {"rtol": 1e-12}], ids=str
)
def test_rounding_matches_the_textbook(dtype, power, options):
    a = decaying((3,) * 10, 48, power=power, dtype=dtype, rng=0)
    result, reference = a.round(**options), svd_rounded(a, **options)
    assert train_error(result, a) <= 1.01 * train_error(reference, a) + 1e-14
    if "rtol" in options:
        assert result.ranks == reference.ranks
    else:  # ours also trims round-off
        assert max(result.ranks) <= 30


def test_norm_of_a_small_difference_keeps_its_digits():
    a, b = (TensorTrain.random((2,) * 20, 4, rng=seed) for seed in (0, 1))
    assert (a + 1e-11 * b - a).norm() == pytest.approx(1e-11 * b.norm(), rel=1e-3)


def test_methods_survive_extreme_scales():
    a = TensorTrain.random((2,) * 6, 3, rng=0)
    scales = [1e200, 1e200, 1e-200, 1e-200, 1e-200, 1e200]
    b = TensorTrain([core * scale for core, scale in zip(a.cores, scales, strict=True)])
    assert np.allclose(b.to_dense(), dense(a))
    assert np.allclose(dense(b.round()), dense(a))
    assert np.allclose(dense(b.astype(np.float32)), dense(a), atol=1e-5)
    assert np.allclose([b.norm() ** 2, b.inner(b)], np.sum(dense(a) ** 2))
    assert np.allclose([b.sum(), b.evaluate([1] * 6)], [dense(a).sum(), dense(a)[(1,) * 6]])
    ones = TensorTrain([np.ones((1, 2, 1))] * 3000)
    assert (ones.round() / 2**3000).sum() == pytest.approx(1)
    with pytest.raises(OverflowError, match="rescale"):
        TensorTrain([np.full((1, 2, 1), 1e300)]) * 1e300


@pytest.mark.parametrize(
    ("given_types", "expected"),
    [
        ((bool, np.int8), np.float64),
        ((np.float16, np.float32), np.float32),
        ((">f8", np.float32), np.float64),
        ((np.complex64, float), complex),
    ],
)
def test_cores_are_brought_to_one_floating_type(given_types, expected):
    train = TensorTrain([np.ones((1, 2, 1), dtype) for dtype in given_types])
    assert {core.dtype for core in train.cores} == {np.dtype(expected)}


@pytest.mark.parametrize("dtype", TYPES)
def test_random_repr_and_pickle(dtype):
    a = TensorTrain.random((2, 3, 4, 2), 5, dtype=dtype, rng=0)
    assert a.ranks == (1, 2, 5, 2, 1)
    assert repr(a) == f"TensorTrain(sites=4, size=2..4, max_rank=5, dtype={np.dtype(dtype)}, device=cpu)"
    assert np.array_equal(dense(pickle.loads(pickle.dumps(a))), dense(a))
    assert TensorTrain.random(a.shape, [7, 1, 3]).ranks == (1, 7, 1, 3, 1)


def test_results_share_no_memory_with_the_input():
    a = TensorTrain.random((2, 3, 2), 2, rng=0)
    for result in 1 * a, -a, a + a, a.round(), a.astype(float), a.to(np):
        assert not any(np.shares_memory(x, y) for x in result.cores for y in a.cores)


A = TensorTrain.random((2, 3), 2, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: A * np.ones(2), TypeError, "number"),
        (lambda: A * math.nan, ValueError, "finite"),
        (lambda: A / 0, ZeroDivisionError, "zero"),
        (lambda: A + TensorTrain.random((2, 2), 1), ValueError, "site 1"),
        (lambda: A.inner(A.cores), TypeError, "as_train"),
        (lambda: A.evaluate([0, 3]), ValueError, "site 1 takes values from 0 to 2"),
        (lambda: A.evaluate([-1, 0]), ValueError, "site 0"),
        (lambda: A.evaluate([0.5, 1]), TypeError, "integers"),
        (lambda: A.evaluate([[0]]), ValueError, "one value per site"),
        (lambda: A.sum([np.ones(2)]), ValueError, "each of the 2 sites"),
        (lambda: A.sum([np.ones(2)] * 2), ValueError, "site 1"),
        (lambda: A.round(rtol=-1), ValueError, "rtol"),
        (lambda: (1j * A).astype(float), TypeError, "imaginary"),
        (lambda: A.astype(int), TypeError, "float32"),
        (lambda: A.to_dense(max_bytes=47), ValueError, "48 bytes.*max_bytes"),
        (lambda: TensorTrain.random((2,) * 2000, 1).to_dense(), ValueError, "max_bytes"),
        (lambda: TensorTrain(np.ones((2, 1, 2, 1))), TypeError, "from_dense"),
        (lambda: TensorTrain([np.ma.masked_equal(np.ones((1, 2, 1)), 1)]), TypeError, "masked"),
        (lambda: TensorTrain([np.full((1, 2, 1), "a")]), TypeError, "site 0.*not supported"),
        (lambda: TensorTrain.random((2, 2), [1, 2]), ValueError, "bonds"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
