"""Sweeps of a product as one kernel each, for matrices so small that a call at each site would show.

The tails lie flat, one after the other, and `counts` has the number of rows of each.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.cores import SIZE
from rsi._steps.compiled.frames import extended, normalised, product, taken
from rsi._steps.compiled.jit import address_of, copy, empty
from rsi._steps.compiled.kernel import (
    Doubles,
    IntegerMatrix,
    Integers,
    Layout,
    Matrix,
    Reals,
    Vector,
    helper,
    kernel,
)
from rsi._steps.compiled.linear import WORK, array_at
from rsi._steps.compiled.lu import prrlu
from rsi._steps.compiled.pivots import SMALL
from rsi._steps.compiled.qr import pivoted_qr
from rsi._steps.compiled.weights import unweigh, weigh
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.sweeps import Bonds
from rsi._typing import HostArray

_product, _prrlu, _pivoted_qr, _weighted, _unweighted = (
    helper(each.py_func) for each in (product, prrlu, pivoted_qr, weigh, unweigh)
)


@step
def sweep_by_lu(trains: Any, factors: HostArray, tails: list[Any], ranks: Sequence[int], rtol: float) -> Any:
    return _unpacked(trains, *_by_lu(*_packed(trains, factors, tails, ranks), rtol))


@step
def sweep_by_qr(
    trains: Any,
    factors: HostArray,
    tails: list[Any],
    ranks: Sequence[int],
    rtols: Sequence[float],
    columns: Sequence[HostArray],
    limits: tuple[float, float],
    most: int,
) -> Any:
    arguments, real = _packed(trains, factors, tails, ranks), trains.like.real.dtype
    known = np.array(list(map(len, columns)) or [0] * len(tails))
    flat = np.concatenate([np.empty(0), *columns], dtype=real)
    arrays, *found, of_rows = _by_qr(*arguments, np.array(rtols), flat, known, *limits, most)
    if len(arrays) < 3 * len(tails):
        raise Declined
    matrices = arrays[2::3]
    del arrays[2::3]
    spans = pairwise(accumulate(map(len, matrices), initial=0))
    return _unpacked(trains, arrays, *found)._replace(
        matrices=matrices, weights=[of_rows[a:b] for a, b in spans]
    )


def _packed(trains: Any, factors: HostArray, tails: list[Any], ranks: Sequence[int]) -> tuple[Any, ...]:
    """Return the first arguments of both kernels, or decline a sweep that is better done site by site."""
    if not isinstance(trains, Bundle) or not tails:
        raise Declined
    arrays = [each.array for each in reversed(tails)] if len(factors) else []
    counts = np.array(list(map(len, arrays))) if arrays else trains.edges[:-1, -1].copy()
    most = np.array(ranks)
    sizes = most[:-2] * trains.layout[0, :-1, SIZE] * counts
    if sizes.max() > SMALL or sizes @ (most[1:-1] + trains.edges[:-1, -1]) > WORK:
        raise Declined
    flat = np.concatenate([trains.empty, *arrays], axis=None)
    return trains.layout, trains.edges, *trains.origin()[:2], factors, flat, counts, most


def _unpacked(trains: Bundle, arrays: list[HostArray], shifts: Any, rows: Any, residuals: Any) -> Bonds:
    """Return the bonds of a kernel whose `arrays` are each site's heads and, but for the last, its core."""
    cores = [
        core.reshape(-1, size, core.shape[1]) for core, size in zip(arrays[1::2], trains.shape, strict=False)
    ]
    chosen = [own[: core.shape[2]] for own, core in zip(rows, cores, strict=True)]
    return Bonds(
        cores, chosen, list(map(Frames, arrays[::2], shifts, trains.edges)), residuals.tolist(), [], []
    )


@kernel
def _by_lu(
    layout: Layout,
    edges: IntegerMatrix,
    pivots: Matrix,
    exponents: Integers,
    factors: Integers,
    tails: Vector,
    counts: Integers,
    ranks: Integers,
    rtol: float,
) -> Any:
    arrays, (shifts, chosen, residuals) = [], _room(layout, ranks)
    for site in range(len(counts) + 1):
        heads = extended(layout, pivots, site)
        exponents = normalised(heads, exponents, layout, site)
        copy(exponents, shifts[site])
        arrays.append(heads)
        if site < len(counts):
            matrix, tails = _entries(heads, exponents, tails, counts[site], edges[site], factors)
            rows, core, residuals[site] = _prrlu(matrix, ranks[site + 1], rtol)
            pivots = taken(heads, rows)
            copy(rows, chosen[site])
            arrays.append(core)
    return arrays, shifts, chosen, residuals


@kernel
def _by_qr(
    layout: Layout,
    edges: IntegerMatrix,
    pivots: Matrix,
    exponents: Integers,
    factors: Integers,
    tails: Vector,
    counts: Integers,
    ranks: Integers,
    rtols: Doubles,
    columns: Reals,
    known: Integers,
    least: float,
    faintest: float,
    most: int,
) -> Any:
    """Return what `_by_lu` does, with each matrix after its core, and then the weights of all rows."""
    arrays, (shifts, chosen, residuals), height = [], _room(layout, ranks), 0
    for site in range(len(counts)):
        height += ranks[site] * layout[0, site, SIZE]
    all_weights, of_pivots, height = empty(height, columns.dtype), empty(1, columns.dtype), 0
    of_pivots[0] = 1
    for site in range(len(counts) + 1):
        matrix = heads = extended(layout, pivots, site)
        exponents = normalised(heads, exponents, layout, site)
        copy(exponents, shifts[site])
        arrays.append(heads)
        if site < len(counts):
            if len(factors):
                matrix, tails = _entries(heads, exponents, tails, counts[site], edges[site], factors)
            matrix, of_rows = _weighted(matrix, of_pivots, columns[: known[site]], least, faintest)
            rows, core, residuals[site] = _pivoted_qr(matrix, ranks[site + 1], rtols[site])
            if len(rows) > most:
                break
            core, of_pivots = _unweighted(core, rows, of_rows)
            pivots, columns = taken(heads, rows), columns[known[site] :]
            copy(rows, chosen[site])
            copy(of_rows, all_weights[height:])
            height += len(of_rows)
            arrays.append(core)
            arrays.append(matrix)
    return arrays, shifts, chosen, residuals, all_weights


@helper
def _room(layout: HostArray, ranks: HostArray) -> Any:
    """Return room for each site's exponents, and for each inner bond's pivots and residual."""
    sites, highest = layout.shape[1], 1
    for rank in ranks:
        highest = max(highest, rank)
    return (
        empty((sites, len(layout)), np.int64),
        empty((sites - 1, highest), np.int64),
        empty(sites - 1, np.float64),
    )


@helper
def _entries(heads: Any, exponents: Any, tails: Any, count: int, edges: Any, factors: Any) -> Any:
    """Return a multiple of the product on the `heads` and the first `count` `tails`, and the other tails."""
    own = array_at(address_of(tails), (count, heads.shape[1]), tails)
    return _product(heads, exponents, own, exponents, edges, factors)[0], tails[own.size :]
