"""Trains answer as their dense arrays do."""

import math
import operator
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi import TensorTrain
from tests.trains import TYPES, dense, ghz, relative_error

SHAPE = (2, 3, 1, 4, 2, 3)
A, B = (TensorTrain.random(SHAPE, 3, rng=seed) / 4 for seed in range(2))
C = TensorTrain.random(SHAPE, 3, dtype=complex, rng=2) / 4

EXACT = ["a + 1", "1 + a", "a - 2.5", "1 - a", "a + 1j", "1j - c", "+a", "a + 0", "sum([a, b, c])"]
EXACT += ["np.float64(1) - a", "np.subtract(a, b)", "np.array(2) + a", "np.negative(c)", "np.conj(c)"]
COMPUTED = ["a * b", "a * c", "a / (b + 9)", "1 / (a + 9)", "np.float64(1) / (a + 9)", "abs(a)", "abs(c)"]
COMPUTED += ["a**0", "a**1", "c**2", "a**3.0", "a**11", "(a + 9) ** -1", "(a + 9) ** 0.5", "(a + 9) ** 1j"]
COMPUTED += ["2**a", "(a + 9) ** b", "c.real", "np.imag(c)", "a.real", "np.square(c)", "np.multiply(a, b)"]
COMPUTED += ["np.exp(c)", "np.maximum(a, 0)", "np.arctan2(a, b)", "np.greater(a, 0)", "special.erf(a)"]
COMPUTED += ["a > 0", "a <= b", "0.1 > a", "np.float64(0) <= a", "(a < 0) * b", "a != 7"]


def both(expression, a=A, b=B, c=C):
    names = {"np": np, "special": scipy.special}
    return [eval(expression, names | {"a": f(a), "b": f(b), "c": f(c)}) for f in (lambda t: t, dense)]


@pytest.mark.parametrize("expression", EXACT + COMPUTED)
def test_expressions(expression):
    result, exact = both(expression)
    assert result.dtype == np.result_type(exact, float)
    assert relative_error(dense(result), 1.0 * exact) <= (1e-15 if expression in EXACT else 1e-10)


@pytest.mark.parametrize(
    "expression", ["a + np.float64(1)", "1j - a", "a ** np.int64(9)", "c.imag", "abs(c)"]
)
def test_single_precision_is_kept(expression):
    result, exact = both(expression, A.astype(np.float32), B, C.astype(np.complex64))
    assert np.finfo(result.dtype).bits == 32
    assert relative_error(dense(result), exact) <= 1e-5


def test_operators_repeat_themselves():
    a = TensorTrain.random((2,) * 12, 3, rng=0)
    with rsi.accuracy(max_rank=4):
        np.testing.assert_equal(np.tanh(a).cores, np.tanh(a).cores)


def test_a_number_adds_one_rank_whatever_the_block_says():
    with rsi.accuracy(max_rank=1):
        assert max((A + 1).ranks) == max(A.ranks) + 1
    assert sum([A]).ranks == A.ranks
    assert np.array_equal(dense(A.imag), np.zeros(SHAPE))


@pytest.mark.parametrize(
    ("name", "reflected"),
    [(name, f"r{name}") for name in ("add", "sub", "mul", "truediv", "pow")] + [("lt", "gt"), ("eq", "eq")],
)
def test_other_types_get_their_turn(name, reflected):
    other = type("Other", (), {"ndim": 2, f"__{reflected}__": lambda self, train: "its turn"})()
    assert getattr(operator, name)(A, other) == "its turn"
    assert getattr(A, f"__{reflected}__")(other) is NotImplemented


def test_other_types_get_their_turn_in_numpy():
    class Other:
        __array_ufunc__ = __array_function__ = lambda *_, **__: "its turn"

    assert np.multiply(A, Other()) == np.maximum(A, Other()) == np.dot(A, Other()) == "its turn"


@pytest.mark.parametrize(
    "expression",
    [
        *("abs(a - b) < 1e-8 * b.norm()", "1e-8 * b.norm() > abs(a - b)", "abs(a - b) <= 1e-8", "a >= b"),
        *("a == np.float64(0)", "np.float64(0) != a", "a == 0", "0 != a", "np.equal(a, b)", "0 < a < 1"),
        *("np.isnan(a)", "np.isfinite(a)", "np.logical_not(a)", "a == a.round()", "a != +a", "max(a, b)"),
    ],
)
def test_a_comparison_has_no_truth(expression):
    with pytest.raises(ValueError, match=r"ambiguous.*\(a - b\)\.norm\(\)"):
        bool(eval(expression, {"np": np, "a": A, "b": B}))


def test_trains_keep_their_truth_and_their_place_in_containers():
    assert all([A, 0 * A, (A > 0) * A])
    assert [None, "a", B, A[0], A].index(A) == 4
    assert {A: 1, B: 2}[B] == 2
    assert (operator.eq(A, A), A == B, A != B) == (True, False, True)


