"""`rsi.solve` in every place."""

import numpy as np
import pytest

import rsi
from rsi import Operator, TensorTrain
from tests.trains import dense, relative_error

SHAPE = (3, 2, 3)


@pytest.fixture
def system(dtype):
    flat = TensorTrain.random([size**2 for size in SHAPE], 2, dtype=dtype, rng=0)
    cores = [core.reshape(len(core), size, size, -1) for core, size in zip(flat.cores, SHAPE, strict=True)]
    A = (Operator(cores) + 12 * Operator.identity(SHAPE)).astype(dtype)
    b = TensorTrain.random(SHAPE, 2, dtype=dtype, rng=1)
    return A, b, np.linalg.solve(A.to_dense().astype(complex), dense(b).ravel()).reshape(SHAPE)


@pytest.mark.parametrize("route", ["direct", "iterative"])
def test_solve(place, dtype, system, route, monkeypatch):
    """The iterative route also has its operator in the place, and residuals with more digits."""
    A, b, exact = system
    if route == "iterative":
        for name in "DIRECT_UP_TO", "DIRECT_AT_MOST", "SVD_UP_TO":
            monkeypatch.setattr(f"rsi._solve.local.{name}", 0)
        monkeypatch.setattr("rsi._solve.policy.NOISY", np.inf)
        A = A.to(place.xp, device=place.device)
    rtol = 300 * float(np.finfo(dtype).eps)
    x, report = rsi.solve(A, place.put(b), rtol=rtol, return_report=True)
    assert relative_error(dense(place.fetch(x, dtype)), exact) < rtol
    for start in x, report:
        again = rsi.solve(A, place.put(b), rtol=rtol, start=start)
        assert relative_error(dense(place.fetch(again, dtype)), exact) < rtol
