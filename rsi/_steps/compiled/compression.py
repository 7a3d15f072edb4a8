"""The passes of a projection. Where one declines, the generic pass goes on from the sites that are done.

A kernel takes the table of the terms, the carry with its exponents, and the next site. It finds the tails
of the sites from there on in `tails`, with a row each: their address, their number of rows and their
exponents. It returns the new cores and carries, and why it stopped. A row of `figures` gets a site's residual
and two noises, and a row of `found` the exponents of its carry, or of the last core.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled import qr
from rsi._steps.compiled.cores import RIGHT_RANK, SIZE
from rsi._steps.compiled.frames import contiguous, normalised
from rsi._steps.compiled.jit import address_of, copy, empty, epsilon, reals, zeros
from rsi._steps.compiled.kernel import DoubleMatrix, IntegerMatrix, Integers, Matrix, helper, kernel
from rsi._steps.compiled.linear import WORK, array_at
from rsi._steps.compiled.pivots import SMALL
from rsi._steps.compiled.projection import contraction, leading_rows, orthonormalise, sketch_of
from rsi._steps.compiled.terms import PRODUCTS, Table, block_of, in_basis, sums_of_squares, table_of, work_of
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.compression import ACCEPTED, CROWDED, FITTED, Projection, SketchRules
from rsi._typing import HostArray

GO_ON, TOO_FEW_ROWS, FAILED = range(3)

_pivoted_qr = helper(qr.pivoted_qr.py_func)


@step
def on_singular_vectors(
    terms: Any, tails: list[Frames], so_far: Projection, max_rank: int, budget: float
) -> None:
    _project(terms, tails, so_far, _on_singular_vectors, max_rank, budget)


@step
def on_sketch(terms: Any, tails: list[Frames], so_far: Projection, rules: SketchRules) -> None:
    rows = len(tails[-1].array) - rules.probe
    # Larger sketches need the pivoted QR by Gram matrices. It is slow to compile, and they gain little here.
    if rules.is_named or rows * max(terms.shape) * min(rows, rules.max_ranks.max(initial=1)) > 2 * SMALL:
        raise Declined
    before = so_far.noises[-1] if so_far.noises else 0.0
    _project(terms, tails, so_far, _on_sketch, *rules[:3], rules.can_grow, before)


def _project(terms: Any, tails: list[Frames], so_far: Projection, take: Any, *arguments: Any) -> None:
    """Take sites with the kernel `take`, until none is left or it finds too few rows in the tails."""
    (table, edges), first = table_of(terms), len(so_far.cores)
    tails[:] = [each if each.array.flags.carray else each._replace(array=each.array.copy()) for each in tails]
    places = np.empty((len(terms.shape), 2 + table.shape[1]), np.int64)
    places[first:, :2] = [(_address(each.array), len(each.array)) for each in reversed(tails)]
    places[first:, 2:] = [each.exponents for each in reversed(tails)]
    figures, found, status = (
        np.zeros((len(places), 3)),
        np.empty((len(places), table.shape[1]), np.int64),
        GO_ON,
    )
    while tails and status == GO_ON:
        (carry, exponents, _), site = so_far.carries[-1], len(so_far.cores)
        cores, carries, status = take(
            table, contiguous(carry), exponents, site, places, figures, found, *arguments
        )
        so_far.carries += map(Frames, carries, found[site:], edges[site:])
        del tails[len(tails) - len(cores) :]
        so_far.add(cores, *figures[site : site + len(cores)].T.tolist())
    if status == FAILED:
        raise Declined
    if not tails:
        so_far.exponent = int(found[-1, 0])


@kernel
def _address(array: Matrix) -> int:
    return address_of(array)


@kernel
def _on_singular_vectors(
    table: Table,
    carry: Matrix,
    exponents: Integers,
    first: int,
    tails: IntegerMatrix,
    figures: DoubleMatrix,
    found: IntegerMatrix,
    max_rank: int,
    budget: float,
) -> Any:
    cores: list[HostArray] = []
    carries: list[HostArray] = []
    work = 0
    for site in range(first, len(tails)):
        block, matrix = _opened(table, carry, exponents, site, tails[site], figures[site], found[site])
        if site == len(tails) - 1:
            cores.append(_core(matrix, table, site))
            break
        columns, share = leading_rows(matrix, max_rank, budget)
        if math.isnan(share):
            return cores, carries, FAILED
        cores.append(_core(columns, table, site))
        carry, exponents, figures[site, 0] = in_basis(cores[-1], block), found[site], math.sqrt(share)
        carries.append(carry)
        work += work_of(table, site, len(block))
        if work > WORK:
            break
    return cores, carries, GO_ON


@kernel
def _on_sketch(
    table: Table,
    carry: Matrix,
    exponents: Integers,
    first: int,
    tails: IntegerMatrix,
    figures: DoubleMatrix,
    found: IntegerMatrix,
    probe: int,
    max_ranks: Integers,
    tolerance: float,
    can_grow: bool,
    noise_before: float,
) -> Any:
    cores: list[HostArray] = []
    carries: list[HostArray] = []
    work = 0
    for site in range(first, len(tails)):
        block, matrix = _opened(table, carry, exponents, site, tails[site], figures[site], found[site])
        if site == len(tails) - 1:
            cores.append(_core(matrix, table, site))
            break
        before = figures[site - 1, 1] if site and figures[site - 1, 1] else noise_before
        floor = math.sqrt(figures[site, 1] ** 2 + before**2)
        columns, residual, is_short = _from_sketch(matrix, probe, max_ranks[site], tolerance, floor, can_grow)
        if residual < 0:
            return cores, carries, FAILED
        if is_short:
            return cores, carries, TOO_FEW_ROWS
        cores.append(_core(columns, table, site))
        carry, exponents, figures[site, 0] = in_basis(cores[-1], block), found[site], residual
        carries.append(carry)
        work += work_of(table, site, len(matrix))
        if work > WORK:
            break
    return cores, carries, GO_ON


@helper
def _from_sketch(
    matrix: HostArray, probe: int, most: int, tolerance: float, floor: float, can_grow: bool
) -> Any:
    """Return a bond's basis, its residual or -1 if that failed, and whether the sketch has too few rows."""
    (sketch, spread), fitted = sketch_of(matrix[probe:]), FITTED * tolerance
    while True:
        columns = _pivoted_qr(sketch, most, 2 * max(fitted, floor) * spread)[1]
        residual, (height, rank) = orthonormalise(columns, matrix[:probe], max(fitted, floor)), columns.shape
        is_done = rank >= min(height, most) or residual <= max(ACCEPTED * tolerance, 3 * floor)
        is_crowded = can_grow and rank >= CROWDED * sketch.shape[1]
        if is_done or is_crowded or fitted <= floor or rank >= sketch.shape[1]:
            return columns, residual, is_crowded and not is_done
        fitted /= 3


