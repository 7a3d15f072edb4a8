"""The places where arrays can live. A test that takes `place`, `xp` or `device` runs in all of them."""

from contextlib import contextmanager
from typing import Any, NamedTuple

import array_api_compat as compat
import numpy as np
import pytest

from rsi import TensorTrain
from rsi.backends import Generic, _cupy, backend_of, register
from tests.backends import simulator

SINGLE, DOUBLE = [np.float32, np.complex64], [np.float64, np.complex128]


class Place(NamedTuple):
    xp: Any
    device: Any

    def put(self, value):
        """A NumPy train or array, moved here."""
        if isinstance(value, TensorTrain):
            return value.to(self.xp, device=self.device)
        return backend_of(self.xp.asarray([0])).from_host(np.array(value), self.device)

    def fetch(self, value, dtype):
        """The train or array in NumPy, after a check that it is here and has the type `dtype`."""
        if isinstance(value, TensorTrain):
            return TensorTrain([self.fetch(core, dtype) for core in value.cores])
        here = self.put(np.zeros(1, np.float32))
        assert type(value) is type(here) or (self.xp is np and isinstance(value, np.generic))
        assert compat.device(value) == compat.device(here)
        host = backend_of(value).to_host(value)
        assert np.issubdtype(host.dtype, dtype)
        return host


@contextmanager
def numpy_place():
    yield Place(np, "cpu")


@contextmanager
def strict_place(device):
    import array_api_strict

    yield Place(array_api_strict, array_api_strict.Device(device))


@contextmanager
def through_generic(array, wanted):
    """On the CPU, PyTorch and JAX would lend their memory to NumPy. On a GPU they take `Generic`."""
    register(type(array), Generic(compat.array_namespace(array)) if wanted else None)
    try:
        yield
    finally:
        register(type(array), None)


@contextmanager
def torch_place(generic=False):
    import torch

    with through_generic(torch.zeros(1), generic):
        yield Place(torch, "cpu")


@contextmanager
def jax_place(x64, generic=False):
    import jax

    with jax.enable_x64(x64), through_generic(jax.numpy.zeros(1), generic):
        yield Place(jax.numpy, jax.devices("cpu")[0])


@contextmanager
def simulated_place(tuned=True):
    """The CuPy backend on a device that is not the current one, or else `Generic` on the current one."""
    with simulator.installed(tuned) as gpu:
        yield Place(gpu, int(tuned))


@contextmanager
def cuda_place():
    """The last GPU, which need not be the current one, and a stream that waits for no other."""
    cupy = pytest.importorskip("cupy", reason="needs CuPy and a CUDA device")
    try:
        _cupy.require_device()
    except RuntimeError as error:
        pytest.skip(f"needs a CUDA device: {error.__cause__}")
    first, last = cupy.cuda.Device(0), cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1)
    with last, cupy.cuda.Stream(non_blocking=True), first:
        yield Place(cupy, last)


# Per place: how to enter it, the types that it is tested in, and its marks.
PLACES = {
    "numpy": (numpy_place, SINGLE + DOUBLE, []),
    "strict": (lambda: strict_place("device1"), DOUBLE, []),
    "strict-no-float64": (lambda: strict_place("no_float64"), SINGLE, []),
    "torch": (torch_place, SINGLE + DOUBLE, [pytest.mark.heavy]),
    "torch-generic": (lambda: torch_place(generic=True), SINGLE + DOUBLE, [pytest.mark.heavy]),
    "jax": (lambda: jax_place(x64=False), [np.float32], [pytest.mark.heavy]),
    "jax-generic": (lambda: jax_place(x64=False, generic=True), [np.float32], [pytest.mark.heavy]),
    "jax-x64": (lambda: jax_place(x64=True, generic=True), [np.complex128], [pytest.mark.heavy]),
    "simulated-cupy": (simulated_place, SINGLE + DOUBLE, [pytest.mark.heavy]),
    "cupy": (cuda_place, SINGLE + DOUBLE, [pytest.mark.gpu]),
}


def pytest_generate_tests(metafunc):
    if "place_name" in metafunc.fixturenames:
        cases = [
            pytest.param(name, dtype, marks=marks, id=f"{name}-{dtype.__name__}")
            for name, (_, dtypes, marks) in PLACES.items()
            for dtype in dtypes
            if name != "jax-x64" or "jax_x64_too" in metafunc.fixturenames
        ]
        metafunc.parametrize(("place_name", "dtype"), cases)


@pytest.fixture
def jax_x64_too():
    """JAX compiles each operation anew for each type, so only tests that ask for it get a second one."""


@pytest.fixture
def place(place_name, dtype):
    with PLACES[place_name][0]() as entered:
        yield entered


@pytest.fixture
def xp(place):
    """The Array API namespace of the place."""
    return backend_of(place.put(np.zeros(1, np.float32))).xp


@pytest.fixture
def device(place):
    return place.device


@pytest.fixture
def simulated():
    with simulated_place() as entered:
        yield entered
