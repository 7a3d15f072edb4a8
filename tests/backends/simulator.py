"""A stand-in for CuPy, on NumPy and the thread shim, that is strict where a GPU would be silent.

It refuses work on any device but the current one and any mixing with host arrays, and it records
each operation and each wait for the device. Like CUDA's, its `pow` is not exact.
"""

import operator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np

import rsi
from rsi.backends import Generic, _cupy, register
from tests.backends import shim

WAITING = {"clip", "nonzero", "repeat", "unique_values"}  # in CuPy these read from the device
SOLVERS = {"cholesky", "eigh", "inv", "qr", "solve", "svd"}
POWERS = {"pow", "power", "exp2"}


class Array:
    __array_ufunc__ = None

    def __init__(self, gpu, data):
        self.gpu, self.data, self.device = gpu, np.asarray(data), gpu.current
        self.shape, self.dtype, self.ndim = self.data.shape, self.data.dtype, self.data.ndim

    def __array__(self, *arguments, **keywords):
        raise TypeError("an implicit copy to the host")

    def __dlpack__(self, **keywords):
        return self.read().__dlpack__(**keywords)

    def read(self):
        self.gpu.reads.append(self.shape)
        self.gpu.operations.append("download")
        return self.data.copy()

    def __getitem__(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        assert not any(isinstance(part, Array | np.ndarray) for part in parts), "masks wait; use take"
        return self._view(self.data[key])

    @property
    def T(self):
        return self._view(self.data.T)

    def _view(self, data):
        with self.gpu.device(self.device):
            return Array(self.gpu, data)

    def copy(self, order):
        return self.gpu.call(np.ndarray.copy, self, order=order)

    def astype(self, dtype, *, order, copy):
        return self.gpu.call(np.ndarray.astype, self, dtype, order=order, copy=copy)


def _forward(function, reflected=False):
    return lambda *operands: operands[0].gpu.call(function, *(operands[::-1] if reflected else operands))


for _name in ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "matmul", "and", "or"]:
    setattr(Array, f"__r{_name}__", _forward(getattr(operator, f"__{_name}__"), reflected=True))
    setattr(Array, f"__{_name}__", _forward(getattr(operator, f"__{_name}__")))
for _name in ["neg", "invert", "abs", "eq", "ne", "lt", "le", "gt", "ge"]:
    setattr(Array, f"__{_name}__", _forward(getattr(operator, _name)))
for _type in bool, int, float, complex:
    setattr(Array, f"__{_type.__name__}__", lambda self, convert=_type: convert(self.read()))


class Functions:
    """The functions of a NumPy module, on simulated arrays."""

    def __init__(self, gpu, module):
        self._gpu, self._module = gpu, module

    def __getattr__(self, name):
        value = getattr(self._module, name)
        if isinstance(value, type) or not callable(value):
            return value
        return partial(self._gpu.solve if name in SOLVERS else self._gpu.call, value)


class Simulator(Functions):
    """Stands for `cupy`, `cupyx` and `array_api_compat.cupy` at once."""

    __name__ = "simulator"

    def __init__(self):
        super().__init__(self, np)
        self.linalg, self.cuda = Functions(self, np.linalg), SimpleNamespace(Device=self.device)
        self.fft = Functions(self, np.fft)
        self.current, self._raises = 0, False
        self.reads = []  # the shape of what each wait copied
        self.operations = []  # the name of each function, operator, copy and kernel; slices are free
        self.launches = []  # the name of each kernel
        self.reverse = False  # the order of threads and blocks
        self.broken = None  # the name of a solver that fails
        self.lacking = {}  # the error that a solver raises, where the device has none

    @contextmanager
    def device(self, device):
        previous, self.current = self.current, self.current if device is None else device
        try:
            yield
        finally:
            self.current = previous

    @contextmanager
    def errstate(self, *, linalg):
        previous, self._raises = self._raises, linalg == "raise"
        try:
            yield
        finally:
            self._raises = previous

    def call(self, function, *arguments, device=None, **keywords):
        """Like array-api-compat on CuPy, this ignores `device`."""
        name, result = function.__name__, function(*self._unwrapped(arguments), **keywords)
        if name in WAITING:
            self.reads.append(())
        if name in POWERS and result.dtype.kind == "f":
            result = np.where(result == 0, result, np.nextafter(result, np.inf))
        wrapped = self._wrapped(result)
        if wrapped is not result:  # unlike a question about types
            self.operations.append(name)
        return wrapped

    def solve(self, function, *arguments, **keywords):
        if function.__name__ in self.lacking:
            raise self.lacking[function.__name__]
        if self._raises:
            self.reads.append(())
            if function.__name__ == self.broken:
                raise np.linalg.LinAlgError(f"Error reported by {self.broken} in cuSOLVER")
        return self.call(function, *arguments, **keywords)

    def _unwrapped(self, value):
        if isinstance(value, list | tuple):
            return type(value)(map(self._unwrapped, value))
        assert not isinstance(value, np.ndarray), "a host array among the operands"
        if not isinstance(value, Array):
            return value
        assert value.device == self.current, "work outside the scope of the array's device"
        return value.data

    def _wrapped(self, value):
        if isinstance(value, tuple):
            return tuple(map(self._wrapped, value))
        return Array(self, value) if isinstance(value, np.ndarray | np.generic) else value

    def asarray(self, value, *, device=None, **keywords):
        with self.device(device):
            if isinstance(value, Array):
                return self.call(np.asarray, value, **keywords)
            self.operations.append("upload")
            return Array(self, np.array(value, **keywords))

    def asnumpy(self, array):
        return array.read()

    def empty(self, shape, dtype):
        return Array(self, np.full(shape, -1 if np.dtype(dtype).kind == "i" else np.nan, dtype))

    def RawKernel(self, code, name, *, options):
        def launch(grid, block, arguments):
            self.launches.append(name)
            self.operations.append(name)
            shim.launch(code, options, name, grid, block, self._unwrapped(arguments), reverse=self.reverse)

        return launch

    def __array_namespace_info__(self):
        info = np.__array_namespace_info__()
        return SimpleNamespace(
            dtypes=lambda device: info.dtypes(), default_dtypes=lambda device: info.default_dtypes()
        )


@contextmanager
def installed(tuned):
    """A simulator whose arrays get the CuPy backend, or else `Generic`."""
    gpu = Simulator()
    with mock.patch.object(_cupy, "import_late", return_value=gpu):
        register(Array, _cupy.CuPy() if tuned else Generic(gpu))
    try:
        yield gpu
    finally:
        register(Array, None)


def counted_product(trains, tuned, **keywords):
    """A product on a simulator: its result, its report, and its operations and waits."""
    with installed(tuned) as gpu:
        moved = [train.to(gpu) for train in trains]
        gpu.operations.clear()
        gpu.reads.clear()
        result, report = rsi.hadamard(*moved, return_report=True, **keywords)
        counts = np.array([len(gpu.operations), len(gpu.reads)])
        return result.to(np), report, counts


def counts_per_site(pair, rank, tuned):
    """The operations and waits that one more site of full rank costs. `pair(sites)` makes the factors.

    The shorter chain is just long enough for the sweep's rank, which is below twice that of the result.
    """
    sites = 2 * rank.bit_length()
    runs = [counted_product(pair(count), tuned, max_rank=rank, rng=0) for count in (sites, sites + 4)]
    (_, short, few), (_, long, many) = runs
    assert short.sweeps == long.sweeps > 0, "the two chains took different routes"
    return (many - few) / 4
