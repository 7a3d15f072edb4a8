"""PyTorch and JAX: gradients are refused, never dropped, and mixed precision stays outside."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.backends import backend_of
from tests.trains import dense, relative_error

pytestmark = pytest.mark.heavy

HOST = TensorTrain.random((5, 2, 5), 2, dtype=np.float32, rng=0)
# Each brings in a scalar `x` that is being differentiated.
ENTRANCES = {
    "core": lambda train, x: rsi.hadamard([x * train.cores[0], *train.cores[1:]], train),
    "dense": lambda train, x: TensorTrain.from_dense(x * train.cores[0]),
    "scalar": lambda train, x: train * x,
    "weights": lambda train, x: train.sum([x * core[0, :, 0] for core in train.cores]),
    "func": lambda train, x: rsi.elementwise(lambda a: x * a, train, sketch="gaussian", refine=False, rng=0),
}


@pytest.fixture(params=ENTRANCES)
def call(request):
    return ENTRANCES[request.param]


def test_torch_reverse_mode(call):
    import torch

    with pytest.raises(TypeError, match=r"requires gradients.*detach"):
        call(HOST.to(torch), torch.tensor(2.0, requires_grad=True))


# PyTorch's forward mode loads itself through a part of PyTorch that is deprecated.
@pytest.mark.filterwarnings("ignore:.*torch.jit.script.*:DeprecationWarning")
def test_torch_forward_mode(call):
    import torch
    from torch.autograd import forward_ad

    with forward_ad.dual_level(), pytest.raises(TypeError, match=r"requires gradients.*detach"):
        call(HOST.to(torch), forward_ad.make_dual(torch.tensor(2.0), torch.tensor(1.0)))


def test_gradients_turned_on_after_the_train_was_made():
    import torch

    train = HOST.to(torch)
    train.cores[1].requires_grad_()
    for call in train.norm, train.round, lambda: rsi.hadamard(train, train), lambda: train.to(np):
        with pytest.raises(TypeError, match=r"requires gradients.*detach"):
            call()


@pytest.mark.parametrize("transformation", ["grad", "jit"])
def test_jax_transformations(call, transformation):
    import jax

    train = HOST.to(jax.numpy, device=jax.devices("cpu")[0])
    with pytest.raises(TypeError, match="outside grad, jit and vmap"):
        getattr(jax, transformation)(lambda x: call(train, x))(2.0)


@pytest.mark.parametrize("call", [TensorTrain.norm, TensorTrain.round, rsi.hadamard])
def test_jit_of_a_call_on_plain_arrays(call):
    import jax

    train = HOST.to(jax.numpy, device=jax.devices("cpu")[0])
    with pytest.raises(TypeError, match="outside grad, jit and vmap"):
        jax.jit(lambda: call(train))()


def test_torch_autocast_costs_no_digits():
    import torch

    train = HOST.to(torch)
    with torch.autocast("cpu"):
        result = rsi.hadamard(train, train, max_rank=3, pivot="qr", rng=0)
        assert torch.is_autocast_enabled("cpu")
    assert result.dtype == torch.float32
    assert relative_error(dense(result.to(np)), dense(HOST) ** 2) < 1e-5


def test_jax_multiplies_in_full_precision():
    import jax

    core = HOST.to(jax.numpy).cores[0]
    with backend_of(core).scope(core):  # a CPU always does, so only the setting can be checked
        assert jax.config.jax_default_matmul_precision == "highest"


def test_no_grad_admits_tensors_that_require_gradients(call):
    import torch

    expected = call(HOST.to(torch), torch.tensor(2.0))
    train = HOST.to(torch)
    train.cores[1].requires_grad_()
    with torch.no_grad():
        result = call(train, torch.tensor(2.0, requires_grad=True))
    if isinstance(result, TensorTrain):
        assert not any(core.requires_grad for core in result.cores)
        result, expected = result.to_dense(), expected.to_dense()
    np.testing.assert_allclose(result.numpy(), expected.numpy(), atol=1e-5)
    assert train.cores[1].requires_grad