def test_the_truth_of_a_comparison_is_refused_before_any_map(monkeypatch):
    monkeypatch.setattr("rsi._calls.ufuncs.elementwise", lambda *_, **__: pytest.fail("it was computed"))
    with pytest.raises(ValueError, match="ambiguous"):
        bool(A < B)
    with pytest.raises(ValueError, match="shapes must be equal"):
        operator.lt(A, A[0])


def test_a_mask_is_that_of_the_moment_of_the_comparison():
    a = +A
    with rsi.accuracy(max_rank=2):
        coarse = a > 0
    fine = a > 0
    a.cores[0][...] *= -1
    assert max(coarse.ranks) == 2
    np.testing.assert_allclose(dense(pickle.loads(pickle.dumps(fine))), dense(A) > 0, atol=1e-10)


@pytest.mark.parametrize(
    "expression",
    [
        *("np.mean(c)", "np.mean(c, 1)", "np.mean(a, axis=(-1, 0))", "np.mean(a, axis=())", "np.size(a)"),
        *("np.amax(a)", "np.amin(a)", "np.argmax(a)", "np.argmin(a, axis=None)", "np.sum(a=a, out=None)"),
        *("np.max(a, axis=None, keepdims=False)", "np.sum([a, b])"),
    ],
)
def test_reductions(expression):
    result, exact = both(expression)
    np.testing.assert_allclose(np.asarray(result), exact, atol=1e-13, strict=True)


def test_reductions_of_a_train_with_more_entries_than_a_float_can_count():
    assert np.mean(TensorTrain.full((2,) * 200, 3, dtype=np.float32)) == np.float32(3)
    assert np.argmax(TensorTrain([np.array([1.0, 2.0]).reshape(1, 2, 1)] * 80)) == 2**80 - 1


def test_numpy_functions():
    assert (np.ndim(A), np.shape(A)) == (6, SHAPE)
    assert np.linalg.norm(C) == pytest.approx(np.linalg.norm(dense(C)))
    assert np.allclose(dense(np.sum(C, 1)), dense(C).sum(1))
    assert np.asarray(C).shape == SHAPE
    assert np.allclose(np.asarray(C), dense(C))
    assert np.array(A, dtype=np.float32).dtype == np.float32


@given(st.data())
def test_indexing(data):
    parts = [data.draw(st.integers(-size, size - 1) | st.slices(size)) for size in SHAPE]
    start = data.draw(st.integers(0, len(SHAPE)))
    stop = data.draw(st.integers(start, len(SHAPE)))
    for key in (*parts[:start], ..., *parts[stop:]), tuple(parts[:start]), parts[0]:
        exact = dense(C)[key]
        if exact.size == 0:
            with pytest.raises(IndexError, match="empty"):
                C[key]
        else:
            assert isinstance(C[key], TensorTrain) == (exact.ndim > 0)
            np.testing.assert_allclose(np.asarray(C[key]), exact, atol=1e-14, strict=True)


@given(st.lists(st.integers(-6, 5), unique_by=lambda axis: axis % 6))
def test_marginals(axes):
    np.testing.assert_allclose(
        np.asarray(C.sum(axis=axes)), dense(C).sum(tuple(axes)), atol=1e-13, strict=True
    )


def test_weights_follow_the_order_of_the_axes():
    weights = [1j * np.arange(4), [2, -1, 5]]
    exact = np.einsum("abcdef,d,b->acef", dense(A), *weights)
    assert relative_error(dense(A.sum(weights, axis=(3, 1))), exact) < 1e-14


X = np.arange(2**16) / 2**16
LANDSCAPES = {
    "one site": lambda: A[0, 0, 0, :, 0, 0],
    "mixed sites": lambda: A,
    "zero": lambda: 0 * A,
    "random": lambda: TensorTrain.random((2,) * 18, 16, rng=0),
    "wave": lambda: rsi.qtt.from_array(np.sin(3000 * X) * np.exp(-((X - 0.3) ** 2)), rtol=1e-12),
    "lifted wave": lambda: rsi.qtt.from_array(X * np.sin(900 * X * X), rtol=1e-12) + 1e6,
    "needle": lambda: rsi.qtt.from_array(np.cos(7 * X) + 3 * (X[28321] == X), rtol=1e-12),
}


@pytest.mark.parametrize("name", LANDSCAPES)
def test_extremes(name):
    train = LANDSCAPES[name]()
    exact = dense(train)
    found = [np.max(train), exact[train.argmax()], np.min(train), exact[train.argmin()]]
    assert found == pytest.approx([exact.max()] * 2 + [exact.min()] * 2, rel=1e-14)


def test_extremes_of_a_long_train_beyond_the_range_of_a_float():
    factors = np.random.default_rng(0).uniform(10, 100, (500, 3))
    train = TensorTrain([factor.reshape(1, 3, 1) for factor in factors])
    assert (train.argmax(), train.argmin()) == (tuple(factors.argmax(1)), tuple(factors.argmin(1)))


