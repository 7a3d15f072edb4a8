"""The walk along the error of a product: a pass back for the overlaps, and one forth for the walkers."""

import math
from typing import Any

import numpy as np

from rsi._steps import generic
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import LEFT_RANK, RIGHT_RANK, SIZE, slice_of
from rsi._steps.compiled.frames import extended, normalised, taken
from rsi._steps.compiled.jit import (
    PLAIN,
    TRANSPOSE,
    empty,
    fortran,
    reals,
    rescale,
    squared,
    vector_at,
    zeros,
)
from rsi._steps.compiled.kernel import DoubleMatrix, IntegerMatrix, Integers, Layout, Matrix, helper, kernel
from rsi._steps.compiled.sampling import draw_value
from rsi._steps.fallback import Declined, step
from rsi._typing import HostArray


@step
def follow_error(
    trains: generic.Bundle, pair: HostArray, states: HostArray, draws: HostArray, faintest: float
) -> Any:
    if not isinstance(trains, Bundle):
        raise Declined
    walks = (_follow(trains, pair, *each, faintest) for each in zip(states, draws, strict=True))
    return tuple(map(np.array, zip(*walks, strict=True)))


def _follow(trains: Bundle, pair: HostArray, state: HostArray, draws: HostArray, faintest: float) -> Any:
    """Return the results of `follow_error` for one state."""
    sites, layout, (a, b) = len(trains.shape), trains.layout, pair.tolist()
    rank = trains.ranks.max(axis=0).tolist()
    exact, approximate = (
        np.empty((sites, size), trains.like.dtype) for size in (rank[a] * rank[b], rank[-1])
    )
    shifts = np.zeros((2, sites), np.int64)
    for start, stop in reversed(trains.stretches(max(rank), sites)):
        _overlaps(layout[pair], state, start, stop, exact, shifts[0])
        _overlaps(layout[-1:], state, start, stop, approximate, shifts[1])
    origin, exponents, _ = trains.origin()
    gaps = shifts[0] - shifts[1]
    return _walk(layout, trains.edges, origin, exponents, a, b, exact, approximate, gaps, draws, faintest)


@kernel
def _overlaps(
    factors: Layout, state: DoubleMatrix, start: int, stop: int, out: Matrix, shifts: Integers
) -> None:
    """Write the items of `generic.overlaps` after the sites `start:stop`, flat into rows of `out`."""
    sites, is_pair = len(out), len(factors) == 2
    out[sites - 1, 0] = 1
    for site in range(min(stop, sites - 1), start, -1):
        first, second = factors[0, site], factors[len(factors) - 1, site]
        height, inner = first[LEFT_RANK], second[RIGHT_RANK] if is_pair else 1
        width = second[LEFT_RANK] if is_pair else 1
        half, before = empty((height, inner), out.dtype), out[site - 1][: height * width]
        for value in range(first[SIZE]):
            address, leading, way = slice_of(first, value, out.itemsize)
            core, kept = vector_at(address, 1, out), 1.0 if value else 0.0
            weight, depth = state[site, value], first[RIGHT_RANK]
            if is_pair:
                shape = PLAIN, way, inner, height, depth, weight
                fortran("gemm", (*shape, out[site], inner, core, leading, 0.0, half))
                address, leading, way = slice_of(second, value, out.itemsize)
                shape = PLAIN if way == TRANSPOSE else TRANSPOSE, PLAIN, width, height, inner, 1.0
                fortran("gemm", (*shape, vector_at(address, 1, out), leading, half, kept, before, width))
            else:
                turned = (TRANSPOSE, depth, height) if way == PLAIN else (PLAIN, height, depth)
                fortran("gemv", (*turned, weight, core, leading, out[site], 1, kept, before, 1))
        shifts[site - 1] = shifts[site] + rescale(reals(before))


@kernel
def _walk(
    layout: Layout,
    edges: IntegerMatrix,
    heads: Matrix,
    exponents: Integers,
    a: int,
    b: int,
    exact: Matrix,
    approximate: Matrix,
    gaps: Integers,
    draws: DoubleMatrix,
    faintest: float,
) -> Any:
    """Return the results of `_follow`. Walkers on one head share a row, whose number is in `places`."""
    (sites, count), last = draws.shape, len(layout) - 1
    values, chances = empty((sites, count), np.int64), empty((sites, count), np.float64)
    places, rows = zeros(count, np.int64), empty(count, np.int64)
    for site in range(sites):
        heads, size = extended(layout, heads, site), layout[0, site, SIZE]
        exponents = normalised(heads, exponents, layout, site)
        gap = exponents[a] + exponents[b] - exponents[last] + gaps[site]
        scores = _scores(heads, edges[site], a, b, exact[site], approximate[site], gap)
        numbers, kept = zeros(len(heads), np.int64), 0  # of the rows that go on, from 1
        for i in range(count):
            first = places[i] * size
            values[site, i], chances[site, i] = draw_value(
                scores[first : first + size], draws[site, i], faintest
            )
            row = first + values[site, i]
            if not numbers[row]:
                rows[kept], kept = row, kept + 1
                numbers[row] = kept
            places[i] = numbers[row] - 1
        heads = taken(heads, rows[:kept])
    return values, chances


@helper
def _scores(heads: Any, edges: Any, a: int, b: int, exact: Any, approximate: Any, gap: int) -> HostArray:
    """Return the size of each head's overlap. That of the product is `2**gap` times what the arrays hold."""
    height, width, own = edges[a + 1] - edges[a], edges[b + 1] - edges[b], edges[len(edges) - 2]
    half, scores = empty((len(heads), width), heads.dtype), empty(len(heads), np.float64)
    shape = PLAIN, PLAIN, width, len(heads), height, 1.0
    fortran("gemm", (*shape, exact, width, heads[0][edges[a] :], heads.shape[1], 0.0, half))
    of_product, of_result = (
        math.ldexp(1.0, min(max(gap, -2000), 0)),
        math.ldexp(1.0, min(max(-gap, -2000), 0)),
    )
    for i in range(len(heads)):
        product = result = heads.dtype.type(0)
        for j in range(width):
            product += half[i, j] * heads[i, edges[b] + j]
        for j in range(heads.shape[1] - own):
            result += heads[i, own + j] * approximate[j]
        scores[i] = math.sqrt(squared(product * of_product - result * of_result))
    return scores
