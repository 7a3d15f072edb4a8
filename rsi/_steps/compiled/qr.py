"""Row-pivoted QR by Householder reflections, one pivot at a time.

The rows lie in strips of `lanes`, each with one more column than the matrix. Rows of zeros come first, to
fill the first strip. Pivots move to the front, so the strips and the columns that are left both shrink.

A reflection adds a multiple of its vector to each row. That is put off until the pass that finds the next
multiples, which halves the passes. Until then, the multiples wait in the last column.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.jit import (
    CACHE_LINE,
    empty,
    epsilon,
    larger,
    mass,
    peak,
    reals,
    rescale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import Matrix, helper, kernel, leaf
from rsi._steps.compiled.lanes import load, no_lanes, pair_at, parts_of, plus, plus_pair, put_pair, store
from rsi._typing import HostArray


@kernel
def pivoted_qr(matrix: Matrix, max_rank: int, rtol: float) -> Any:
    (height, width), real = matrix.shape, reals(matrix).dtype
    line = 2 * CACHE_LINE // reals(matrix).itemsize
    count = line // parts_of(matrix)  # of the rows in a strip
    first = -height % count
    strips, masses = zeros(((first + height) // count, width + 1, line), real), zeros(first + height, real)
    order, vectors = empty(height, np.int64), zeros((3, width + 1), matrix.dtype)
    last, vector, other = vectors[0], vectors[1], vectors[2]
    for i in range(height):
        order[i] = i
        _write(strips, first + i, matrix[i])
    rescale(reals(strips))

    rank, total, threshold, measured = 0, 0.0, 0.0, np.inf
    faintest = 2.0**-110 if reals(matrix).itemsize == 4 else 2.0**-1000  # smaller masses lose their digits
    while rank < height:
        best = rank + position_of_largest(masses[first + rank :])
        # A pivot's part is subtracted from the masses, until that has cost half of their digits.
        if masses[first + best] < math.sqrt(epsilon(matrix)) * measured:
            _measure(strips, (first + rank) // count, rank, last, masses)
            measured = peak(masses[first + rank :])
            if not rank:
                total, threshold = _sum(masses), max(rtol**2 * measured, faintest)
            continue
        if masses[first + best] <= threshold or rank == min(max_rank, width):
            break
        _read(strips, first + best, vector)
        _read(strips, first + rank, other)
        _write(strips, first + best, other)
        _write(strips, first + rank, vector)
        order[rank], order[best], masses[first + best] = order[best], order[rank], masses[first + rank]
        _reflector(vector[rank:], last[rank:], other[rank:])
        _reflect(strips, (first + rank) // count, rank, last, vector, other, masses)
        rank, last, vector = rank + 1, vector, last
    residual = math.sqrt(max(_sum(masses[first + rank :]), 0.0) / total) if total else 0.0
    return order[: max(rank, 1)], _interpolation(strips, first, order, rank, vectors), residual


@leaf
def position_of_largest(masses: HostArray) -> int:
    """Return the first position of the largest mass. Two loops are quicker than one, as they vectorise."""
    largest = masses[0]
    for i in range(len(masses)):
        largest = larger(largest, masses[i])
    position = 0
    while masses[position] < largest:
        position += 1
    return position


@leaf
def _sum(masses: HostArray) -> float:
    total = 0.0
    for i in range(len(masses)):
        total += masses[i]
    return total


@leaf
def _read(strips: HostArray, row: int, out: HostArray) -> None:
    """Copy the first entries of a row to `out`."""
    parts, line = parts_of(out), 2 * CACHE_LINE // reals(out).itemsize
    source, target = reals(strips[row // (line // parts)])[row % (line // parts) :], reals(out)
    for j in range(np.uintp(len(target))):
        target[j] = source[j * np.uintp(line // parts)]


@leaf
def _write(strips: HostArray, row: int, entries: HostArray) -> None:
    """Undo `_read`."""
    parts, line = parts_of(entries), 2 * CACHE_LINE // reals(entries).itemsize
    target, source = reals(strips[row // (line // parts)])[row % (line // parts) :], reals(entries)
    for j in range(np.uintp(len(source))):
        target[j * np.uintp(line // parts)] = source[j]


@leaf
def _reflector(row: HostArray, last: HostArray, dual: HostArray) -> None:
    """Turn the pivot `row` into the v of the reflection `a + (a · dual) v` that leaves it only one entry.

    The row still awaits the `last` reflection.
    """
    width = len(row) - 1
    for j in range(width):
        row[j] += row[width] * last[j]
    norm, size = math.sqrt(mass(reals(row[:width]))), math.sqrt(squared(row[0]))
    row[0] = row[0] * (1 + norm / size) if size > epsilon(row) * norm else norm
    numbers, factor = reals(row[:width]), 1 / math.sqrt(norm) / math.sqrt(norm + size)
    for j in range(len(numbers)):
        numbers[j] *= factor
    for j in range(width):
        dual[j] = -row[j].conjugate()


@leaf
def _note(masses: HostArray, number: int, kept: float, squares: Any, sign: float, like: HostArray) -> None:
    """Set the masses of a strip's rows to `kept · masses + sign · squares`."""
    count = 2 // parts_of(like)  # of the vectors that hold them
    upper = squares[0] if count == 2 else plus(squares[0], squares[1], 1)
    for k in range(count):
        before = plus(no_lanes(masses), load(masses, count * number + k), kept)
        store(masses, count * number + k, plus(before, squares[1] if k else upper, sign))


