"""`Operator` and its algebra, against dense matrices."""

import copy
import pickle
from functools import reduce

import array_api_strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi import Operator, TensorTrain
from rsi.qtt import Grid
from tests.trains import TYPES, dense, relative_error

# Three shapes with one number of sites.
shapes = st.lists(st.tuples(*[st.integers(1, 3)] * 3), min_size=1, max_size=4).map(
    lambda each: [*zip(*each, strict=True)]
)
seeds, types = st.integers(0, 2**32).map(np.random.default_rng), st.sampled_from(TYPES)
numbers = st.sampled_from([0, 1, -1, 2, 0.3, -1e-12, 1e9, 1j, 0.7 - 2j, np.float64(1.5), np.complex64(2j)])


def cores_of(outs, ins, rng, dtype=float):
    """Half of them hold only 0 and ±2ᵏ, so that bond states merge."""
    ranks = [1, *rng.integers(1, 4, len(outs) - 1), 1]
    flat = TensorTrain.random(np.multiply(outs, ins).tolist(), ranks, dtype=dtype, rng=rng).cores
    if rng.random() < 0.5:
        flat = [rng.choice([0, 0, 1, -1, 2], core.shape).astype(dtype) for core in flat]
    return [core.reshape(len(core), out, -1, core.shape[2]) for core, out in zip(flat, outs, strict=True)]


def matrix_of(cores):
    def joined(a, b):
        return np.einsum("aijb,bklc->aikjlc", a, b).reshape(1, a.shape[1] * b.shape[1], -1, b.shape[3])

    return reduce(joined, [np.asarray(core, complex) for core in cores])[0, :, :, 0]


def drawn(*arguments):
    """An operator, its matrix, and the size of the numbers that add up to that."""
    cores = cores_of(*arguments)
    return Operator(cores), matrix_of(cores), np.linalg.norm(matrix_of(map(abs, cores)))


def assert_is(operator, matrix, size, dtype):
    for found in operator.to_dense(), matrix_of(operator.cores):
        assert found.shape == matrix.shape
        assert np.linalg.norm(found - matrix) <= 30 * np.finfo(dtype).eps * size
    assert operator.ranks == (1, *(core.shape[3] for core in operator.cores))
    assert {core.dtype for core in operator.cores} == {operator.dtype}


@given(shapes, seeds, types, numbers, numbers)
def test_linear_combinations(shapes, rng, dtype, c, d):
    (A, a, size), (B, b, other) = (drawn(*shapes[:2], rng, dtype) for _ in range(2))
    size = (abs(c) + 1) * size + abs(d) * other
    assert_is(c * A + B * d, c * a + d * b, size, dtype)
    assert_is(-(c * A) - d * B, -c * a - d * b, size, dtype)
    assert_is(sum([A, d * B]) / 3, (a + d * b) / 3, size, dtype)
    assert np.finfo((c * A + d * B).dtype).bits == np.finfo(dtype).bits


@given(shapes, seeds, types, types, numbers)
def test_products_and_transposes(shapes, rng, dtype, other_type, c):
    (A, a, size), (B, b, other) = drawn(*shapes[:2], rng, dtype), drawn(*shapes[1:], rng, other_type)
    coarser = max(dtype, other_type, key=lambda each: np.finfo(each).eps)
    assert_is(c * A @ B, c * a @ b, abs(c) * size * other, coarser)
    assert_is((B.T @ (c * A).T).conj(), (c * a @ b).conj().T, abs(c) * size * other, coarser)
    assert_is((c * A).T.conj(), (c * a).conj().T, abs(c) * size, dtype)
    assert ((A @ B).output_shape, (A @ B).input_shape) == (shapes[0], shapes[2])


@given(shapes, seeds, types)
def test_identity_and_diagonal(shapes, rng, dtype):
    (A, a, size), train = (
        drawn(*shapes[:2], rng, dtype),
        TensorTrain.random(shapes[1], 2, dtype=dtype, rng=rng),
    )
    entries, bound = dense(train).ravel(), np.linalg.norm(dense(TensorTrain(map(abs, train.cores))))
    assert_is(Operator.identity(shapes[0]) @ A, a, size, dtype)
    assert_is(Operator.diag(train).T.conj(), np.diag(entries.conj()), bound, dtype)
    assert_is(A @ Operator.diag(train), a * entries, size * bound, dtype)


