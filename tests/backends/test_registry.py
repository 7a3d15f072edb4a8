"""Choosing a backend, supplying one, and moving trains between them."""

import array_api_strict as strict
import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.backends import Backend, Generic, backend_of, register
from tests.backends.conftest import simulated_place
from tests.trains import dense, relative_error

TRAIN = TensorTrain.random((3, 4, 3), 2, rng=0)


class Counting(Generic):
    calls = 0

    def pivoted_qr(self, matrix, max_rank, rtol):
        self.calls += 1
        return super().pivoted_qr(matrix, max_rank, rtol)


def test_the_public_names():
    assert rsi.backends.__all__ == ["Backend", "Generic", "backend_of", "register"]
    assert isinstance(backend_of(np.ones(1)), Backend)
    assert type(backend_of(strict.ones(1))) is Generic


def test_a_users_backend_replaces_the_built_in_one_until_it_is_removed():
    backend, built_in = Counting(np), backend_of(np.ones(1))
    register(np.ndarray, backend)
    try:
        assert backend_of(np.ones(1).view(np.recarray)) is backend  # a subclass
        result = rsi.hadamard(TRAIN, TRAIN, max_rank=3, pivot="qr", refine=False, rng=0)
    finally:
        register(np.ndarray, None)
    assert backend.calls == 2
    assert relative_error(dense(result), dense(TRAIN) ** 2) < 1e-13
    assert backend_of(np.ones(1)) is built_in


def test_a_library_that_only_its_backend_knows():
    with simulated_place(tuned=False) as place:
        train = place.put(TRAIN)
        result = place.fetch(rsi.hadamard(train, train, pivot="qr", rng=0), np.float64)
    assert relative_error(dense(result), dense(TRAIN) ** 2) < 1e-13


@pytest.mark.parametrize(
    ("array_type", "backend", "message"),
    [
        (np.ones(1), Generic(np), "must be a class"),
        (np.ndarray, Generic, "pass an instance"),
        (np.ndarray, np, "is not a Backend"),
    ],
)
def test_register_refuses_mistakes(array_type, backend, message):
    with pytest.raises(TypeError, match=message):
        register(array_type, backend)


def test_a_moved_train_shares_no_memory(place, dtype):
    host = TensorTrain.random((5, 2, 5), 2, dtype=dtype, rng=0)
    expected, moved = dense(host), place.put(host)
    for core in *host.cores, *moved.to(np).cores:
        core[...] = 0
    np.testing.assert_array_equal(dense(moved.to(np)), expected)


def test_moving_never_lowers_the_precision():
    with pytest.raises(TypeError, match=r"no float64 on this device.*astype"):
        TRAIN.to(strict, device=strict.Device("no_float64"))


@pytest.mark.heavy
def test_moving_to_jax_never_lowers_the_precision():
    import jax

    with jax.enable_x64(False), pytest.raises(TypeError, match="jax_enable_x64"):
        TRAIN.to(jax.numpy)


def test_moving_needs_a_library():
    with pytest.raises(TypeError, match="expected an array library"):
        TRAIN.to("cuda")


def test_libraries_and_devices_do_not_mix():
    first, second = (TRAIN.to(strict, device=strict.Device(name)) for name in ("CPU_DEVICE", "device1"))
    with pytest.raises(TypeError, match=r"mixed array libraries.*TensorTrain\.to"):
        rsi.hadamard(TRAIN, first)
    with pytest.raises(TypeError, match=r"mixed devices.*TensorTrain\.to"):
        rsi.hadamard(first, second)