def test_long_chains_keep_their_scale():
    ones = TensorTrain.full((2,) * 3000, 1)
    assert ones.log_norm() == pytest.approx(1500 * math.log(2))
    assert ones.normalized().norm() == pytest.approx(1)
    assert (0 * ones).log_norm() == -math.inf
    assert np.allclose(dense((ones / 2**2998).sum(axis=range(1, 2999))), np.ones((2, 2)))
    assert (TensorTrain.full((2,) * 9, 2**1500) - 2**1499).log_norm() == pytest.approx(1503.5 * math.log(2))

    # One branch of this state is 1e-1200 of the other.
    first, *others = ghz(401).cores
    faint = TensorTrain([first, *(core * np.array([1, 1e-3])[:, None] for core in others)])
    assert faint[:, ..., 1].log_norm() == pytest.approx(math.log(0.8) + 400 * math.log(1e-3))


@pytest.mark.parametrize("dtype", TYPES)
def test_full(dtype):
    train = TensorTrain.full(SHAPE, -1.5, dtype=dtype)
    np.testing.assert_array_equal(dense(train), np.full(SHAPE, -1.5))
    assert (train.dtype, max(train.ranks)) == (dtype, 1)
    assert [TensorTrain.full((2,), value).dtype for value in (0, 1j)] == [float, complex]


def test_outer():
    result = rsi.outer(A, C[0, 0, 0], [np.ones((1, 2, 1))])
    assert np.allclose(dense(result), np.multiply.outer(dense(A), dense(C)[0, 0, 0])[..., None] * np.ones(2))
    assert {core.dtype for core in result.cores} == {np.dtype(complex)}


def test_singular_values_are_those_of_the_unfoldings():
    scaled = TensorTrain(
        [core * scale for core, scale in zip(C.cores, [1e200, 1e200, 1, 1e-200, 1e-200, 1], strict=True)]
    )
    for train, factor in (C, 1), (scaled, 1), (C + C, 2):
        values = train.singular_values()
        assert len(values) == len(SHAPE) - 1
        for bond, found in enumerate(values, 1):
            exact = factor * np.linalg.svdvals(dense(C).reshape(math.prod(SHAPE[:bond]), -1))
            np.testing.assert_allclose(np.pad(found, (0, len(exact) - len(found))), exact, atol=1e-13)


def test_the_version_is_the_one_to_cite():
    citation = (Path(__file__).parents[1] / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.M) == [rsi.__version__]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: np.ones(2) * A, TypeError, "from_dense"),
        (lambda: np.ones(SHAPE) + A, TypeError, "from_dense"),
        (lambda: A - np.ones(SHAPE), TypeError, "from_dense"),
        (lambda: np.maximum(A, np.ones(3)), TypeError, "from_dense"),
        (lambda: A + "1", TypeError, "unsupported operand"),
        (lambda: A + math.inf, ValueError, "finite"),
        (lambda: A * A[0], ValueError, "shapes must be equal"),
        (lambda: A**0.5, ValueError, "NaN"),
        (lambda: np.multiply(2, A, out=np.empty(())), TypeError, "rsi.elementwise"),
        (lambda: np.add.reduce(A), TypeError, "the train's sum"),
        (lambda: np.matmul(A, A), TypeError, "inner"),
        (lambda: np.modf(A), TypeError, "one result"),
        (lambda: np.argmax(A, axis=0), TypeError, "without axis="),
        (lambda: np.mean(A, keepdims=True), TypeError, "without keepdims="),
        (lambda: np.linalg.norm(A, 1), TypeError, "without ord="),
        (lambda: np.cumsum(A), TypeError, "np.asarray"),
        (lambda: np.asarray(A, copy=False), ValueError, "copy=False"),
        (lambda: np.asarray(TensorTrain.full((2,) * 60, 1)), ValueError, "max_bytes"),
        (lambda: list(A), TypeError, "not iterable"),
        (lambda: operator.setitem(A, 0, 1), TypeError, "assignment"),
        (lambda: A[2], IndexError, "site 0, of size 2"),
        (lambda: A[..., -4], IndexError, "site 5, of size 3"),
        (lambda: A[(0,) * 7], IndexError, "6 sites"),
        (lambda: A[..., 0, ...], IndexError, "only one"),
        (lambda: A[[0, 1]], IndexError, "evaluate"),
        (lambda: A[np.array([0, 1])], IndexError, "evaluate"),
        (lambda: A[True], IndexError, "bool"),
        (lambda: A[None], IndexError, "NoneType"),
        (lambda: A.sum(0), TypeError, "axis=0"),
        (lambda: A.sum(axis=6), np.exceptions.AxisError, "out of bounds"),
        (lambda: A.sum(axis=(0, -6)), ValueError, "twice"),
        (lambda: A.sum(axis=0.0), TypeError, "integer"),
        (C.max, TypeError, "no order"),
        (lambda: (0 * A).normalized(), ZeroDivisionError, "zero"),
        (lambda: TensorTrain.full((2,), 1j, dtype=float), TypeError, "imaginary"),
        (lambda: TensorTrain.full((10**12,), 1), ValueError, "max_bytes"),
        (lambda: rsi.outer(), ValueError, "at least one"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
