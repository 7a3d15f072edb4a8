"""The frames of a sum of trains and operators, which the kernels read in place.

They take a table of shape `(3, terms, sites, 5)`. It holds three layouts: of the trains, of the operators
with their cores flat, and of the products that are never formed. A site of size 0 stands for no operator.
"""

import math
from typing import Annotated, Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import (
    IS_MIRRORED,
    LEFT_RANK,
    RIGHT_RANK,
    SIZE,
    layout_of,
    mirrored,
    multiply,
)
from rsi._steps.compiled.frames import contiguous, normalised
from rsi._steps.compiled.jit import ADJOINT, PLAIN, copy, empty, fortran, mass, reals, squared, zeros
from rsi._steps.compiled.kernel import IntegerMatrix, Integers, Layout, Matrix, helper, kernel, leaf
from rsi._steps.compiled.linear import WORK, stored
from rsi._steps.compiled.projection import factor_of
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.terms import RandomTrains
from rsi._typing import HostArray

Table = Annotated[HostArray, "int64", 4]
TRAINS, OPERATORS, PRODUCTS = range(3)

NO_OPERATOR = 0, 1, 0, 1, 0
# An operator's core goes entry by entry if at most this share of them is not zero, as in a stencil, or if it
# has so few that a call of BLAS would take longer.
SPARSE, FEW = 0.25, 16
STRIP = 2**18  # bytes that go from a train's core to an operator's at once, so that they stay in the cache


def table_of(terms: Any) -> tuple[HostArray, list[HostArray]]:
    """Return the table of `terms`, and for each site the `edges` of the frames after it."""
    if "table" not in terms.memo:
        if terms.original:
            turned = table_of(terms.original)[0]
            table: Any = mirrored(turned.reshape(-1, *turned.shape[2:])).reshape(turned.shape)
        else:
            table = _table(terms)
        edges = np.zeros((table.shape[2], table.shape[1] + 1), np.int64)
        table[PRODUCTS, :, :, RIGHT_RANK].T.cumsum(axis=1, out=edges[:, 1:])
        terms.memo["table"] = table, list(edges)
    return terms.memo["table"]


def _table(terms: Any) -> HostArray:
    if not all(isinstance(each, Bundle) for each in (terms.trains, *terms.flat_operators.values())):
        raise Declined
    table = np.empty((3, *terms.trains.layout.shape), np.int64)
    table[TRAINS], table[OPERATORS] = terms.trains.layout, NO_OPERATOR
    for number, bundle in terms.flat_operators.items():
        table[OPERATORS, number] = bundle.layout[0]
    table[PRODUCTS] = table[TRAINS] * table[OPERATORS] * (0, 1, 0, 1, 0)
    table[PRODUCTS, :, :, SIZE] = terms.shape
    return table


@step
def extended(terms: Any, frames: Frames, site: int) -> Frames:
    table, edges = table_of(terms)
    array, exponents = _extended(table, contiguous(frames.array), frames.exponents, site)
    return Frames(array, exponents, edges[site])


@kernel
def _extended(table: Table, frame: Matrix, exponents: Integers, site: int) -> Any:
    block = block_of(table, frame, site)
    return block, normalised(block, exponents, table[PRODUCTS], site)


@helper
def block_of(table: HostArray, frame: HostArray, site: int) -> HostArray:
    """Return the array of `extended`, with no care for range."""
    (count, stride), size, width = frame.shape, table[PRODUCTS, 0, site, SIZE], 0
    for term in range(table.shape[1]):
        width += table[PRODUCTS, term, site, RIGHT_RANK]
    out, start, column = empty((count * size, width), frame.dtype), 0, np.int64(0)
    for term in range(table.shape[1]):
        core, operator = table[TRAINS, term, site], table[OPERATORS, term, site]
        left, given, step = core[LEFT_RANK] * operator[LEFT_RANK], frame[0][start:], size * width
        if operator[SIZE]:
            rows = frame if left == stride else empty((count, left), frame.dtype)
            for i in range(count * (left < stride)):
                copy(frame[i][start : start + left], rows[i])
            strip = 1 + STRIP // (operator[LEFT_RANK] * core[SIZE] * core[RIGHT_RANK] * frame.itemsize)
            for i in range(0, count, strip):
                _apply(operator, _times_core(rows[i : i + strip], core), size, out[i * size :], column)
        else:
            for value in range(size):
                multiply(core, value, count, given, stride, out[value][column:], step)
        start, column = start + left, column + core[RIGHT_RANK] * operator[RIGHT_RANK]
    return out