@helper
def _opened(
    table: HostArray, carry: Any, exponents: Any, site: int, place: Any, figures: Any, found: Any
) -> Any:
    """Return the block after `site` and its product with the tails, and fill in the site's rows."""
    block, edges = block_of(table, carry, site), zeros(len(exponents) + 1, np.int64)
    copy(normalised(block, exponents, table[PRODUCTS], site), found)
    for term in range(len(exponents)):
        edges[term + 1] = edges[term] + table[PRODUCTS, term, site, RIGHT_RANK]
    tails = array_at(place[0], (place[1], block.shape[1]), block)
    matrix, exponent, total = contraction(block, found, tails, place[2:], edges)
    squares, uncertain = sums_of_squares(table, site, carry, exponents, tails, place[2:], exponent)
    if total:
        figures[1] = epsilon(block) * math.sqrt(squares / total)
        figures[2] = epsilon(block) * math.sqrt(uncertain / total)
    if site == table.shape[2] - 1:
        found[0] = exponent
    return block, matrix


@helper
def _core(columns: HostArray, table: HostArray, site: int) -> HostArray:
    """Return a basis as a core. The last core comes as one row."""
    size, rank = table[PRODUCTS, 0, site, SIZE], 1 if site == table.shape[2] - 1 else columns.shape[1]
    core = empty((columns.size // (size * rank), size, rank), columns.dtype)
    copy(reals(columns), reals(core))
    return core
