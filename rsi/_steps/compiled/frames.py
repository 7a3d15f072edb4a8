"""The kernels on frames. Each computes the `Bundle` method of its name, on the arrays of `Frames`.

`first` and `second` are the exponents of the heads and of the tails.
"""

from typing import Any

import numpy as np

from rsi._steps.compiled.cores import LEFT_RANK, RIGHT_RANK, SIZE, multiply
from rsi._steps.compiled.jit import (
    NO_EXPONENT,
    PLAIN,
    TRANSPOSE,
    copy,
    empty,
    exponent_of,
    fortran,
    peak,
    reals,
    rescale,
    scale,
    zeros,
)
from rsi._steps.compiled.kernel import (
    Integers,
    Layout,
    Matrix,
    Vector,
    helper,
    kernel,
    leaf,
)
from rsi._typing import HostArray


def contiguous(array: HostArray) -> HostArray:
    return array if array.flags.carray else array.copy(order="C")


@helper
def normalised(frame: HostArray, exponents: HostArray, layout: HostArray, site: int) -> HostArray:
    """Rescale each train's part of the frame after `site`, and return the new exponents."""
    result, start = empty(len(exponents), np.int64), 0
    for train in range(len(exponents)):
        stop, largest = start + layout[train, site, RIGHT_RANK], 0.0
        for i in range(len(frame)):
            largest = max(largest, peak(reals(frame[i][start:stop])))
        shift = exponent_of(largest)
        result[train] = exponents[train]
        # Within these exponents, products of several blocks stay in range.
        if abs(shift) > (8 if reals(frame).itemsize == 4 else 64):
            result[train] = max(exponents[train] + shift, NO_EXPONENT) if largest else NO_EXPONENT
            for i in range(len(frame)):
                scale(reals(frame[i][start:stop]), -shift)
        start = stop
    return result


@leaf
def _width(layout: HostArray, site: int) -> int:
    """Return the sum of the trains' ranks after `site`."""
    width = 0
    for train in range(len(layout)):
        width += layout[train, site, RIGHT_RANK]
    return width


@helper
def extended(layout: HostArray, frame: HostArray, site: int) -> HostArray:
    """Return each row of `frame` times each slice of the cores at `site`, with no care for range."""
    (count, stride), size, width = frame.shape, layout[0, site, SIZE], _width(layout, site)
    out, start, column = empty((count * size, width), frame.dtype), 0, 0
    for train in range(len(layout)):
        core = layout[train, site]
        for value in range(size):
            multiply(core, value, count, frame[0][start:], stride, out[value][column:], size * width)
        start, column = start + core[LEFT_RANK], column + core[RIGHT_RANK]
    return out


@kernel
def extend(like: Vector, layout: Layout, frame: Matrix, exponents: Integers, site: int) -> Any:
    out = extended(layout, frame, site)
    return out, normalised(out, exponents, layout, site)


@helper
def advanced(layout: HostArray, frame: HostArray, site: int, values: Any, places: Any) -> HostArray:
    """Return the distinct heads that come of following head i by `values[i]`.

    Head i is the row `places[i]` of `frame`. That is updated to its row in the result, where the heads
    are sorted by value, so that each slice of a core takes one matrix product.
    """
    stride, size, width = frame.shape[1], layout[0, site, SIZE], _width(layout, site)
    before, ends = empty((len(values), stride), frame.dtype), zeros(size, np.int64)
    order, children = empty(len(values), np.int64), zeros(len(frame), np.int64)
    _sort(values, ends, order)
    _gather(frame, order, places, ends, children, before)
    after, start, column = empty((ends[size - 1], width), frame.dtype), 0, 0
    for train in range(len(layout)):
        core, first = layout[train, site], 0
        for value in range(size):
            count = ends[value] - first
            if count:
                multiply(core, value, count, before[first][start:], stride, after[first][column:], width)
            first = ends[value]
        start, column = start + core[LEFT_RANK], column + core[RIGHT_RANK]
    return after


@leaf
def _sort(values: HostArray, ends: HostArray, order: HostArray) -> None:
    """Write the `order` that sorts `values`, and where each value `ends` in it. `ends` starts as zeros."""
    for i in range(len(values)):
        ends[values[i]] += 1
    start = 0
    for value in range(len(ends)):
        ends[value], start = start, start + ends[value]
    for i in range(len(values)):
        order[ends[values[i]]] = i
        ends[values[i]] += 1


