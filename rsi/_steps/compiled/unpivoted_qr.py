"""Householder's QR of a matrix's rows, which can be extended by more rows. It is stored as by `geqrf`.

LAPACK is slow on short rows. So those go through all reflections a few at a time, side by side in a strip of
`lanes`.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.jit import (
    ADJOINT,
    CACHE_LINE,
    LEFT,
    TRANSPOSE,
    empty,
    epsilon,
    fortran,
    mass,
    reals,
    zeros,
)
from rsi._steps.compiled.kernel import helper, leaf
from rsi._steps.compiled.lanes import no_lanes, pair_at, parts_of, plus, plus_pair, put_pair
from rsi._steps.compiled.projection import PANEL
from rsi._typing import HostArray

SHORT = 350  # entries of a row, up to which strips are faster
TRIANGLE = 65 * 64  # numbers that `ormqr` takes for a block of reflectors, and without which it is slow


@helper
def reflect(rows: HostArray, done: int, scalars: HostArray, others: HostArray) -> None:
    """Extend the factorisation from the first `done` rows to all, and reflect the `others` along."""
    count, width = rows.shape
    if width > SHORT:
        work = empty(PANEL * (count + len(others)) + TRIANGLE, rows.dtype)
        way, new, rest = TRANSPOSE if parts_of(rows) == 1 else ADJOINT, count - done, width - done
        fortran(
            "ormqr/unmqr",
            (LEFT, way, width, new, min(done, width), rows, scalars, rows[done:], work, len(work)),
        )
        if rest > 0:
            corner, beside = (rows[done][done:], width, scalars[done:]), (others[0][done:], width)
            fortran("geqrf", (rest, new, *corner, work, len(work)))
            fortran(
                "ormqr/unmqr",
                (LEFT, way, rest, len(others), min(new, rest), *corner, *beside, work, len(work)),
            )
        return
    strip, step = _strip(rows), 2 * CACHE_LINE // rows.itemsize
    for start in range(done, count, step):
        stop = min(start + step, count)
        for i in range(start, stop):
            _exchange(strip, i - start, rows[i])
        for k in range(stop):
            if k >= start:
                _exchange(strip, k - start, rows[k])
            if start <= k < width:
                scalars[k] = _reflector(rows[k], k)
            if k < width:
                _apply(strip, rows[k], k, scalars[k].conjugate())
    for start in range(0, len(others), step):
        stop = min(start + step, len(others))
        for i in range(start, stop):
            _exchange(strip, i - start, others[i])
        for k in range(done, min(count, width)):
            _apply(strip, rows[k], k, scalars[k].conjugate())
        for i in range(start, stop):
            _exchange(strip, i - start, others[i])


@helper
def form_basis(rows: HostArray, scalars: HostArray) -> None:
    """Overwrite the first `rows` of a factorisation with orthonormal ones that span what they were."""
    rank, width = rows.shape
    if width > SHORT:
        work = empty(PANEL * rank, rows.dtype)
        fortran("orgqr/ungqr", (width, rank, rank, rows, scalars, work, len(work)))
        return
    step = 2 * CACHE_LINE // rows.itemsize
    for start in range((rank - 1) // step * step, -1, -step):  # a row needs only the reflectors up to its own
        strip, stop = _strip(rows), min(start + step, rank)
        for i in range(start, stop):
            strip[i, i - start] = 1
        for k in range(stop - 1, -1, -1):
            _apply(strip, rows[k], k, scalars[k])
        for i in range(start, stop):
            _exchange(strip, i - start, rows[i])


@helper
def _strip(rows: HostArray) -> HostArray:
    return zeros((rows.shape[1], 2 * CACHE_LINE // reals(rows).itemsize), reals(rows).dtype)


@leaf
def _exchange(strip: HostArray, place: int, row: HostArray) -> None:
    """Let `row` change places with one of the strip."""
    own, other, stride = reals(strip)[place:], reals(row), 2 * CACHE_LINE // row.itemsize
    for j in range(len(other)):
        own[j * stride], other[j] = other[j], own[j * stride]


@leaf
def _reflector(row: HostArray, column: int) -> Any:
    """Do what LAPACK's `larfg` does to a row from this column on, and return its scalar."""
    first, norm = row[column], math.sqrt(mass(reals(row[column:])))
    if norm < epsilon(row) ** 4:  # far below round-off, and its square may have lost digits
        return row.dtype.type(0)
    peak = row.dtype.type(-norm if first.real > 0 else norm)
    rest, factor = row[column + 1 :], row.dtype.type(1) / (first - peak)
    for j in range(len(rest)):
        rest[j] *= factor
    row[column] = peak
    return (peak - first) / peak


@leaf
def _apply(strip: HostArray, vector: HostArray, column: int, scalar: Any) -> None:
    """Take `scalar · (v* · row) · v` from each row. v is 0 before `column`, 1 there, then `vector`."""
    zero, first = no_lanes(strip), pair_at(strip, column)
    overlaps = first
    for j in range(column + 1, len(vector)):
        overlaps = plus_pair(overlaps, pair_at(strip, j), vector[np.uintp(j)].conjugate(), vector)
    multiples = plus_pair((zero, zero), overlaps, -scalar, vector)
    put_pair(strip, column, (plus(first[0], multiples[0], 1), plus(first[1], multiples[1], 1)))
    for j in range(column + 1, len(vector)):
        put_pair(strip, j, plus_pair(pair_at(strip, j), multiples, vector[np.uintp(j)], vector))
