"""Passes that leave a frame at every bond. Each kernel takes a stretch of sites from `start` on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import SIZE
from rsi._steps.compiled.frames import advanced, extended, normalised, taken
from rsi._steps.compiled.jit import copy, empty, epsilon, reals, squared, zeros
from rsi._steps.compiled.kernel import DoubleMatrix, IntegerMatrix, Integers, Layout, Matrix, helper, kernel
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray


@step
def nested_frames(chain: Any, rows: HostArray) -> list[Any]:
    if not isinstance(chain, Bundle):
        raise Declined
    frames = [chain.origin()]
    for start, stop in chain.stretches(rows.shape[1], len(rows)):
        arrays, shifts = _nested(chain.layout, *frames[-1][:2], rows[start:stop], start)
        frames += map(Frames, arrays, shifts, chain.edges[start:])
    return frames[1:]


@kernel
def _nested(layout: Layout, frame: Matrix, exponents: Integers, rows: IntegerMatrix, start: int) -> Any:
    """Return the arrays and the exponents of the frames. Equal heads are contracted once."""
    count, arrays, shifts = rows.shape[1], [], empty((len(rows), len(layout)), np.int64)
    values, places = empty(count, np.int64), empty(count, np.int64)
    for i in range(count):
        places[i] = i
    for k in range(len(rows)):
        site, parents, places = start + k, places, empty(count, np.int64)
        for i in range(count):
            parent, values[i] = divmod(rows[k, i], layout[0, site, SIZE])
            places[i] = parents[parent]
        frame = advanced(layout, frame, site, values, places)
        exponents = normalised(frame, exponents, layout, site)
        copy(exponents, shifts[k])
        arrays.append(taken(frame, places))
    return arrays, shifts


@step
def gaussian_tails(
    mirror: generic.Bundle, draws: Sequence[HostArray], is_open: bool, equalise: bool
) -> list[Frames]:
    if not isinstance(mirror, Bundle):
        raise Declined
    (frame, exponents, _), tails = mirror.origin(), list[Frames]()
    for start, stop in mirror.stretches(draws[0].shape[1], len(draws)):
        arguments = np.concatenate(draws[start:stop]), start, stop, is_open, equalise
        arrays, shifts, frame = _sketched(mirror.layout, mirror.edges, frame, exponents, *arguments)
        tails, exponents = [*tails, *map(Frames, arrays, shifts, mirror.edges[start:])], shifts[-1]
    return tails


@kernel
def _sketched(
    layout: Layout,
    edges: IntegerMatrix,
    frame: Matrix,
    exponents: Integers,
    draws: DoubleMatrix,
    start: int,
    stop: int,
    is_open: bool,
    equalise: bool,
) -> Any:
    """Return the arrays and the exponents of the tails, and the last sketch. The `draws` are stacked."""
    arrays, shifts = [], empty((stop - start, len(layout)), np.int64)
    for site in range(start, stop):
        opened, size = extended(layout, frame, site), layout[0, site, SIZE]
        exponents = normalised(opened, exponents, layout, site)
        frame, draws = _mixed(opened, edges[site], draws[:size], equalise), draws[size:]
        copy(exponents, shifts[site - start])
        arrays.append(opened if is_open else frame)
    return arrays, shifts, frame


@helper
def _mixed(opened: HostArray, edges: HostArray, draw: HostArray, equalise: bool) -> HostArray:
    """Return the array of `generic.passes._mixed`."""
    floor = 64 * epsilon(opened)  # as in `equalised`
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