@leaf
def _gather(frame: Any, order: Any, places: Any, ends: Any, children: Any, out: HostArray) -> None:
    """Copy the rows `places[order]` to `out`, each once for a value, and update `places` and `ends`.

    `children` starts as zeros. It holds for each row of `frame` its latest row in `out`, plus one.
    """
    count, start = 0, 0
    for value in range(len(ends)):
        first = count
        for k in range(start, ends[value]):
            parent = places[order[k]]
            if children[parent] <= first:
                copy(reals(frame[parent]), reals(out[count]))
                children[parent] = count = count + 1
            places[order[k]] = children[parent] - 1
        start, ends[value] = ends[value], count


@kernel
def advance(
    like: Vector, layout: Layout, frame: Matrix, exponents: Integers, site: int, values: Integers
) -> Any:
    places = empty(len(values), np.int64)
    for i in range(len(values)):
        places[i] = i if len(frame) > 1 else 0
    out = taken(advanced(layout, frame, site, values, places), places)
    return out, normalised(out, exponents, layout, site)


@helper
def taken(frame: HostArray, rows: HostArray) -> HostArray:
    """Return `frame[rows]`."""
    out = empty((len(rows), frame.shape[1]), frame.dtype)
    for i in range(len(rows)):
        copy(reals(frame[rows[i]]), reals(out[i]))
    return out


@helper
def unscaled_blocks(heads: HostArray, tails: HostArray, edges: HostArray) -> HostArray:
    """Return the blocks without their exponents, with shape `(trains, heads, tails)`."""
    out = empty((len(edges) - 1, len(heads), len(tails)), heads.dtype)
    for train in range(len(out)):
        _block(heads, tails, edges[train], edges[train + 1], out[train])
    return out


@helper
def _block(heads: HostArray, tails: HostArray, start: int, stop: int, out: HostArray) -> None:
    """Write the block of the train that has the columns `start:stop` to `out`, without its exponent."""
    shape = TRANSPOSE, PLAIN, len(tails), len(heads), stop - start
    fortran("gemm", (*shape, 1.0, tails[:, start:stop], heads[:, start:stop], 0.0, out))


@kernel
def blocks(heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers) -> Any:
    out = unscaled_blocks(heads, tails, edges)
    for train in range(len(out)):
        scale(reals(out[train]), first[train] + second[train])
    return out


@kernel
def product(
    heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers, factors: Integers
) -> Any:
    out, exponent = empty((len(heads), len(tails)), heads.dtype), 0
    block, shift, held = empty(out.shape, heads.dtype), 0, -1  # one at a time, as there may be hundreds
    rows, columns = empty(len(heads), heads.dtype), empty(len(tails), heads.dtype)
    for vector in (rows, columns):
        for i in range(len(vector)):
            vector[i] = 1
    for k in range(len(factors)):
        train, start, stop = factors[k], edges[factors[k]], edges[factors[k] + 1]
        exponent += first[train] + second[train]
        if k > 1 and stop - start == 1:  # a factor of rank 1 only scales rows and columns
            exponent += _times_column(rows, heads, start) + _times_column(columns, tails, start)
            continue
        if train != held:
            _block(heads, tails, start, stop, block)
            shift, held = rescale(reals(block)), train
        if k:
            for i in range(len(heads)):
                for j in range(len(tails)):
                    out[i, j] *= block[i, j]
        else:
            copy(reals(block), reals(out))
        exponent += shift + (rescale(reals(out)) if k else 0)
    if len(factors) > 2:
        for i in range(len(heads)):
            for j in range(len(tails)):
                out[i, j] *= rows[i] * columns[j]
        exponent += rescale(reals(out))
    return out, exponent


@leaf
def _times_column(vector: HostArray, frame: HostArray, column: int) -> int:
    """Multiply `vector` by a column of `frame`, and return the exponent that is then taken out of it."""
    for i in range(len(vector)):
        vector[i] *= frame[i, column]
    return int(rescale(reals(vector)))


@kernel
def fibres(heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers) -> Any:
    size = len(heads) // len(tails)
    out = empty((len(edges) - 1, len(tails), size), heads.dtype)
    for train in range(len(out)):
        for i in range(len(heads)):
            head, tail, total = heads[i][edges[train] :], tails[i // size][edges[train] :], out.dtype.type(0)
            for j in range(edges[train + 1] - edges[train]):
                total += head[j] * tail[j]
            out[train, i // size, i % size] = total
        scale(reals(out[train]), first[train] + second[train])
    return out