@pytest.mark.parametrize("route", [1e9, 1e-9], ids=["exact", "sketched"])
@given(shapes=shapes, rng=seeds, dtype=types, c=numbers, d=numbers)
def test_operators_as_weights(route, shapes, rng, dtype, c, d):
    (A, a, _), (B, b, _) = drawn(*shapes[:2], rng), drawn(shapes[0], shapes[2], rng, dtype)
    trains = [TensorTrain.random(shape, 3, dtype=dtype, rng=rng) for shape in (*shapes, shapes[0])]
    x, y, z, k = (dense(train).ravel() for train in trains)
    exact = x + c * a @ y + b @ z + d * k * x
    weights, rtol = [1, c * A, B.cores, d * Operator.diag(trains[3])], 1000 * np.finfo(dtype).eps
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rsi._linear.compression.EXACT_UP_TO", route)
        result = rsi.add(*trains[:3], trains[0], weights=weights, rtol=rtol)
    assert result.shape == shapes[0]
    assert relative_error(dense(result).ravel(), exact) <= rtol


@pytest.mark.usefixtures("both_projections")
def test_rtol_refers_to_the_whole_sum():
    """The terms cancel to a thousandth, so each would need a tighter rtol by itself."""
    grid = Grid((7, 7), order="mirrored")
    u = grid.from_function(lambda x, y: np.exp(np.sin(2 * np.pi * x) * np.cos(2 * np.pi * (x + y))), rng=0)
    array, shift = grid.to_array(u), grid.operators.shift(1, axis=0)
    result = rsi.add(u, u, u, weights=[-2, shift, shift.T], rtol=1e-4)
    exact = np.roll(array, 1, 0) - 2 * array + np.roll(array, -1, 0)
    assert 1e-5 < relative_error(grid.to_array(result), exact) <= 1e-4


def test_terms_of_any_size_on_a_long_chain():
    a, b = (TensorTrain.random((2,) * 500, 2, rng=seed).normalized() for seed in (0, 1))
    huge = Operator([8 * np.eye(2)[None, ::-1, :, None]] * 500)
    result = rsi.add(a, b, weights=[1, huge @ huge / 2**3000], rtol=1e-8)
    assert (result - a - b).norm() <= 1e-8


def test_only_parallel_states_merge():
    A = Operator(
        cores := [core.reshape(len(core), 2, 2, -1) for core in TensorTrain.random((4,) * 8, 3, rng=0).cores]
    )
    one = Operator.identity((2,) * 8)
    assert (A + A).ranks == (A - 0.3 * A).ranks == (one @ A).ranks == A.ranks
    assert max((A - A).ranks) == 1
    assert not (A - A).to_dense().any()
    nearly = Operator([core * (1 + 1e-15 * np.arange(4).reshape(2, 2, 1)) for core in cores])
    assert max((A + nearly).ranks) == 6
    assert max((A + nearly).round(rtol=1e-10).ranks) == 3
    assert relative_error((A + 1e-20 * one - A).to_dense(), 1e-20 * np.eye(256)) < 1e-15


def test_a_sum_of_local_terms_has_rank_2():
    def on_site(site):
        return Operator(
            [
                (np.diag([1.0, site / 7]) if each == site else np.eye(2))[None, :, :, None]
                for each in range(30)
            ]
        )

    assert max(sum(map(on_site, range(30))).ranks) == 2


@pytest.mark.parametrize("is_diagonal", [False, True], ids=["cores", "diag"])
def test_nothing_that_a_user_holds_changes_it(is_diagonal):
    train, other = (TensorTrain.random((2, 3, 2), 2, rng=seed) for seed in (0, 1))
    given = other.cores if is_diagonal else cores_of((2, 3, 2), (2, 3, 2), np.random.default_rng(1))
    A = Operator.diag(other) if is_diagonal else Operator(given)
    matrix, image = A.to_dense().copy(), dense(A @ train)
    for array in *given, *A.cores, *rsi.interop.as_operator(A), A.to_dense(), *(A @ train).cores:
        array[...] = 7
    assert np.array_equal(A.to_dense(), matrix)
    assert np.array_equal(dense(A @ train), image)
    with pytest.raises(AttributeError):
        A.cores = given


def test_it_is_prepared_once_for_all_its_multiples(monkeypatch):
    A, train = drawn((2,) * 4, (2,) * 4, np.random.default_rng(0))[0], TensorTrain.random((2,) * 4, 2, rng=0)
    first = A @ train
    monkeypatch.setattr("rsi._linear.operator.in_range", None)
    assert (rsi.add(train, train, weights=[-0.1 * A, A / 2]) - 0.4 * first).norm() <= 1e-10 * first.norm()


