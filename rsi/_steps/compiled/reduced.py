"""The frames of a sum at all bonds, reduced to fewer rows: exactly, or by the cores of trains."""

from typing import Any

import numpy as np

from rsi._steps.compiled.cores import layout_of
from rsi._steps.compiled.frames import normalised
from rsi._steps.compiled.jit import PLAIN, copy, empty, fortran, reals
from rsi._steps.compiled.kernel import IntegerMatrix, Integers, Layout, Matrix, helper, kernel
from rsi._steps.compiled.linear import WORK, stored
from rsi._steps.compiled.projection import factor_of
from rsi._steps.compiled.terms import PRODUCTS, Table, block_of, in_basis, table_of, work_of
from rsi._steps.fallback import step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.terms import RandomTrains
from rsi._typing import HostArray


@step
def exact_frames(terms: Any) -> list[Frames]:
    return _in_stretches(terms, len(terms.shape) - 1, _exact_frames)


@step
def random_frames(terms: Any, trains: RandomTrains, sites: int) -> list[Frames]:
    if "layout" not in trains.memo:
        trains.memo["layout"] = layout_of(np.empty(0), [trains.matrices[::-1], trains.factors[::-1]])
    return _in_stretches(terms, sites, frames_along, trains.memo["layout"])


def _in_stretches(terms: Any, sites: int, take: Any, *arguments: Any) -> list[Frames]:
    """Return the origin and the frames after so many `sites`. The kernel `take` gives some at a time."""
    (table, edges), frames = table_of(terms), [terms.origin()]
    exponents = np.empty((sites, table.shape[1]), np.int64)
    while (done := len(frames) - 1) < sites:
        arrays = take(table, *frames[-1][:2], done, exponents, *arguments)
        frames += map(Frames, arrays, exponents[done:], edges[done:])
    return frames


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
def frames_along(
    table: Table, frame: Matrix, exponents: Integers, first: int, found: IntegerMatrix, trains: Layout
) -> Any:
    """Return what `_exact_frames` does, with a row for each bond index of some `trains`.

    That is the layout of one train, which is conjugated, or of the two arrays of `RandomTrains`.
    """
    frames, work, double = [], 0, empty(0, np.float64)
    for site in range(first, len(found)):
        block = block_of(table, frame, site)
        if len(trains) == 1:
            frame = in_basis(stored(trains[0, site], block), block)
        else:
            frame = _mixed(block, stored(trains[0, site], double), stored(trains[1, site], double))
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
