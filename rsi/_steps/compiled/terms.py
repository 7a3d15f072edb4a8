"""One site of a sum of trains and operators, whose cores are read in place.

Kernels take a table of shape `(3, terms, sites, 5)`. It holds three layouts: of the trains, of the operators
with their cores flat, and of the products that are never formed. A site of size 0 stands for no operator.
"""

from typing import Annotated, Any

import numpy as np

from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import IS_MIRRORED, LEFT_RANK, RIGHT_RANK, SIZE, mirrored, multiply
from rsi._steps.compiled.frames import contiguous, normalised
from rsi._steps.compiled.jit import ADJOINT, PLAIN, copy, empty, fortran, reals
from rsi._steps.compiled.kernel import Integers, Matrix, helper, kernel, leaf
from rsi._steps.compiled.linear import stored
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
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


@helper
def in_basis(core: HostArray, block: HostArray) -> HostArray:
    """Return the adjoint of a core, as a matrix `(left · site, right)`, times `block`."""
    (height, width), rank = block.shape, core.shape[2]
    carry = empty((rank, width), block.dtype)
    fortran("gemm", (PLAIN, ADJOINT, width, rank, height, 1.0, block, core[0, 0], rank, 0.0, carry))
    return carry


@leaf
def work_of(table: HostArray, site: int, rows: int) -> int:
    """Return about how many multiplications a site takes, with frames of so many rows."""
    work = 0
    for term in range(table.shape[1]):
        product, ranks = table[PRODUCTS, term, site], table[TRAINS, term, site, LEFT_RANK] + 4 * rows
        ranks += table[OPERATORS, term, site, LEFT_RANK] * table[TRAINS, term, site, SIZE]
        work += rows * product[SIZE] * product[RIGHT_RANK] * ranks
    return work
