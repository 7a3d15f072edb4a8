"""The GPU backend: cuBLAS for products, cuSOLVER for rounding, and CUDA kernels for prrLU and MaxVol.

It has not yet run on a GPU. The tests run it on a simulated one; see docs/backends.md.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from rsi._typing import Array, HostArray
from rsi.backends import _kernels
from rsi.backends._forks import forks_wait, import_late
from rsi.backends._generic import Generic

LIBRARIES = "NVRTC", "cuBLAS", "cuSOLVER", "cuFFT"
REMEDY = (
    "A factorisation failed on the GPU. Use double precision, or run this call on the CPU with "
    "train.to(numpy)."
)


def require_device() -> None:
    """Refuse clearly if no GPU can be reached. CuPy would fail at its first array, with a bare code."""
    runtime = import_late("cupy").cuda.runtime
    try:
        runtime.getDeviceCount()  # raises rather than return 0
    except runtime.CUDARuntimeError as error:
        raise RuntimeError(
            "CuPy is installed but cannot reach a GPU: the NVIDIA driver is missing or too old for this "
            f"CuPy, or no device is visible ({error}). Check nvidia-smi and CUDA_VISIBLE_DEVICES, or keep "
            "the train in NumPy, which needs neither"
        ) from error


def require_libraries() -> None:
    """Refuse clearly if a CUDA library is missing. CuPy would notice only in the middle of a call."""
    missing = [name for name in LIBRARIES if not _loads(name.lower())]
    if missing:
        raise ImportError(
            f"CuPy cannot load {', '.join(missing)}. Install rsi-tt with the extra that matches your CuPy, "
            "which brings the CUDA libraries: pip install '.[cuda13]' or '.[cuda12]' in a clone. With a "
            "cluster's own CuPy, put the CUDA toolkit that it was built for on the library path."
        )


def _loads(library: str) -> bool:
    """Return whether CuPy can load a CUDA library. Each version searches for them in its own way."""
    try:
        with forks_wait:
            module = getattr(__import__("cupy.cuda", fromlist=[library]), library)
        if library == "nvrtc":  # which is linked only at its first call
            module.getVersion()
    except (ImportError, RuntimeError):
        return False
    return True


class CuPy(Generic):
    """The `Backend` that CuPy arrays get. It names no stream, so all work goes to the current one."""

    def __init__(self) -> None:
        super().__init__(import_late("array_api_compat.cupy"))
        self._cupy, self._cupyx = import_late("cupy"), import_late("cupyx")

    def scope(self, like: Array, size: int = 0) -> AbstractContextManager[Any]:
        # CuPy allocates and launches on the current device, wherever the operands are.
        return self._cupy.cuda.Device(like.device)

    def from_host(self, data: HostArray, device: Any) -> Array:
        with self._cupy.cuda.Device(device):
            return self._cupy.asarray(data, dtype=np.int64 if data.dtype.kind in "iu" else None, order="C")

    def to_host(self, array: Array) -> HostArray:
        with self.scope(array):
            return self._cupy.asnumpy(array)

    def r_factor(self, matrix: Array) -> Array:
        with self._failures_raised(), self._factorising():
            return self._cupy.linalg.qr(matrix, mode="r")

    def svd(self, matrix: Array) -> tuple[Array, Array]:
        with self._failures_raised():
            return super().svd(matrix)

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        with self._failures_raised():
            return super().eigh(matrix)

    def prrlu(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        return _kernels.prrlu(self._cupy, matrix, max_rank, rtol)

    def maxvol(self, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
        return _kernels.maxvol(self._cupy, rows, matrix, bound)

    @contextmanager
    def _factorising(self) -> Iterator[None]:
        """Turn CUDA's errors into `LinAlgError`, so that the host does not silently step in."""
        try:
            yield
        except RuntimeError as error:
            raise np.linalg.LinAlgError(f"{type(error).__name__}: {error}. {REMEDY}") from error

    @contextmanager
    def _failures_raised(self) -> Iterator[None]:
        """Raise if cuSOLVER fails. By default CuPy returns whatever is in the buffers."""
        try:
            with self._cupyx.errstate(linalg="raise"):
                yield
        except np.linalg.LinAlgError as error:
            if REMEDY not in str(error):
                error.add_note(REMEDY)
            raise
