"""PyTorch and JAX on the CPU: the work is NumPy's, and all that the caller sees is in their library."""

from contextlib import contextmanager

import numpy as np
import pytest

import rsi
from rsi import TensorTrain, elementwise, hadamard
from rsi._train.sharing import shares_memory
from rsi.backends import Generic, backend_of
from tests.backends.conftest import jax_place, torch_place
from tests.trains import dense, relative_error

pytestmark = pytest.mark.heavy

HOSTS = [TensorTrain.random((3,) * 7, 4, rng=seed) for seed in range(2)]


@pytest.fixture(params=["torch", "jax"])
def cpu(request):
    with torch_place() if request.param == "torch" else jax_place(x64=True) as place:
        yield place


def address(array):
    return array.data_ptr() if hasattr(array, "data_ptr") else array.unsafe_buffer_pointer()


def seen_by_a_call(*arguments, **keywords):
    seen = []
    shares_memory(lambda *given, **_: seen.extend(given))(*arguments, **keywords)
    return seen


def test_the_memory_is_shared_and_a_train_given_twice_stays_one(cpu):
    train = cpu.put(HOSTS[0])
    first, (second,) = seen_by_a_call(train, [train], rtol=0.1, pivot=rsi.pivoting.QR())
    assert first is second
    assert [core.ctypes.data for core in first.cores] == list(map(address, train.cores))


@pytest.mark.parametrize("refine", [False, True])
def test_a_product_is_that_of_numpy_bit_for_bit(cpu, refine):
    options = {"max_rank": 6, "pivot": "qr", "refine": refine, "rng": 0, "return_report": True}
    result, report = hadamard(*map(cpu.put, HOSTS), **options)
    expected, expected_report = rsi.hadamard(*HOSTS, **options)
    np.testing.assert_equal(cpu.fetch(result, np.float64).cores, expected.cores)
    assert report == expected_report


def test_func_sees_true_entries_in_the_callers_library(cpu):
    train, entries = cpu.put(HOSTS[0]), np.sort(dense(HOSTS[0]), axis=None)

    def func(values):
        seen = cpu.fetch(values, np.float64).ravel()
        np.testing.assert_allclose(entries[np.searchsorted(entries, seen - 1e-11)], seen, atol=1e-11)
        return cpu.xp.tanh(values)

    result = cpu.fetch(elementwise(func, train, rtol=1e-10, rng=0), np.float64)
    assert relative_error(dense(result), np.tanh(dense(HOSTS[0]))) < 1e-10


@pytest.mark.parametrize("dtype", ["bool", "int32", "bfloat16", "float16", "complex64"])
def test_func_may_return_any_type_of_number(cpu, dtype):
    xp = backend_of(cpu.put(np.zeros(1))).xp
    result = elementwise(lambda a: xp.astype(a > 0, getattr(cpu.xp, dtype)), cpu.put(HOSTS[0]), rng=0)
    result = cpu.fetch(result, np.complex128 if dtype == "complex64" else np.float64)
    np.testing.assert_allclose(dense(result), dense(HOSTS[0]) > 0, atol=1e-9)


@pytest.mark.parametrize(
    ("func", "error", "message"),
    [
        (np.asarray, TypeError, "mixed array libraries: what func returned is on numpy"),
        (lambda a: a.sum(), ValueError, r"returned shape \(\)"),
        (lambda a: 1.0, ValueError, "returned a float"),
        (lambda a: a / a.sum(), ValueError, "element by element"),
        (lambda a: a / len(a), ValueError, "element by element"),
    ],
)
def test_mistakes_in_func_are_still_named(cpu, func, error, message):
    with pytest.raises(error, match=message):
        elementwise(func, cpu.put(HOSTS[0]), rng=0)


def test_any_start_serves(cpu):
    train, expected = cpu.put(HOSTS[0]), np.tanh(dense(HOSTS[0]))
    result, report = elementwise(cpu.xp.tanh, train, rng=0, return_report=True)
    indices = np.zeros((1, 7), int)
    for start in result, report, indices, cpu.put(indices), indices.tolist():
        again = cpu.fetch(elementwise(cpu.xp.tanh, train, start=start, rng=1), np.float64)
        assert relative_error(dense(again), expected) < 1e-10


def test_a_report_passes_between_shared_memory_and_generic():
    import torch

    train, report = HOSTS[0].to(torch), None
    for generic in False, True, False:
        with torch_place(generic):
            result, report = elementwise(torch.tanh, train, start=report, rng=0, return_report=True)
        assert relative_error(dense(result.to(np)), np.tanh(dense(HOSTS[0]))) < 1e-10


def test_libraries_still_do_not_mix(cpu):
    for trains in (cpu.put(HOSTS[0]), HOSTS[1]), (HOSTS[0], cpu.put(HOSTS[1])):
        with pytest.raises(TypeError, match="mixed array libraries"):
            hadamard(*trains)


def test_a_users_strategy_gets_the_callers_arrays():
    import torch

    class Selector:
        def select(self, matrix, max_rank, rtol):
            assert isinstance(matrix, torch.Tensor)
            return rsi.pivoting.QR().select(matrix, max_rank, rtol)

    result = hadamard(*(host.to(torch) for host in HOSTS), max_rank=16, pivot=Selector(), rng=0)
    assert relative_error(dense(result.to(np)), dense(HOSTS[0]) * dense(HOSTS[1])) < 1e-12


def test_a_registered_backend_keeps_its_work():
    with torch_place(generic=True) as place:
        train = place.put(HOSTS[0])
        assert type(backend_of(train.cores[0])) is Generic
        assert seen_by_a_call(train)[0] is train


def test_lazy_conjugates_and_strides_of_pytorch():
    import torch

    host = TensorTrain.random((3,) * 5, 3, dtype=np.complex128, rng=0)
    cores = [core.permute(2, 1, 0).conj() for core in host.to(torch).cores[::-1]]
    train = TensorTrain(cores)
    assert train.cores[0].is_conj()
    assert relative_error(dense(hadamard(train, train).to(np)), dense(host).T.conj() ** 2) < 1e-10


@contextmanager
def compilations():
    import jax

    events = []

    def listen(event, duration, **_):
        events.extend([event] * event.endswith("backend_compile_duration"))

    jax.clear_caches()
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_jax_compiles_nothing_for_a_shape_of_a_core():
    host = TensorTrain.random((2,) * 14, range(2, 15), rng=0)
    with jax_place(x64=True) as place, compilations() as events:
        train = TensorTrain(place.put(host).cores)
        hadamard(train, train, max_rank=20, rng=0)
        total = (2 * train + train.conj()).round(rtol=1e-3)
        total.norm(), total.sum(), total.inner(train), total.to_dense(), total.evaluate([0] * 14)
        rsi.qtt.convolve(train, train, max_rank=4), rsi.qtt.to_array(rsi.qtt.fft(train))
        assert len(events) <= 2
        elementwise(place.xp.tanh, train, max_rank=20, rng=0)
        assert 2 < len(events) <= 16  # one for each power of two


def test_jax_without_x64_never_narrows_an_older_train():
    with jax_place(x64=True) as place:
        train = place.put(HOSTS[0])
    with jax_place(x64=False):
        assert seen_by_a_call(train)[0] is train
