"""PyTorch's tensors can be subclassed, and can change their type and size in place."""

import io

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.backends.conftest import torch_place
from tests.trains import dense, relative_error

pytestmark = pytest.mark.heavy

HOST, GRID = TensorTrain.random((2,) * 8, 3, rng=0), rsi.qtt.Grid(8)
FLIP = [np.eye(2)[None, ::-1, :, None]] * 8


def saved_and_loaded(train):
    rsi.save(file := io.BytesIO(), train)
    return rsi.load(io.BytesIO(file.getvalue()))


CALLS = {
    "product": lambda a, b: a * b,
    "swept product": lambda a, b: rsi.hadamard(b, a, pivot="qr", rng=0),
    "map": lambda a, b: rsi.elementwise(lambda u, v: u * v + 1, b, a, rng=0),
    "start": lambda a, b: rsi.hadamard(b, b, pivot="qr", start=a, rng=0),
    "sum": lambda a, b: b + a + (a - b),
    "inner": lambda a, b: b.inner(a) + a.norm(),
    "round": lambda a, b: a.round(),
    "conj": lambda a, b: a.conj() * 1,
    "entries": lambda a, b: a[0] + a.max(),
    "astype": lambda a, b: a.astype(b.dtype),
    "to": lambda a, b: a.to(np) ** 2,
    "apply": lambda a, b: rsi.apply(FLIP, a),
    "fft": lambda a, b: GRID.fft(a),
    "file": lambda a, b: saved_and_loaded(a),
}


@pytest.fixture(params=[False, True], ids=["shared", "generic"])
def torch(request):
    with torch_place(request.param) as place:
        yield place.xp


def check(name, train, other, rtol):
    result = CALLS[name](train, other)
    values = np.asarray(result if isinstance(result, TensorTrain) else result.item())
    assert relative_error(values, np.asarray(CALLS[name](HOST, HOST))) < rtol
    return result


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("site", [0, 3])
def test_a_core_whose_type_has_changed(torch, site, name):
    train = HOST.to(torch)
    train.cores[site].data = train.cores[site].float()
    check(name, train, HOST.to(torch), 1e-6)


def test_cores_that_have_become_halves_or_no_longer_join(torch):
    train = HOST.to(torch)
    for core in train.cores:
        core.data = core.half()
    assert relative_error(np.asarray(train * train), dense(HOST) ** 2) < 1e-2
    train = HOST.to(torch)
    train.cores[3].transpose_(0, 1)
    for call in TensorTrain.norm, rsi.hadamard:
        with pytest.raises(ValueError, match="site 3: its left bond"):
            call(train)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("sites", [range(8), [0], [5]], ids=["all", "first", "one"])
def test_a_subclass(torch, sites, name):
    class Tagged(torch.Tensor):
        pass

    cores = HOST.to(torch).cores
    train = TensorTrain(
        [core.as_subclass(Tagged) if site in sites else core for site, core in enumerate(cores)]
    )
    check(name, train, HOST.to(torch), 1e-9)
    result = rsi.elementwise(lambda v: v.as_subclass(Tagged) ** 2, HOST.to(torch), rng=0)
    assert relative_error(np.asarray(result), dense(HOST) ** 2) < 1e-9


@pytest.mark.parametrize("name", CALLS)
def test_inputs_can_be_resized_afterwards_and_the_result_stays(torch, name):
    cores = [core.clone() for core in HOST.to(torch).cores]
    result = check(name, TensorTrain(cores), TensorTrain(cores), 1e-9)
    before = np.array(result) if isinstance(result, TensorTrain) else result.item()
    for core in cores:
        core.resize_(10_000).zero_()
    np.testing.assert_array_equal(result if isinstance(result, TensorTrain) else result.item(), before)


def test_other_tensors_can_be_resized_afterwards(torch):
    train, buffer = TensorTrain([core.clone() for core in HOST.to(torch).cores]), torch.empty(0).double()
    array, weight, number = torch.rand(256).double(), torch.ones(2).double(), torch.tensor(2.0)
    indices, points = torch.zeros((3, 8), dtype=int), torch.rand(3).double()
    GRID.from_array(array), TensorTrain.from_dense(array), train.sum([weight] * 8), number * train
    train.evaluate(indices), GRID.evaluate(train, points), rsi.hadamard(train, start=indices)
    result = rsi.elementwise(lambda v: torch.square(v, out=buffer.resize_(0)).clone(), train, rng=0)
    assert relative_error(np.asarray(result), dense(HOST) ** 2) < 1e-9
    for tensor in array, weight, number, indices, points, buffer:
        tensor.resize_(10_000)


def test_the_truth_of_a_comparison_with_a_tensor(torch):
    train = HOST.to(torch)
    for mask in train < train.norm(), train.norm() > train, train.norm() == train:
        with pytest.raises(ValueError, match="ambiguous"):
            bool(mask)