@helper
def _times_core(rows: HostArray, core: HostArray) -> HostArray:
    """Return rows `(k, w · left)` times a train's core, as `(k, w · site, right)`."""
    states, size, right = rows.shape[1] // core[LEFT_RANK], core[SIZE], core[RIGHT_RANK]
    half = empty((len(rows), states * size, right), rows.dtype)
    for value in range(size):
        multiply(core, value, len(rows) * states, rows[0], core[LEFT_RANK], half[0, value], size * right)
    return half


@helper
def _apply(operator: HostArray, half: HostArray, size: int, out: HostArray, column: int) -> None:
    """Write an operator's core times `half`, which `_times_core` gave, to `out` from this column on."""
    (count, _, rank), left, right = half.shape, operator[LEFT_RANK], operator[RIGHT_RANK]
    inputs, core = operator[SIZE] // size, stored(operator, half)  # 1 if it is diagonal
    skip = half.shape[1] // (left * inputs)  # between the rows of `half` that one output reads
    matrix, used, is_real = empty((size, right, left * inputs), half.dtype), 0, True
    for a in range(left):
        for place in range(operator[SIZE]):
            for b in range(right):
                entry = core[b, place, a] if operator[IS_MIRRORED] else core[a, place, b]
                matrix[place // inputs, b, a * inputs + place % inputs] = entry
                used, is_real = used + (entry != 0), is_real and entry.imag == 0
    if is_real and (used <= SPARSE * core.size or core.size <= FEW):
        _entry_by_entry(matrix, half, skip, out, column, empty(matrix.shape[2], np.int64))
        return
    # The outputs of one row share a call if they lie evenly in memory.
    shared = size if skip == 1 and out.shape[1] == right * rank else 1
    for i in range(count):
        for value in range(0, size, shared):
            source, target = half[i, value * (skip > 1)], out[i * size + value][column:]
            shape = PLAIN, PLAIN, rank, shared * right, left * inputs
            fortran("gemm", (*shape, 1.0, source, skip * rank, matrix[value], 0.0, target, rank))


@leaf
def _entry_by_entry(matrix: Any, half: Any, skip: int, out: Any, column: int, places: Any) -> None:
    """Do the work of `_apply` for a real `matrix` that is mostly zeros. `places` is room for one row's."""
    (size, right, inner), rank = matrix.shape, half.shape[2]
    for value in range(size):
        for b in range(right):
            used = 0
            for place in range(inner):
                places[used] = place
                used += matrix[value, b, place] != 0
            for i in range(len(half)):
                target = reals(out[i * size + value][column + b * rank : column + (b + 1) * rank])
                for j in range(len(target)):
                    target[j] = 0
                for k in range(used):
                    factor = matrix[value, b, places[k]].real
                    source = reals(half[i, places[k] * skip + value * (skip > 1)])
                    for j in range(len(target)):
                        target[j] += factor * source[j]


@step
def squared_terms(terms: Any, heads: Frames, site: int, tails: Frames, exponent: int) -> tuple[float, float]:
    frames = contiguous(heads.array), heads.exponents, contiguous(tails.array), tails.exponents
    return _squared_terms(table_of(terms)[0], site, *frames, exponent)


@kernel
def _squared_terms(
    table: Table, site: int, heads: Matrix, first: Integers, tails: Matrix, second: Integers, exponent: int
) -> Any:
    return sums_of_squares(table, site, heads, first, tails, second, exponent)


@helper
def sums_of_squares(
    table: HostArray, site: int, heads: Any, first: Any, tails: Any, second: Any, exponent: int
) -> Any:
    """Return the `squared_terms`. `first` and `second` are the exponents of the frames."""
    before, after, squares, uncertain = _column_masses(heads), _column_masses(tails), 0.0, 0.0
    if table[TRAINS, 0, site, IS_MIRRORED]:
        before, after = after, before
    for term in range(table.shape[1]):
        core, operator = stored(table[TRAINS, term, site], heads), stored(table[OPERATORS, term, site], heads)
        left, size, right = operator.shape
        coupled = zeros((left, core.shape[1], core.shape[2]), np.float64)
        _couple(operator, after, coupled)
        own, typical = _weighted_squares(before, core, coupled, empty((2, core.shape[2]), np.float64))
        scale = math.ldexp(1.0, 2 * max(-600, min(first[term] + second[term] - exponent, 200)))
        squares, uncertain = squares + scale * own, uncertain + scale * typical * (size > 0)
        before, after = before[left * core.shape[0] :], after[right * core.shape[2] :]
    return squares, uncertain


@helper
def _column_masses(frame: HostArray) -> HostArray:
    masses = zeros(frame.shape[1], np.float64)
    for i in range(len(frame)):
        for j in range(len(masses)):
            masses[j] += squared(frame[i, j])
    return masses


@leaf
def _couple(operator: HostArray, after: HostArray, coupled: HostArray) -> None:
    """Add an operator's `couplings` times the masses `after` it to `coupled`, of shape `(left, in, χ)`."""
    left, inputs, rank = coupled.shape
    for a in range(left):
        for value in range(inputs):
            target = coupled[a, value]
            for b in range(operator.shape[2]):
                coupling, source = 0.0 if operator.size else 1.0, after[b * rank :]
                for place in range(value, operator.shape[1], inputs):
                    coupling += squared(operator[a, place, b])
                for j in range(rank * (coupling > 0)):
                    target[j] += coupling * source[j]


@leaf
def _weighted_squares(before: HostArray, core: HostArray, coupled: HostArray, room: HostArray) -> Any:
    """Return the two sums of `squared_terms` for one term, without their scale."""
    (rank, size, next_rank), columns, weights = core.shape, room[0], room[1]
    for j in range(next_rank):
        columns[j] = 0
    for i in range(rank):
        for value in range(size):
            for j in range(next_rank):
                columns[j] += squared(core[i, value, j]) * (1 / (rank * size))
    squares, uncertain = 0.0, 0.0
    for i in range(rank):
        row = mass(reals(core[i])) / (size * next_rank)
        for value in range(size):
            for j in range(next_rank):
                weights[j] = 0
            for a in range(len(coupled)):
                for j in range(next_rank):
                    weights[j] += before[a * rank + i] * coupled[a, value, j]
            for j in range(next_rank):
                square = squared(core[i, value, j])
                squares += weights[j] * square
                uncertain += weights[j] * min(row, columns[j]) * (square > 0)
    return squares, uncertain


@step
def exact_frames(terms: Any) -> list[Frames]:
    return _in_stretches(terms, len(terms.shape) - 1, _exact_frames)


@step
def random_frames(terms: Any, trains: RandomTrains, sites: int) -> list[Frames]:
    if "layout" not in trains.memo:
        trains.memo["layout"] = layout_of(np.empty(0), [trains.matrices[::-1], trains.factors[::-1]])
    return _in_stretches(terms, sites, _random_frames, trains.memo["layout"])


def _in_stretches(terms: Any, sites: int, take: Any, *arguments: Any) -> list[Frames]:
    """Return the origin and the frames after so many `sites`. The kernel `take` gives some at a time."""
    (table, edges), frames = table_of(terms), [terms.origin()]
    exponents = np.empty((sites, table.shape[1]), np.int64)
    while (done := len(frames) - 1) < sites:
        arrays = take(table, *frames[-1][:2], done, exponents, *arguments)
        frames += map(Frames, arrays, exponents[done:], edges[done:])
    return frames


@leaf
def work_of(table: HostArray, site: int, rows: int) -> int:
    """Return about how many multiplications a site takes, with frames of so many rows."""
    work = 0
    for term in range(table.shape[1]):
        product, ranks = table[PRODUCTS, term, site], table[TRAINS, term, site, LEFT_RANK] + 4 * rows
        ranks += table[OPERATORS, term, site, LEFT_RANK] * table[TRAINS, term, site, SIZE]
        work += rows * product[SIZE] * product[RIGHT_RANK] * ranks
    return work


@kernel
def _exact_frames(table: Table, frame: Matrix, exponents: Integers, first: int, found: IntegerMatrix) -> Any:
    """Return the arrays of the frames after some sites from `first` on. Their exponents go to `found`."""
    frames, work = [], 0
    for site in range(first, len(found)):
        frame = block_of(table, frame, site)
        if len(frame) > frame.shape[1]:
            frame = factor_of(frame)
        exponents = normalised(frame, exponents, table[PRODUCTS], site)
        copy(exponents, found[site])
        frames.append(frame)
        work += work_of(table, site, len(frame))
        if work > WORK:
            break
    return frames


@kernel
def _random_frames(
    table: Table, frame: Matrix, exponents: Integers, first: int, found: IntegerMatrix, trains: Layout
) -> Any:
    """Return what `_exact_frames` does. `trains` is the layout of the two arrays of `RandomTrains`."""
    frames, work, double = [], 0, empty(0, np.float64)
    for site in range(first, len(found)):
        matrices, factors = stored(trains[0, site], double), stored(trains[1, site], double)
        frame = _mixed(block_of(table, frame, site), matrices, factors)
        exponents = normalised(frame, exponents, table[PRODUCTS], site)
        copy(exponents, found[site])
        frames.append(frame)
        work += work_of(table, site, len(frame))
        if work > WORK:
            break
    return frames


@helper
def _mixed(block: HostArray, matrices: HostArray, factors: HostArray) -> HostArray:
    """Return each random train's core times its rows of `block`. Complex numbers go as pairs of real ones."""
    _, rank, columns = matrices.shape
    out, width = empty((len(factors) * rank, block.shape[1]), block.dtype), len(reals(block[0]))
    core = empty((rank, columns), reals(block).dtype)
    for train in range(len(factors)):
        for i in range(rank):
            for j in range(columns):
                core[i, j] = matrices[train % len(matrices), i, j] * factors[train, 0, j]
        source, target = reals(block[train * columns % len(block)]), reals(out[train * rank])
        fortran("gemm", (PLAIN, PLAIN, width, rank, columns, 1.0, source, width, core, 0.0, target, width))
    return out


@step
def overlap(terms: Any, other: generic.Bundle) -> complex:
    if not isinstance(other, Bundle):
        raise Declined
    (frame, exponents, _), site = terms.origin(), 0
    while site < len(terms.shape):
        frame, site = _overlap(table_of(terms)[0], other.layout, frame, exponents, site)
    return complex(frame[0, 0])


@kernel
def _overlap(table: Table, other: Layout, frame: Matrix, exponents: Integers, site: int) -> Any:
    """Return the frame of `overlap` after some more sites, and the next site."""
    work = 0
    while site < other.shape[1] and work <= WORK:
        frame = in_basis(stored(other[0, site], frame), block_of(table, frame, site))
        normalised(frame, exponents, table[PRODUCTS], site)
        work, site = work + work_of(table, site, len(frame)), site + 1
    return frame, site


@helper
def in_basis(core: HostArray, block: HostArray) -> HostArray:
    """Return the adjoint of a core, as a matrix `(left · site, right)`, times `block`."""
    (height, width), rank = block.shape, core.shape[2]
    carry = empty((rank, width), block.dtype)
    fortran("gemm", (PLAIN, ADJOINT, width, rank, height, 1.0, block, core[0, 0], rank, 0.0, carry))
    return carry
