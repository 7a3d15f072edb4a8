"""Passes that leave a frame at every bond. Each kernel writes a stretch of them, flat into rows of `out`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import SIZE
from rsi._steps.compiled.frames import advanced, extended, normalised
from rsi._steps.compiled.jit import copy, empty, epsilon, reals, squared, zeros
from rsi._steps.compiled.kernel import DoubleMatrix, IntegerMatrix, Integers, Layout, Matrix, helper, kernel
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import HostArray


@step
def nested_frames(chain: Any, rows: HostArray) -> list[Any]:
    if not isinstance(chain, Bundle):
        raise Declined
    frames, count = [chain.origin()], rows.shape[1]
    for start, stop in chain.stretches(count, len(rows)):
        out, shifts = _room(chain, start, stop, count)
        _nested(chain.layout, *frames[-1][:2], rows[start:stop], start, out, shifts)
        frames += chain.unpacked(out, shifts, [count] * len(out), start)
    return frames[1:]


def _room(chain: Bundle, start: int, stop: int, count: int) -> tuple[HostArray, HostArray]:
    """Return room for frames of up to `count` rows after the sites `start:stop`, and for their exponents."""
    size = count * int(chain.edges[start:stop, -1].max())
    return np.empty((stop - start, size), chain.like.dtype), np.empty(
        (stop - start, len(chain.layout)), np.int64
    )


@kernel
def _nested(
    layout: Layout,
    frame: Matrix,
    exponents: Integers,
    rows: IntegerMatrix,
    start: int,
    out: Matrix,
    shifts: IntegerMatrix,
) -> None:
    count = rows.shape[1]
    values, places = empty(count, np.int64), empty(max(count, len(frame)), np.int64)
    for i in range(len(places)):
        places[i] = i
    for k in range(len(rows)):
        site, parents = start + k, places
        places = empty(count, np.int64)
        for i in range(count):
            parent, values[i] = divmod(rows[k, i], layout[0, site, SIZE])
            places[i] = parents[parent]
        frame = advanced(layout, frame, site, values, places)
        exponents = normalised(frame, exponents, layout, site)
        copy(exponents, shifts[k])
        for i in range(count):
            copy(reals(frame[places[i]]), reals(out[k][i * frame.shape[1] :]))


@step
def gaussian_tails(
    mirror: generic.Bundle, draws: Sequence[HostArray], is_open: bool, equalise: bool
) -> list[Frames]:
    if not isinstance(mirror, Bundle):
        raise Declined
    columns, tails = draws[0].shape[1], list[Frames]()
    frame, exponents, _ = mirror.origin()
    counts = [
        size * (columns if site else 1) if is_open else columns for site, size in enumerate(mirror.shape)
    ]
    for start, stop in mirror.stretches(columns, len(draws)):
        out, shifts = _room(mirror, start, stop, max(counts[start:stop]))
        arguments = np.concatenate(draws[start:stop]), start, is_open, equalise, out, shifts
        frame = _sketched(mirror.layout, mirror.edges, frame, exponents, *arguments)
        tails, exponents = tails + mirror.unpacked(out, shifts, counts[start:stop], start), shifts[-1]
    return tails


@kernel
def _sketched(
    layout: Layout,
    edges: IntegerMatrix,
    frame: Matrix,
    exponents: Integers,
    draws: DoubleMatrix,
    start: int,
    is_open: bool,
    equalise: bool,
    out: Matrix,
    shifts: IntegerMatrix,
) -> HostArray:
    """Return the sketched tails after the stretch. The `draws` of its sites lie one below the other."""
    for k in range(len(out)):
        site, size = start + k, layout[0, start + k, SIZE]
        opened = extended(layout, frame, site)
        exponents = normalised(opened, exponents, layout, site)
        frame, draws = _mixed(opened, edges[site], draws[:size], equalise), draws[size:]
        copy(exponents, shifts[k])
        copy(reals(opened if is_open else frame), reals(out[k]))
    return frame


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
