"""The solver's parts on their own: products with more digits, GMRES, the local operator and the policy."""

from fractions import Fraction

import numpy as np
import pytest

from rsi._solve import policy
from rsi._solve.doubled import Doubled, doubled_epsilon, times
from rsi._solve.gmres import gmres
from rsi._solve.local import LocalOperator
from rsi._solve.system import Factor
from tests.trains import TYPES, relative_error


def normal(rng, dtype, *shape):
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("length", [1, 7, 1024])
def test_doubled_products_against_fractions(dtype, length):
    rng, exact = np.random.default_rng(length), np.vectorize(lambda value: Fraction(float(value)))
    a, b = 1 + normal(rng, dtype, 2, length) / 4, 1 + normal(rng, dtype, length, 2) / 4
    high, low = times(Doubled(a, 0 * a), b)
    expected = exact(a.real) @ exact(b.real) - exact(a.imag) @ exact(b.imag)
    assert high.dtype == dtype
    assert np.abs(exact(high.real) + exact(low.real) - expected).max() < doubled_epsilon(a) * length


@pytest.mark.parametrize("dtype", [float, complex])
def test_gmres_tells_its_residual(dtype):
    rng = np.random.default_rng(0)
    matrix, rhs = np.eye(60) + normal(rng, dtype, 60, 60) / 20, normal(rng, dtype, 60)
    for most in 3, 60:
        x, residual = gmres(lambda vector: matrix @ vector, rhs, 1e-6, most)
        scale = min(np.linalg.norm(x), np.linalg.norm(rhs))
        assert residual == pytest.approx(np.linalg.norm(matrix @ x - rhs) / scale, rel=1e-3)
        assert (residual <= 1e-6) == (most == 60)


def test_gmres_goes_on_past_an_inflated_direction():
    values = np.array([1e8, *np.linspace(1, 2, 30)])
    x, _ = gmres(lambda vector: values * vector, values, 1e-2, 30)
    assert relative_error(x, np.ones(31)) < 0.02


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("merged_up_to", [0, 100])
def test_the_preconditioner_inverts_an_operator_that_separates(dtype, merged_up_to, monkeypatch):
    """K ⊗ M ⊗ M + M ⊗ K ⊗ M + M ⊗ M ⊗ K, or its two-term kin where head and site are merged."""
    monkeypatch.setattr("rsi._solve.local.MERGED_UP_TO", merged_up_to)
    rng, shape = np.random.default_rng(0), (5, 3, 4)
    roots = [normal(rng, dtype, 2, size, size) for size in shape]
    head, site, tail = (each @ each.conj().mT + np.eye(each.shape[1]) for each in roots)
    core = np.zeros((2, 3, 3, 2), dtype)
    core[0, ..., 0], core[0, ..., 1], core[1, ..., 0] = site[1], site[0], site[0]
    local = LocalOperator(head.swapaxes(0, 1), Factor(core), tail.swapaxes(0, 1))
    x = normal(rng, dtype, *shape)
    image = np.einsum("apq,aijb,bst,qjt->pis", head, core, tail, x)
    assert relative_error(local(x).reshape(shape), image) < 1e-13
    assert relative_error(local._fastest_product()(x).reshape(shape), image) < 1e-13
    inverse = local._preconditioner(normal(rng, dtype, *shape))
    assert relative_error(inverse.solve(image).reshape(shape), x) < 1e-4
    assert inverse.energy(x) == pytest.approx(np.vdot(x, image).real, rel=1e-4)


def records(*changes, ranks=None, is_capped=False, is_careful=True):
    ranks = ranks or [100] * len(changes)
    return [policy.Record(*pair, True, is_capped, is_careful) for pair in zip(changes, ranks, strict=True)]


@pytest.mark.parametrize(
    ("history", "noise", "action"),
    [
        (records(1, 1e-4, 1e-7), None, "accept"),
        (records(1e-7), None, "sweep again"),  # the rate is not known yet
        (records(1e-8), None, "accept"),
        (records(1, 1e-4, 1e-7, is_careful=False), None, "accept"),
        (records(1, 3e-7, 1e-7, is_careful=False), None, "sweep again"),
        (records(3e-7, 3e-7, 2e-7, 1.2e-7), None, "sweep again"),  # one better rate proves nothing
        (records(1, 1.1e-7, 1e-7), None, "tighten"),  # it may be creeping
        (records(1, 1e-4, 1e-7), 1e-6, "add digits"),
        (records(1, 1e-5, 1e-5), 1e-15, "add digits"),
        (records(1, 0.9, 0.8, 0.7, 0.6), None, "give up"),
        (records(1, 0.9, 0.8, 0.7, 0.6, ranks=[10, 20, 30, 40, 50]), None, "sweep again"),
        (records(1, 1e-3, 1e-3, 1e-3, is_capped=True), None, "give up"),
        (records(1, 1e6, 1, 1e6, ranks=[10, 20, 30, 40]), None, "give up"),
    ],
)
def test_decisions(history, noise, action):
    assert policy.decide(history, 1e-6, noise).action == action


@pytest.mark.parametrize("rate", [0.01, 0.5, 0.9, 0.96])
def test_the_estimate_covers_what_a_steady_rate_leaves(rate):
    assert policy.estimated_error(records(1e-3, 1e-3 * rate)) >= 1e-3 * rate**2 / (1 - rate)
