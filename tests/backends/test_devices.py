"""What a real device does otherwise than NumPy: an inexact `pow`, and missing factorisations."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._base.scaling import ScaledCores, powers_of_two
from rsi._steps import Bundle
from rsi.backends import backend_of
from tests.backends.conftest import simulated_place
from tests.trains import dense, relative_error


@pytest.fixture
def gpu():
    with simulated_place(tuned=False) as place:
        yield place


def test_the_simulators_pow_is_inexact(gpu):
    assert float(2.0 ** gpu.put(np.array(3.0))) == np.nextafter(8.0, 9.0)


def test_powers_of_two_are_exact(place, dtype):
    info = np.finfo(dtype)
    exponents = np.arange(info.minexp, info.maxexp - 1)[None, :]
    moved = place.put(exponents.astype(info.dtype))
    with backend_of(moved).scope(moved):
        powers = powers_of_two(moved)
    np.testing.assert_array_equal(place.fetch(powers, info.dtype.type), np.ldexp(1.0, exponents))


def test_scaling_changes_no_digit_of_a_long_train(gpu):
    shifts = np.random.default_rng(0).integers(-300, 300, 200)
    cores = [np.full((1, 2, 1), 2.0**shift) for shift in np.stack([shifts, -shifts], axis=1).ravel()]
    train = gpu.put(TensorTrain(cores))
    assert float(train.evaluate([0] * 400)) == 1
    assert float(train.sum()) == 2.0**400


@pytest.mark.parametrize("error", [NotImplementedError, RuntimeError, TypeError, AttributeError])
@pytest.mark.parametrize("pivot", ["qr", "prrlu"])
def test_the_host_steps_in_for_a_missing_factorisation(gpu, pivot, error):
    gpu.xp.lacking = dict.fromkeys(["cholesky", "eigh", "inv", "qr", "solve", "svd"], error("not here"))
    a, b = (TensorTrain.random((30, 2, 30), 6, dtype=np.complex64, rng=seed) for seed in range(2))
    result = rsi.hadamard(gpu.put(a), gpu.put(b), rtol=1e-4, pivot=pivot, rng=0)
    assert relative_error(dense(gpu.fetch(result, np.complex64)), dense(a) * dense(b)) < 1e-4
    rounded = gpu.fetch(result.round(max_rank=5), np.complex64)
    assert relative_error(dense(rounded), dense(result.to(np).round(max_rank=5))) < 1e-4


@pytest.mark.parametrize("position", [0, 2500, -1])
def test_one_nan_in_a_large_core_is_seen(place, dtype, position):
    core = np.ones((1, 8192, 1), dtype)
    core[0, position, 0] = np.nan
    with pytest.raises(ValueError, match="it holds NaN"):
        TensorTrain([place.put(core)])


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_generic_entries_and_masses_far_out_of_range(gpu, dtype):
    """Rows fall and rise at their own pace, so most stretches of sites are cut short."""
    rng, reach = np.random.default_rng(0), np.finfo(dtype).maxexp // 3
    logs = rng.integers(-reach, reach, (60, 2)) * (rng.random((60, 2)) < 0.1)
    indices = rng.integers(0, 2, (50, 60))
    cores = [gpu.put((2.0**each).astype(dtype).reshape(1, 2, 1)) for each in logs]
    mantissas, exponents, masses = Bundle([ScaledCores(cores)]).entries_and_masses(indices)
    expected = logs[np.arange(60), indices].cumsum(axis=1)
    np.testing.assert_array_equal(masses, 2 * expected.T)
    found = np.log2(np.abs(gpu.fetch(mantissas, dtype))) + gpu.fetch(exponents, np.floating)
    np.testing.assert_array_equal(found, expected[:, -1])
