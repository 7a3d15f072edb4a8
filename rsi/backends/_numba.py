"""The compiled CPU kernels. Imported on first use, so that `import rsi` never loads Numba."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from rsi._typing import HostArray

# Columns are padded with zeros to whole unrolled vectors, so the hot loop has no remainder.
PADDING = 32
# `_load_quickly` reaches into Numba, so other versions than those tested load the usual way.
QUICK_LOAD_VERSIONS = [(0, 68)]


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy"}
    try:
        kernel = numba.njit(function, cache=True, **options)
    except RuntimeError:  # no writable place for the cache
        return numba.njit(function, **options)
    if numba.version_info.short in QUICK_LOAD_VERSIONS:
        _load_quickly(kernel._cache)
    return kernel


def _load_quickly(cache: Any) -> None:
    """Before it reads its cache Numba sets up its whole compiler, which takes 0.2 s. Skip that."""
    from numba.core.runtime.nrt import rtsys

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that compiled code needs
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


@intrinsic
def _larger(context: Any, first: Any, second: Any) -> Any:
    """A maximum that LLVM vectorises as a reduction, which Numba's own `max` is not."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greater = builder.fcmp_ordered(">", *values, flags=("fast",))
        return builder.select(greater, *values, flags=("fast",))

    return first(first, first), build


def _size(value: Any) -> Any:
    """|value| if it is real and |value|² if complex: the cheapest with the right order."""
    return abs(value) ** 2 if isinstance(value, complex) else abs(value)


@overload(_size, jit_options={"fastmath": True}, strict=False)
def _compile_size(value: Any) -> Any:
    if isinstance(value, numba.types.Complex):
        return lambda value: value.real * value.real + value.imag * value.imag
    return lambda value: abs(value)


@_compiled
def _subtract(target: HostArray, factor: Any, source: HostArray, length: int) -> Any:
    """`target -= factor * source`, returning the largest `_size` that is left."""
    largest = _size(factor - factor)
    for i in range(length):
        value = target[i] - factor * source[i]
        target[i] = value
        largest = _larger(largest, _size(value))  # type: ignore[call-arg]
    return largest


@_compiled
def _position_of_peak(vector: HostArray, length: int) -> int:
    position = 0
    for i in range(length):
        if _size(vector[i]) > _size(vector[position]):
            position = i
    return position


@_compiled
def full_pivot_lu(
    work: HostArray,
    lower: HostArray,
    order: HostArray,
    columns: HostArray,
    multipliers: HostArray,
    peaks: HostArray,
    rtol: Any,
) -> int:
    """Eliminate in place, finding each pivot during the update for the one before. Returns the rank.

    `work[c]` is column c of the matrix with zero padding, and is left holding the Schur complement.
    Pivot rows move to the end of `order`, so what remains stays contiguous. `lower[k]` receives the
    multipliers of step k by original row. The caller makes all arrays, since NumPy calls in here
    would slow the loading of the kernel.
    """
    height, width = len(order), len(columns)
    for c in range(width):
        peaks[c] = _subtract(work[c], multipliers[0], multipliers, height)
    threshold = peaks[_position_of_peak(peaks, width)] * _size(rtol)

    for rank in range(len(lower)):
        slot = _position_of_peak(peaks, width)
        if rank and peaks[slot] <= threshold:
            return rank
        column = work[columns[slot]]
        row = _position_of_peak(column, height)
        inverse = work.dtype.type(1) / column[row]
        for i in range(height):
            multipliers[i] = lower[rank, order[i]] = column[i] * inverse
            column[i] = 0

        height, width = height - 1, width - 1
        order[row], order[height] = order[height], order[row]
        multipliers[row], multipliers[height] = multipliers[height], 0
        for i in range(slot, width):
            columns[i] = columns[i + 1]
        length = (height + PADDING - 1) // PADDING * PADDING
        for i in range(width):
            slot = width - 1 - i if rank % 2 else i  # back and forth, to start on what is in cache
            column = work[columns[slot]]
            factor = column[row]
            column[row], column[height] = column[height], 0
            peaks[slot] = _subtract(column, factor, multipliers, length)
    return len(lower)


@_compiled
def maxvol_swaps(matrix: HostArray, rows: HostArray, bound: float) -> None:
    """Swap rows in place while an entry of the interpolation `matrix` exceeds `bound`."""
    height, rank = matrix.shape
    change = np.zeros(rank, matrix.dtype)
    peaks = np.empty(height)
    for i in range(height):
        peaks[i] = _subtract(matrix[i], change[0], change, rank)
    while peaks.max() > _size(matrix.dtype.type(bound)):
        row = np.argmax(peaks)
        slot = _position_of_peak(matrix[row], rank)
        inverse = matrix.dtype.type(1) / matrix[row, slot]
        for j in range(rank):
            change[j] = matrix[row, j] * inverse
        change[slot] = matrix.dtype.type(1) - inverse
        for i in range(height):
            peaks[i] = _subtract(matrix[i], matrix[i, slot], change, rank)
        matrix[row], peaks[row] = 0, 1
        matrix[row, slot] = 1
        rows[slot] = row
