"""What a newcomer tries first: each is right, or refused with the remedy."""

import math
from functools import partial

import numpy as np
import pytest

import rsi
from tests.trains import dense, relative_error

A = rsi.TensorTrain.random((2,) * 8, 3, rng=0)
BUMP = rsi.qtt.from_array(np.exp(-50 * (np.arange(2**12) / 2**12 - 0.4) ** 2))


@pytest.mark.parametrize(
    "call",
    [
        lambda: rsi.elementwise(np.multiply, A, A, A),
        lambda: rsi.elementwise(np.tanh, A, A),
        lambda: rsi.elementwise(np.add, A),
        lambda: rsi.elementwise(partial(np.maximum, 0), A, A),
        lambda: rsi.qtt.from_function(np.sin, (6, 6)),
    ],
)
def test_a_ufunc_needs_as_many_arguments_as_it_has_inputs(call):
    with pytest.raises(TypeError, match=r"takes \d argument.* would get \d"):
        call()


def test_bound_arguments_of_a_ufunc_count():
    result = rsi.elementwise(partial(np.maximum, 0), A, rng=0)
    assert relative_error(dense(result), np.maximum(0, dense(A))) < 1e-10


@pytest.mark.parametrize(
    "func",
    [lambda v: v / np.linalg.norm(v), lambda v: v - v.mean(), lambda v: v / v.max(), np.cumsum, np.sort],
)
@pytest.mark.parametrize(
    "entry",
    [
        lambda func: rsi.elementwise(func, BUMP, max_rank=20),
        lambda func: rsi.elementwise(func, BUMP, max_rank=20, sketch="gaussian", refine=False),
        lambda func: rsi.qtt.from_function(lambda x: func(np.exp(x)), 12, max_rank=20),
        lambda func: rsi.cross(lambda index: func(1.0 + index.sum(axis=1)), (4,) * 6, max_rank=20),
    ],
    ids=["elementwise", "the paper's variant", "from_function", "cross"],
)
def test_func_must_not_depend_on_its_batch(entry, func):
    with pytest.raises(ValueError, match="another batch"):
        entry(func)


def test_noise_is_not_taken_for_dependence_on_the_batch():
    rng = np.random.default_rng(0)
    result = rsi.elementwise(lambda v: v + 0.01 * rng.standard_normal(v.shape), BUMP, max_rank=4, rng=0)
    assert relative_error(dense(result), dense(BUMP)) < 0.1


def test_a_solver_that_stops_with_its_batch_is_accepted():
    def root(values):
        guess = values + 1
        while np.abs(guess**2 - values - 1).max() > 1e-5:
            guess = (guess + (values + 1) / guess) / 2
        return guess

    result = rsi.elementwise(root, BUMP, rtol=1e-4, rng=0)
    assert relative_error(dense(result), np.sqrt(dense(BUMP) + 1)) < 1e-4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rsi.hadamard(A, A, 1e-8), "train 2 .* rtol="),
        (lambda: rsi.hadamard([list(A.cores), list(A.cores)]), "one by one"),
        (lambda: rsi.hadamard(rsi.hadamard(A, A, return_report=True), A), r"\(train, report\)"),
        (lambda: rsi.elementwise(math.tanh, A), "array functions"),
        (lambda: rsi.qtt.from_function(lambda x, y: x * y, 6), r"bits as in \(10, 10\)"),
    ],
)
def test_the_error_names_the_remedy(call, message):
    with pytest.raises(TypeError, match=message):
        call()


@pytest.mark.parametrize("scalar", [np.float32(2), np.int64(2), np.complex128(2j), np.array(2.0)])
def test_numpy_scalars_scale_a_train(scalar):
    for result in scalar * A, A * scalar, np.multiply(A, scalar), np.divide(A, 1 / scalar):
        assert relative_error(dense(result), scalar * dense(A)) < 1e-14


def test_save_leaves_an_hdf5_file_alone(tmp_path):
    (path := tmp_path / "state.h5").write_bytes(b"old")
    with pytest.raises(ValueError, match="not HDF5"):
        rsi.save(path, A)
    assert path.read_bytes() == b"old"