@leaf
def _reflect(strips: Any, start: int, column: int, last: Any, vector: Any, dual: Any, masses: Any) -> None:
    """Finish the `last` reflection of the strips from `start` on, and do the next in one `column`."""
    zero, width = no_lanes(strips), strips.shape[1] - 1
    for number in range(start, len(strips)):
        strip, multiples = strips[number], (zero, zero)
        waiting = pair_at(strip, width)
        for j in range(column, width):
            pair = plus_pair(pair_at(strip, j), waiting, last[np.uintp(j)], last)
            put_pair(strip, j, pair)
            multiples = plus_pair(multiples, pair, dual[np.uintp(j)], dual)
        one, other = pair = plus_pair(pair_at(strip, column), multiples, vector[np.uintp(column)], vector)
        put_pair(strip, column, pair)
        put_pair(strip, width, multiples)
        _note(masses, number, 1.0, (plus(zero, one, one), plus(zero, other, other)), -1.0, last)


@leaf
def _measure(strips: HostArray, start: int, column: int, last: HostArray, masses: HostArray) -> None:
    """Finish the `last` reflection of the strips from `start` on, and sum their squares from `column` on."""
    zero, width = no_lanes(strips), strips.shape[1] - 1
    for number in range(start, len(strips)):
        strip, upper, lower = strips[number], zero, zero
        waiting = pair_at(strip, width)
        for j in range(column, width):
            one, other = pair = plus_pair(pair_at(strip, j), waiting, last[np.uintp(j)], last)
            put_pair(strip, j, pair)
            upper, lower = plus(upper, one, one), plus(lower, other, other)
        put_pair(strip, width, (zero, zero))
        _note(masses, number, 0.0, (upper, lower), 1.0, last)


@helper
def _interpolation(strips: HostArray, first: int, order: HostArray, rank: int, room: HostArray) -> HostArray:
    """Return the interpolation matrix `(height, rank)`, by back substitution in the reflected rows."""
    factor, row = empty((rank, rank), room.dtype), room[0]
    for k in range(rank):  # `factor[j]` gives coefficient j from entry j and the coefficients after it
        _read(strips, first + k, row[: k + 1])
        factor[k, k] = room.dtype.type(1) / row[k]
        for j in range(k):
            factor[j, k] = -row[j] * factor[j, j]
    for number in range((first + rank) * parts_of(room) // strips.shape[2], len(strips)):
        for k in range(rank - 1, -1, -1):
            pair, column = (no_lanes(strips), no_lanes(strips)), factor[k]
            for j in range(k, rank):
                pair = plus_pair(pair, pair_at(strips[number], j), column[np.uintp(j)], column)
            put_pair(strips[number], k, pair)
    matrix = zeros((len(order), max(rank, 1)), room.dtype)  # a zero matrix gets one row too
    for i in range(len(order)):
        if i < max(rank, 1):
            matrix[order[i], i] = 1
        else:
            _read(strips, first + i, matrix[order[i]][:rank])
    return matrix
