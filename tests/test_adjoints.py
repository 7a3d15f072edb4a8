"""The manual's adjoints of a product and of a map, against finite differences of dense arrays."""

import numpy as np
import pytest

import rsi
from tests.test_docs import BLOCKS

SHAPE = (2, 3) * 4


@pytest.fixture(scope="module")
def manual():
    (block,) = (block for blocks in BLOCKS.values() for block in blocks if "def product_adjoint" in block)
    exec(block, names := {"rsi": rsi})
    return names


def trains(dtype, seed):
    """Two inputs, the weights of a linear loss, and a direction. All have entries below 1."""
    drawn = (rsi.TensorTrain.random(SHAPE, 3, dtype=dtype, rng=[seed, k]) for k in range(4))
    return [train / np.abs(train.to_dense()).max() for train in drawn]


def slope(function, point, direction, g, step=1e-5):
    """The derivative of the loss Re⟨g, function⟩, whose gradient by the function's entries is `g`."""
    above, below = (function(point.to_dense() + sign * step * direction.to_dense()) for sign in (1, -1))
    return np.vdot(g.to_dense(), above - below).real / (2 * step)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_adjoint_of_a_product(manual, dtype, seed):
    a, b, g, direction = trains(dtype, seed)
    by_a, by_b = manual["product_adjoint"](a, b, g, rtol=1e-10)
    assert by_a.inner(direction).real == pytest.approx(slope(lambda x: x * b.to_dense(), a, direction, g))
    assert by_b.inner(direction).real == pytest.approx(slope(lambda y: a.to_dense() * y, b, direction, g))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dtype", [float, complex])
def test_the_adjoint_of_a_map(manual, dtype, seed):
    a, _, g, direction = trains(dtype, seed)
    by_a = manual["map_adjoint"](np.cos, a, g, rtol=1e-10)
    assert by_a.inner(direction).real == pytest.approx(slope(np.sin, a, direction, g))


@pytest.mark.heavy
def test_the_overlap_with_the_adjoint_has_the_gradient_by_the_cores(manual):
    import torch

    a, _, g, _ = (train.to(torch) for train in trains(complex, 0))
    cores = [core.clone().requires_grad_() for core in a.cores]
    entries = cores[0]
    for core in cores[1:]:
        entries = torch.tensordot(entries, core, 1)
    entries = entries.ravel()
    loss = torch.vdot(g.to_dense().ravel(), torch.sin(entries)).real
    overlap = torch.vdot(manual["map_adjoint"](torch.cos, a, g, rtol=1e-10).to_dense().ravel(), entries).real
    expected, found = (torch.autograd.grad(each, cores, retain_graph=True) for each in (loss, overlap))
    torch.testing.assert_close(found, expected)