def test_matmul_follows_the_accuracy_in_force():
    A, train = Operator.diag(TensorTrain.random((2,) * 10, 4, rng=0)), TensorTrain.random((2,) * 10, 4, rng=1)
    with rsi.accuracy(max_rank=3):
        assert (max((A @ train).ranks), max((A @ A).ranks)) == (3, 10)


def test_pickles_types_and_libraries():
    A, a, size = drawn((2, 3, 2), (3, 1, 2), np.random.default_rng(3))
    train = TensorTrain.random((3, 1, 2), 2, rng=0)
    bare, image = len(pickle.dumps(A)), dense(A @ train)
    assert len(pickle.dumps(A)) == bare
    for twin in pickle.loads(pickle.dumps(2j * A)), copy.deepcopy(2j * A), Operator(2j * A):
        assert_is(twin, 2j * a, size, float)
    assert A.astype(np.complex64).dtype == np.complex64
    assert_is(A.astype(np.complex64), a, size, np.float32)
    moved, there = A.to(array_api_strict), train.to(array_api_strict)
    assert_is((moved.T @ (moved + 1j * A)).to(np), (1 + 1j) * a.T @ a, size**2, float)
    for result in moved @ there, A @ there, rsi.add(there, there, weights=[2 * moved, -A]):
        assert relative_error(dense(result.to(np)), image) < 1e-13


def test_layouts_are_kept_and_compared():
    grid, other = Grid((3, 3)), Grid((3, 3), order="interleaved")
    field, D = grid.coordinate(0), grid.operators.shift(1, axis=0)
    bare = TensorTrain(field.cores)
    A = pickle.loads(
        pickle.dumps((-(D @ D) + Operator.identity(field.shape)).T.conj().round().astype(complex))
    )
    for result in (
        A @ bare,
        Operator.diag(field) @ bare,
        rsi.add(bare, field),
        rsi.add(bare, bare, weights=[1, D]),
    ):
        assert result.layout == field.layout
    unlike = other.coordinate(0)
    for mistake in lambda: D @ unlike, lambda: D + Operator.diag(unlike), lambda: rsi.add(field, unlike):
        with pytest.warns(rsi.LayoutWarning):
            mistake()


ONE, TRAIN = Operator.identity((2, 3)), TensorTrain.full((2, 3), 1.0)


@pytest.mark.parametrize(
    ("expression", "error", "message"),
    [
        ("Operator(TRAIN)", TypeError, "operator"),
        ("Operator([np.ones((1, 2, 2, 2))])", ValueError, "left, out, in, right"),
        ("Operator([np.broadcast_to(1.0, (1, 2**15, 2**15, 1))])", ValueError, "above the limit"),
        ("Operator.diag(np.ones(3))", TypeError, "takes a TensorTrain"),
        ("Operator.identity(3)", TypeError, "one size per site"),
        ("Operator.identity((2,) * 40).to_dense()", ValueError, "above the limit"),
        ("ONE * ONE", TypeError, "A @ B"),
        ("TRAIN * ONE", TypeError, "Operator.diag"),
        ("ONE + 1", TypeError, "Operator.identity"),
        ("1 - ONE", TypeError, "Operator.identity"),
        ("np.nan * ONE", ValueError, "finite"),
        ("ONE / 0", ZeroDivisionError, "zero"),
        ("ONE + Operator.identity((2, 2))", ValueError, "site 1: .* size 3 but .* 2"),
        ("ONE @ Operator.identity((2,))", ValueError, "2 sites but .* 1"),
        ("ONE @ TensorTrain.full((3, 2), 1.0)", ValueError, "site 0"),
        ("ONE @ np.ones(6)", TypeError, "from_dense"),
        ("ONE.to(array_api_strict) @ TRAIN", TypeError, "mixed array libraries"),
        ("(1j * ONE).astype(float)", TypeError, "imaginary part"),
        ("rsi.add(TRAIN, weights=ONE)", TypeError, "a sequence"),
        ("rsi.add(TRAIN, weights=[TRAIN])", ValueError, "Operator.diag"),
        ("rsi.add(TRAIN, TRAIN, weights=[1, Operator.identity((2, 2))])", ValueError, "term 1: site 1"),
        ("rsi.add(TRAIN, TRAIN[:, :2], weights=[ONE, 1])", ValueError, "site 1: term 1 has size 2"),
    ],
)
def test_bad_input(expression, error, message):
    with pytest.raises(error, match=message):
        eval(expression)
