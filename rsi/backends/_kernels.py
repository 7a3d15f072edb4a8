"""Launch the CUDA kernels of `_kernels.cu`, on the current device and stream.

A raw kernel checks nothing: it sees an array as a bare pointer and a scalar as its bytes. So every
array here is made contiguous, and every scalar has an explicit width.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from rsi._typing import Array
from rsi.backends._elimination import swaps_per_read

WARP, MAX_THREADS = 32, 256


def source() -> str:
    """Return the CUDA source of the kernels."""
    return files("rsi.backends").joinpath("_kernels.cu").read_text(encoding="ascii")


def options(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """Return the compiler's options that specialise the source to `dtype`."""
    real = "float" if np.finfo(dtype).bits == 32 else "double"
    return f"-DREAL={real}", f"-DIS_COMPLEX={int(dtype.kind == 'c')}", f"-DMAX_THREADS={MAX_THREADS}"


@cache
def _kernel(cupy: Any, name: str, dtype: np.dtype[Any]) -> Any:
    """Return a kernel. CuPy compiles it at its first launch on each device, and keeps it on disk."""
    return cupy.RawKernel(source(), name, options=options(dtype))


def _block(length: int) -> tuple[int]:
    """Return the size of a block of threads that share a loop over `length` entries: a power of two."""
    return (min(max(WARP, 1 << (length - 1).bit_length()), MAX_THREADS),)


class _Search:
    """A working copy of a matrix, and the state of the search for pivots in it."""

    def __init__(self, cupy: Any, matrix: Array) -> None:
        (height, width), real = matrix.shape, np.finfo(matrix.dtype).dtype
        self._cupy, self.matrix = cupy, matrix.copy(order="C")
        sizes, columns = cupy.empty(height, dtype=real), cupy.empty(height, dtype=np.int32)
        pivot, levels = cupy.empty(width, dtype=matrix.dtype), cupy.empty(2, dtype=real)
        self._state = cupy.zeros(3, dtype=np.int32)
        self._arrays = self.matrix, sizes, columns, pivot, self._state, levels
        rate = _kernel(cupy, "rate", matrix.dtype)
        rate((height,), _block(width), (self.matrix, sizes, columns, np.int32(width)))

    def run(
        self, name: str, arguments: tuple[Any, ...], steps: range, *, rtol: float = 0.0, bound: float = 0.0
    ) -> int:
        """Queue `steps` with the update kernel `name`, wait, and return how many steps were taken so far."""
        height, width = self.matrix.shape
        choose, update = (_kernel(self._cupy, each, self.matrix.dtype) for each in ("choose", name))
        limits = np.int32(height), np.int32(width), np.float64(rtol), np.float64(bound)
        over_rows, over_columns = _block(height), _block(width)
        for step in map(np.int32, steps):
            choose((1,), over_rows, (*self._arrays, *limits, step))
            update((height,), over_columns, (*self._arrays, *arguments, step))
        return int(self._state[0])


def prrlu(cupy: Any, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    """Return `Backend.prrlu`, waiting for the device twice: for the rank and for the residual."""
    (height, width), search = matrix.shape, _Search(cupy, matrix)
    rows, lower = cupy.empty(max_rank, dtype=np.int64), cupy.zeros((height, max_rank), dtype=matrix.dtype)
    arguments = rows, lower, np.int32(width), np.int32(max_rank)
    rank = search.run("eliminate", arguments, range(max_rank), rtol=rtol)
    residual = float(cupy.linalg.norm(search.matrix) / cupy.linalg.norm(matrix))

    result = cupy.empty((height, rank), dtype=matrix.dtype)
    substitute = _kernel(cupy, "substitute", matrix.dtype)
    substitute((height,), _block(rank), (lower, rows, result, np.int32(max_rank), np.int32(rank)))
    return rows[:rank], result, residual


def maxvol(cupy: Any, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
    """Return `Backend.maxvol`. Each swap multiplies the volume by more than `bound`, so the loop ends."""
    rank, search = matrix.shape[1], _Search(cupy, matrix)
    rows, queued, taken = rows.astype(np.int64, order="C", copy=True), 0, 0
    while taken == queued:
        queued += swaps_per_read(rank)
        taken = search.run("exchange", (rows, np.int32(rank)), range(taken, queued), bound=bound)
    return rows, search.matrix
