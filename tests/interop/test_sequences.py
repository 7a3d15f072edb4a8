import subprocess
import sys

import array_api_strict
import numpy as np
import pytest

import rsi
from tests.interop.reference import SHAPE, assert_same, dense, random_cores

LIBRARIES = ["quimb", "tenpy", "torchtt", "tntorch", "teneva", "tensorly", "seemps"]


def test_a_train_is_returned_as_it_is():
    train = rsi.TensorTrain(random_cores())
    assert rsi.as_train(train) is train


@pytest.mark.parametrize("container", [list, tuple, iter])
def test_cores_are_not_copied(container):
    cores = random_cores()
    assert all(a is b for a, b in zip(rsi.as_train(container(cores)).cores, cores, strict=True))


@pytest.mark.parametrize("xp", [np, array_api_strict])
@pytest.mark.parametrize("shape", [SHAPE, (3, 3)])
@pytest.mark.parametrize(("first", "last"), [(True, True), (True, False), (False, True)])
def test_ends_may_lack_their_outer_bond(xp, shape, first, last):
    cores = random_cores(shape)
    ends = cores[0][0] if first else cores[0], cores[-1][..., 0] if last else cores[-1]
    given = [xp.asarray(core) for core in (ends[0], *cores[1:-1], ends[1])]
    before = list(given)
    train = rsi.as_train(given)
    assert train.shape == shape
    assert type(train.cores[0]) is type(given[0])
    assert_same(train.to(np).to_dense(), dense(cores))
    assert all(a is b for a, b in zip(given, before, strict=True))


def test_a_vector_is_a_single_site():
    assert rsi.as_train([np.arange(3)]).to_dense().tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        ([], "no cores"),
        ([(1, 3)], "could lack either bond"),
        ([(2,), (2,)], "site 0: a core needs 3 axes"),
        ([(2, 2)] * 3, "site 1: a core needs 3 axes"),
        ([(2, 3), (2, 3)], "site 1: its left bond"),
        ([(3, 2, 3)] * 3, "periodic"),
        ([(2, 2, 3), (3, 2, 2, 3), (3, 2, 2)], "operator"),
    ],
)
def test_ambiguous_shapes_are_refused(shapes, message):
    with pytest.raises(ValueError, match=message):
        rsi.as_train([np.ones(shape) for shape in shapes])


def test_a_dense_nested_list_is_not_taken_for_two_matrices():
    with pytest.raises(ValueError, match="needs 3 axes"):
        rsi.as_train(np.ones((2, 2, 2)).tolist())


@pytest.mark.parametrize("value", [None, 3.0, "psi.npz", {0: np.ones((1, 2, 1))}, {1}])
def test_other_values_are_refused(value):
    with pytest.raises(TypeError, match=rf"expected a TensorTrain.*got {type(value).__name__}($|\. )"):
        rsi.as_train(value)


def test_a_dense_array_is_pointed_to_from_dense():
    with pytest.raises(TypeError, match="from_dense"):
        rsi.as_train(np.ones((2, 2, 2)))


def test_products_take_short_ends_and_name_the_bad_input():
    cores = random_cores()
    short = [cores[0][0], *cores[1:-1], cores[-1][..., 0]]
    assert_same(rsi.hadamard(short, cores, rtol=1e-12, rng=0).to_dense(), dense(cores) ** 2, 1e-11)
    with pytest.raises(ValueError, match="train 1, site 0: a lone core"):
        rsi.hadamard(cores, [np.ones((2, 2))])


def test_importing_rsi_imports_no_other_library():
    unwanted = {*LIBRARIES, "torch", "h5py", "rsi.files._npz"}
    code = f"import sys, rsi, rsi.files; rsi.as_train([[[[1.0]]]]); print({unwanted} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_library_is_named_as_pip_knows_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "tenpy", None)
    with pytest.raises(ImportError, match="pip install physics-tenpy"):
        rsi.interop.to_tenpy(random_cores())


def test_public_names():
    assert sorted(rsi.interop.__all__) == sorted(
        ["as_operator", "as_train", *(f"to_{name}" for name in LIBRARIES)]
    )
