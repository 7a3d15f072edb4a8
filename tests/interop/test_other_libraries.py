"""The traps of tntorch, torchTT, TensorLy and SeeMPS."""

import numpy as np
import pytest

import rsi
from tests.interop import test_round_trips
from tests.interop.reference import SHAPE, assert_same, dense, normal, random_cores

pytestmark = test_round_trips.pytestmark


def torch_arrays(shapes, dtype=np.float64):
    import torch

    rng = np.random.default_rng(0)
    return [shape and torch.from_numpy(normal(rng, shape, dtype)) for shape in shapes]


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize(
    ("cores", "factors"),
    [
        pytest.param([(1, 2, 3), (3, 3, 3), (3, 2, 1)], [(4, 2), (3, 3), None], id="Tucker"),
        pytest.param([(3, 3)] * 3, [None] * 3, id="CP"),
        pytest.param([(3, 3)] * 2, [None] * 2, id="CP of two"),
        pytest.param([(4, 3)], [None], id="CP of one"),
        pytest.param([(1, 2, 3), (2, 3), (3, 4, 2), (3, 2)], [None, (5, 2), None, (3, 3)], id="mixed"),
        pytest.param([(3, 2, 3)] * 3, [None] * 3, id="summed ends"),
    ],
)
def test_tntorch_formats(cores, factors, dtype):
    import tntorch

    tensor = tntorch.Tensor(torch_arrays(cores, dtype), Us=torch_arrays(factors, dtype))
    train = rsi.as_train(tensor)
    assert (train.shape, train.dtype) == (tuple(tensor.shape), tensor.cores[0].dtype)
    assert_same(train.to_dense(), tensor.torch())
    assert [tuple(core.shape) for core in tensor.cores] == cores


def test_tntorch_refusals():
    import tntorch

    with pytest.raises(ValueError, match="batch"):  # these would join as the cores of one train
        rsi.as_train(tntorch.Tensor(torch_arrays([(1, 2, 1)] * 3), batch=True))
    with pytest.raises(TypeError, match="detach"):
        rsi.as_train(tntorch.rand([2, 2], ranks_tt=2, requires_grad=True))


def test_torchtt_operator():
    import torchtt

    with pytest.raises(ValueError, match="operator"):
        rsi.as_train(torchtt.eye([2, 2, 2]))


def test_tensorly_follows_its_backend():
    import tensorly
    import torch

    with tensorly.backend_context("pytorch"):
        theirs = rsi.interop.to_tensorly(random_cores())
        assert_same(theirs.to_tensor(), dense(random_cores()))
    assert rsi.as_train(theirs).dtype == torch.float64


def test_tensorly_refusals():
    from tensorly import random

    with pytest.raises(ValueError, match="periodic"):
        rsi.as_train(random.random_tr((2, 2, 2), [2, 2, 2, 2]))
    with pytest.raises(ValueError, match="operator"):
        rsi.as_train(random.random_tt_matrix((2, 2, 2, 2), [1, 2, 1]))
    with pytest.raises(TypeError, match=r"got tensorly\.CPTensor"):
        rsi.as_train(random.random_cp((2, 2), 2))


@pytest.mark.parametrize("shape", [SHAPE, (3,)])
def test_seemps_sums(shape):
    from seemps.state import MPS, MPSSum

    total = MPSSum([2.0, -1j, 0.5], [MPS(random_cores(shape, seed=seed)) for seed in range(3)])
    assert_same(rsi.as_train(total).to_dense(), total.to_vector())


def test_seemps_can_work_on_the_result():
    from seemps.state import CanonicalMPS

    cores = [np.asfortranarray(core) for core in random_cores(dtype=np.complex64)]
    canonical = CanonicalMPS(rsi.interop.to_seemps(cores), center=2, normalize=False)
    assert_same(rsi.as_train(canonical).to_dense(), dense(cores))


def test_seemps_operators():
    from seemps.operators import MPO, MPOList, MPOSum

    single = MPO([np.ones((1, 2, 2, 1))] * 3)
    for value in single, MPOList([single, single]), MPOSum([single, single]):
        with pytest.raises(ValueError, match="operator"):
            rsi.as_train(value)


@pytest.mark.parametrize("qubits", [1, 2, 5])
def test_qiskit_aer(qubits):
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator

    circuit, rng = QuantumCircuit(qubits), np.random.default_rng(0)
    for _ in range(4):
        for qubit in range(qubits):
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        for _ in range(qubits - 1):
            circuit.cx(*rng.permutation(qubits)[:2].tolist())  # distant qubits, which Aer moves
    circuit.save_matrix_product_state(label="state")
    circuit.save_statevector(label="vector")  # Aer's own, since its SVDs are good to only 1e-11
    saved = AerSimulator(method="matrix_product_state").run(circuit).result().data(0)
    gammas, lambdas = saved["state"]
    expected = saved["vector"].reverse_qargs().data  # Qiskit's first qubit is the lowest bit
    assert_same(rsi.as_train((gammas, lambdas)).to_dense(), expected, 1e-12)
    assert_same(rsi.hadamard((gammas, lambdas), (gammas, lambdas), rng=0).to_dense(), expected**2, 1e-9)
    with pytest.raises(ValueError, match="needs a lambda for each"):
        rsi.as_train((gammas, [*lambdas, np.ones(1)]))


@pytest.mark.parametrize("library", ["quimb", "torchtt", "seemps"])
def test_arithmetic_with_another_librarys_train_names_the_remedy(library):
    train = rsi.TensorTrain(random_cores())
    other = getattr(rsi.interop, f"to_{library}")(train)
    for name in "add", "sub", "mul", "truediv", "pow":
        with pytest.raises(TypeError, match=r"rsi\.as_train"):
            getattr(train, f"__{name}__")(other)
    assert [other, train].index(train) == 1
