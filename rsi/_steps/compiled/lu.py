"""LU with full pivoting, and MaxVol's swaps."""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import overload

from rsi._steps.compiled.interpolation import interpolation
from rsi._steps.compiled.jit import empty, larger, mass, reals, rescale, zeros
from rsi._steps.compiled.kernel import (
    Integers,
    Matrix,
    helper,
    kernel,
    leaf,
)
from rsi._typing import HostArray

# Columns are padded with zeros to whole unrolled vectors, so the hot loop has no remainder.
PADDING = 32


@kernel
def prrlu(matrix: Matrix, max_rank: int, rtol: float) -> Any:
    height, width = matrix.shape
    padded = -(-height // PADDING) * PADDING
    work = zeros(width * padded, matrix.dtype)
    for start in range(0, height, 16):  # in strips that stay in the cache
        for c in range(width):
            for i in range(start, min(start + 16, height)):
                work[c * padded + i] = matrix[i, c]
    rescale(reals(work))
    total, order = mass(reals(work)), empty(height, np.int64)
    lower = zeros((min(max_rank, height, width), height), matrix.dtype)
    rank = _eliminate(work, width, padded, lower, order, rtol)

    upper, pivots_first = empty((len(lower), height), matrix.dtype), empty(height, np.int64)
    for i in range(height):
        pivots_first[i] = order[height - 1 - i] if rank else i
    for k in range(rank):
        for i in range(height):
            upper[k, i] = lower[k, pivots_first[i]]
    rows, coefficients = interpolation(upper, pivots_first, rank)
    return rows, coefficients, math.sqrt(mass(reals(work)) / total) if total else 0.0


def _size(value: Any) -> Any:
    """Return |value| if it is real and |value|² if it is complex, which is the cheapest way to compare."""
    return abs(value) ** 2 if isinstance(value, complex) else abs(value)


@overload(_size, jit_options={"fastmath": True}, strict=False)
def _compile_size(value: Any) -> Any:
    if isinstance(value, numba.types.Complex):
        return lambda value: value.real * value.real + value.imag * value.imag
    return lambda value: abs(value)


@leaf
def _subtract(target: HostArray, factor: Any, source: HostArray, length: int) -> Any:
    """Subtract `factor * source` from `target`, and return the largest `_size` that is left."""
    largest = _size(factor - factor)
    for i in range(length):
        value = target[i] - factor * source[i]
        target[i] = value
        largest = larger(largest, _size(value))
    return largest


@leaf
def _position_of_peak(vector: HostArray, length: int) -> int:
    position = 0
    for i in range(length):
        if _size(vector[i]) > _size(vector[position]):
            position = i
    return position


@helper
def _eliminate(work: HostArray, width: int, padded: int, lower: Any, order: Any, rtol: float) -> int:
    """Return the rank, after eliminating in place. Each pivot is found in the update for the one before.

    `work` holds the columns one after another, and is left holding the Schur complement. Pivot rows
    move to the end of `order`, so what remains stays contiguous. `lower[k]` receives the multipliers
    of step k by original row.
    """
    height, columns = len(order), empty(width, np.int64)
    multipliers, peaks = zeros(padded, work.dtype), empty(width, np.float64)
    for i in range(height):
        order[i] = i
    for c in range(width):
        columns[c], peaks[c] = c * padded, _subtract(work[c * padded :], multipliers[0], multipliers, height)
    threshold = peaks[_position_of_peak(peaks, width)] * (rtol if reals(work).size == work.size else rtol**2)

    for rank in range(len(lower)):
        slot = _position_of_peak(peaks, width)
        if peaks[slot] <= threshold:
            return rank
        column = work[columns[slot] :]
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
            column = work[columns[slot] :]
            factor = column[row]
            column[row], column[height] = column[height], 0
            peaks[slot] = _subtract(column, factor, multipliers, length)
    return len(lower)


@kernel
def maxvol_swaps(matrix: Matrix, rows: Integers, bound: float) -> None:
    """Swap rows in place while an entry of the interpolation `matrix` exceeds `bound`."""
    height, rank = matrix.shape
    change = zeros(rank, matrix.dtype)
    peaks = empty(height, np.float64)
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
