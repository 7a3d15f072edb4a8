"""What holds for every library, judged by that library's own dense output."""

from importlib import import_module

import numpy as np
import pytest

import rsi
from tests.interop.reference import SHAPE, assert_same, dense, random_cores
from tests.trains import TYPES

pytestmark = [
    pytest.mark.heavy,
    pytest.mark.filterwarnings(r"ignore:(?s).*C\+\+ implementation not available"),
]


def tenpy_dense(psi):
    return psi.norm * import_module("tenpy.algorithms.exact_diag").get_full_wavefunction(psi)


# For each library: its dense output, and the arrays that it owns.
LIBRARIES = {
    "quimb": (lambda state: state.to_dense(), lambda state: state.arrays),
    "seemps": (lambda state: state.to_vector(), list),
    "teneva": (lambda cores: import_module("teneva").full(cores), list),
    "tenpy": (tenpy_dense, lambda psi: [block for tensor in psi._B for block in tensor._data]),
    "tensorly": (lambda train: train.to_tensor(), list),
    "tntorch": (lambda tensor: tensor.torch(), lambda tensor: tensor.cores),
    "torchtt": (lambda train: train.full(), lambda train: train.cores),
}
ONLY_DOUBLE = {"seemps", "teneva", "tenpy"}


@pytest.fixture(params=LIBRARIES)
def library(request):
    return request.param


def exported(library, train):
    return getattr(rsi.interop, f"to_{library}")(train)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [SHAPE, (3,), (3, 3), (1, 2, 1, 3)])
def test_there_and_back(library, shape, dtype):
    cores = random_cores(shape, dtype)
    theirs = exported(library, cores)
    assert_same(LIBRARIES[library][0](theirs), dense(cores))
    back = rsi.as_train(theirs).to(np)
    assert back.shape == shape
    assert back.dtype == (np.promote_types(dtype, np.float64) if library in ONLY_DOUBLE else dtype)
    assert_same(back.to_dense(), dense(cores))


def test_zero(library):
    theirs = exported(library, [0 * core for core in random_cores()])
    assert not np.asarray(LIBRARIES[library][0](theirs)).any()
    assert rsi.as_train(theirs).norm() == 0


@pytest.mark.parametrize("source", ["numpy", "torch"])
def test_the_other_library_may_overwrite_its_arrays(library, source):
    train = rsi.TensorTrain(random_cores(dtype=complex)).to(import_module(source)).conj()
    theirs = exported(library, train)
    assert_same(rsi.as_train(theirs).to(np).to_dense(), dense(random_cores(dtype=complex)).conj())
    for array in LIBRARIES[library][1](theirs):
        array[...] = 0
    assert_same(train.to(np).to_dense(), dense(random_cores(dtype=complex)).conj())


def test_products_and_maps_take_it_and_leave_it_unchanged(library):
    a, b = (exported(library, random_cores(seed=seed)) for seed in (1, 2))
    x, y = (np.asarray(LIBRARIES[library][0](train)).copy() for train in (a, b))
    assert_same(rsi.hadamard(a, b, b, rtol=1e-12, rng=0).to_dense(), x * y * y, 1e-11)
    assert_same(rsi.elementwise(lambda u, v: u - v * v, a, b, rtol=1e-12, rng=0).to_dense(), x - y * y, 1e-11)
    np.testing.assert_array_equal(LIBRARIES[library][0](a), x)


@pytest.mark.parametrize("library", ["quimb", "tntorch", "torchtt"])
def test_torch_stays_torch(library):
    import torch

    theirs = exported(library, rsi.TensorTrain(random_cores()).to(torch))
    assert all(isinstance(core, torch.Tensor) for core in rsi.as_train(theirs).cores)
