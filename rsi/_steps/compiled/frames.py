"""The steps of a sweep on frames: the trains' partial products side by side, with an exponent each."""

from typing import Any

import numpy as np

from rsi._steps.compiled.jit import (
    NO_EXPONENT,
    PLAIN,
    TRANSPOSE,
    empty,
    exponent_of,
    fortran,
    peak,
    reals,
    rescale,
    scale,
    squared,
    zeros,
)
from rsi._steps.compiled.kernel import (
    DoubleMatrix,
    Integers,
    Layout,
    Matrix,
    Vector,
    helper,
    kernel,
    leaf,
)
from rsi._steps.compiled.packing import multiply
from rsi._steps.fallback import step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray


def contiguous(array: HostArray) -> HostArray:
    return array if array.flags.carray else array.copy(order="C")


@step
def gaussian_tails(opened: Frames, draw: HostArray, equalise: bool) -> Frames:
    cancelled = 64 * float(np.finfo(opened.array.dtype).eps)  # as in `equalised`
    return Frames(_mix(opened.array, opened.edges, draw, equalise, cancelled), opened.exponents, opened.edges)


@helper
def _normalised(frame: HostArray, exponents: HostArray, layout: HostArray, site: int) -> HostArray:
    """Rescale each train's part of the frame after `site`, and return the new exponents."""
    result, start = empty(len(exponents), np.int64), 0
    for train in range(len(exponents)):
        stop, largest = start + layout[train, site, 3], 0.0
        for i in range(len(frame)):
            largest = max(largest, peak(reals(frame[i][start:stop])))
        shift = exponent_of(largest)
        result[train] = exponents[train]
        if abs(shift) > (8 if reals(frame).itemsize == 4 else 64):
            result[train] = max(exponents[train] + shift, NO_EXPONENT) if largest else NO_EXPONENT
            for i in range(len(frame)):
                scale(reals(frame[i][start:stop]), -shift)
        start = stop
    return result


@leaf
def _width(layout: HostArray, site: int) -> int:
    width = 0
    for train in range(len(layout)):
        width += layout[train, site, 3]
    return width


@kernel
def extend(data: Vector, layout: Layout, frame: Matrix, exponents: Integers, site: int) -> Any:
    (count, stride), size, width = frame.shape, layout[0, site, 2], _width(layout, site)
    out, start, column = empty((count * size, width), data.dtype), 0, 0
    for train in range(len(layout)):
        core = layout[train, site]
        for value in range(size):
            multiply(data, core, value, count, frame[0][start:], stride, out[value][column:], size * width)
        start, column = start + core[1], column + core[3]
    return out, _normalised(out, exponents, layout, site)


@helper
def advanced(
    data: HostArray, layout: HostArray, frame: HostArray, site: int, values: Any, places: Any
) -> HostArray:
    """Head i is the row `places[i]`, before and after. Sorted by value, a core's slice is one product."""
    count, stride, size, width = len(values), frame.shape[1], layout[0, site, 2], _width(layout, site)
    starts = zeros(size + 1, np.int64)
    for i in range(count):
        starts[values[i]] += 1
    for value in range(size):
        starts[value + 1] += starts[value]
    before, after = empty((count, stride), data.dtype), empty((count, width), data.dtype)
    _sort(reals(frame), reals(before), values, starts, places)
    start, column = 0, 0
    for train in range(len(layout)):
        core = layout[train, site]
        for value in range(size):
            rows = starts[value + 1] - starts[value]
            if rows:
                source, target = before[starts[value]][start:], after[starts[value]][column:]
                multiply(data, core, value, rows, source, stride, target, width)
        start, column = start + core[1], column + core[3]
    return after


@leaf
def _sort(
    source: HostArray, target: HostArray, values: HostArray, ends: HostArray, places: HostArray
) -> None:
    width = len(target) // max(len(values), 1)
    for i in range(len(values)):
        ends[values[i]] -= 1
        old, new = source[places[i] * width :], target[ends[values[i]] * width :]
        places[i] = ends[values[i]]
        for j in range(width):
            new[j] = old[j]


@kernel
def advance(
    data: Vector, layout: Layout, frame: Matrix, exponents: Integers, site: int, values: Integers
) -> Any:
    places = empty(len(values), np.int64)
    for i in range(len(values)):
        places[i] = i if len(frame) > 1 else 0
    rows = advanced(data, layout, frame, site, values, places)
    out = empty(rows.shape, data.dtype)
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = rows[places[i], j]
    return out, _normalised(out, exponents, layout, site)


@helper
def _blocks(heads: HostArray, tails: HostArray, edges: HostArray) -> HostArray:
    out = empty((len(edges) - 1, len(heads), len(tails)), heads.dtype)
    for train in range(len(out)):
        start, stop = edges[train], edges[train + 1]
        shape = TRANSPOSE, PLAIN, len(tails), len(heads), stop - start
        fortran("gemm", (*shape, 1.0, tails[:, start:stop], heads[:, start:stop], 0.0, out[train]))
    return out


@kernel
def blocks(heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers) -> Any:
    out = _blocks(heads, tails, edges)
    for train in range(len(out)):
        scale(reals(out[train]), first[train] + second[train])
    return out


@kernel
def product(
    heads: Matrix, first: Integers, tails: Matrix, second: Integers, edges: Integers, factors: Integers
) -> Any:
    parts, exponents = _blocks(heads, tails, edges), empty(len(first), np.int64)
    for train in range(len(parts)):
        exponents[train] = first[train] + second[train] + rescale(reals(parts[train]))
    out, exponent = empty((len(heads), len(tails)), heads.dtype), exponents[factors[0]]
    for i in range(len(heads)):
        for j in range(len(tails)):
            out[i, j] = parts[factors[0], i, j]
    for factor in factors[1:]:
        for i in range(len(heads)):
            for j in range(len(tails)):
                out[i, j] *= parts[factor, i, j]
        exponent += exponents[factor] + rescale(reals(out))
    return out, exponent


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


@kernel
def _mix(opened: Matrix, edges: Integers, draw: DoubleMatrix, equalise: bool, floor: float) -> HostArray:
    """The Gaussian sketch of one more site. `opened` has a row per (column so far, value)."""
    (size, count), width = draw.shape, opened.shape[1]
    out, peaks = zeros((count, width), opened.dtype), zeros(count, np.float64)
    for i in range(count):
        target = reals(out[i])
        for value in range(size):
            source = reals(opened[(i * size + value) % len(opened)])
            factor = target.dtype.type(draw[value, i])
            for j in range(len(target)):
                target[j] += factor * source[j]
    for train in range((len(edges) - 1) * equalise):
        start, stop, largest = edges[train], edges[train + 1], 0.0
        for i in range(count):
            square = 0.0
            for j in range(start, stop):
                square = max(square, squared(out[i, j]))
            peaks[i], largest = np.sqrt(square), max(largest, np.sqrt(square))
        for i in range(count * (largest > 0)):
            target = reals(out[i][start:stop])
            factor = 1 / (8 * peaks[i] if floor * largest < peaks[i] < largest / 8 else largest)
            for j in range(len(target)):
                target[j] *= factor
    return out
