"""The passes of a projection. Where one declines, the generic pass goes on from the sites that are done.

A kernel takes the table of the terms, the carry with its exponents, and the next site. It finds the tails
of the sites from there on in `tails`, with a row each: their address, their number of rows and their
exponents. It returns the new cores and carries, and why it stopped. A row of `figures` gets a site's residual
and two noises, and a row of `found` the exponents of its carry, or of the last core.
"""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.cores import RIGHT_RANK, SIZE
from rsi._steps.compiled.frames import contiguous, normalised
from rsi._steps.compiled.jit import address_of, copy, empty, epsilon, reals, scale, zeros
from rsi._steps.compiled.kernel import DoubleMatrix, IntegerMatrix, Integers, Matrix, helper, kernel
from rsi._steps.compiled.linear import WORK, array_at
from rsi._steps.compiled.projection import contraction, leading_rows
from rsi._steps.compiled.round_off import sums_of_squares
from rsi._steps.compiled.sketched import basis_of, gather, least_rank, used_columns
from rsi._steps.compiled.terms import PRODUCTS, Table, block_of, in_basis, table_of, work_of
from rsi._steps.compiled.unpivoted_qr import reflect
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.compression import (
    ABOVE_ROUND_OFF,
    FAR_ABOVE,
    LEFT_OUT,
    SPARE,
    Projection,
    SketchRules,
)
from rsi._steps.generic.projection import LOOK_AHEAD
from rsi._typing import HostArray

GO_ON, TOO_FEW_ROWS, FAILED = range(3)


@step
def on_singular_vectors(
    terms: Any, tails: list[Frames], so_far: Projection, max_rank: int, budget: float
) -> None:
    _project(terms, tails, so_far, _on_singular_vectors, max_rank, budget)


@step
def on_sketch(terms: Any, tails: list[Frames], so_far: Projection, rules: SketchRules) -> None:
    if rules.is_named:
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
        block, matrix, _ = _opened(table, carry, exponents, site, tails[site], tails[site, 1], figures, found)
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
        # The rank is likely to be near that of the bond before. More rows are taken only if it is larger.
        rows = min(tails[site, 1], probe + len(carry) + 2 * LOOK_AHEAD)
        block, part, exponent = _opened(table, carry, exponents, site, tails[site], rows, figures, found)
        if site == len(tails) - 1:
            cores.append(_core(part, table, site))
            break
        before = figures[site - 1, 1] if site and figures[site - 1, 1] else noise_before
        floor = ABOVE_ROUND_OFF * math.sqrt(figures[site, 1] ** 2 + before**2)
        limits = max(floor, LEFT_OUT * tolerance), SPARE * (FAR_ABOVE * floor > tolerance)
        columns, residual, is_short = _from_sketch(
            table, site, block, found[site], tails[site], part, exponent, probe, max_ranks[site], limits
        )
        if is_short and can_grow:
            return cores, carries, TOO_FEW_ROWS
        cores.append(_core(columns, table, site))
        carry = in_basis(cores[-1], block) if columns.shape[1] < len(block) else block  # the identity
        exponents, figures[site, 0] = found[site], residual
        carries.append(carry)
        work += work_of(table, site, max(rows, len(carry)))
        if work > WORK:
            break
    return cores, carries, GO_ON


@helper
def _from_sketch(
    table: HostArray,
    site: int,
    block: Any,
    exponents: Any,
    place: Any,
    part: Any,
    exponent: int,
    probe: int,
    max_rank: int,
    limits: Any,
) -> Any:
    """Return the `sketched_basis` of the block times its tails, and whether those have too few rows.

    `part` holds the first rows of that product, with this `exponent`. The others are formed only as needed.
    """
    used = used_columns(part[:probe])
    most = min(max_rank, len(used))
    matrix = empty((min(place[1], probe + most + LOOK_AHEAD), len(used)), block.dtype)
    rows, scalars = min(len(part), len(matrix)), empty(len(matrix), block.dtype)
    gather(part[:rows], used, matrix)
    done: Any = np.int64(0)
    while True:
        reflect(matrix[probe:rows], done, scalars, matrix[:probe])
        done = rows - probe
        rank, residual = least_rank(matrix[:rows], probe, min(most, done), *limits)
        is_short = done - LOOK_AHEAD < rank < most
        if not is_short or rows == len(matrix):
            return basis_of(matrix[probe : probe + rank], scalars, used, len(block)), residual, is_short
        rows = min(len(matrix), rows + rows // 4 + LOOK_AHEAD)
        part, own, _ = _with_tails(table, site, block, exponents, place, probe + done, rows)
        scale(reals(part), own - exponent)
        gather(part, used, matrix[probe + done :])


@helper
def _opened(
    table: HostArray, carry: Any, exponents: Any, site: int, place: Any, rows: int, figures: Any, found: Any
) -> Any:
    """Return the block after `site`, and its product with the first `rows` tails with that one's exponent.

    Fill in the site's rows of `figures` and `found`.
    """
    block = block_of(table, carry, site)
    copy(normalised(block, exponents, table[PRODUCTS], site), found[site])
    matrix, exponent, total = _with_tails(table, site, block, found[site], place, np.int64(0), rows)
    tails = array_at(place[0], (rows, block.shape[1]), block)
    squares, uncertain = sums_of_squares(table, site, carry, exponents, tails, place[2:], exponent)
    if total:
        figures[site, 1] = epsilon(block) * math.sqrt(squares / total)
        figures[site, 2] = epsilon(block) * math.sqrt(uncertain / total)
    if site == table.shape[2] - 1:
        found[site, 0] = exponent
    return block, matrix, exponent


@helper
def _with_tails(table: Any, site: int, block: Any, exponents: Any, place: Any, start: int, stop: int) -> Any:
    """Return the `contraction` of the block after `site` with the rows `start:stop` of its tails."""
    edges = zeros(len(exponents) + 1, np.int64)
    for term in range(len(exponents)):
        edges[term + 1] = edges[term] + table[PRODUCTS, term, site, RIGHT_RANK]
    tails = array_at(place[0], (stop, block.shape[1]), block)
    return contraction(block, exponents, tails[start:], place[2:], edges)


@helper
def _core(columns: HostArray, table: HostArray, site: int) -> HostArray:
    """Return a basis as a core. The last core comes as one row."""
    size, rank = table[PRODUCTS, 0, site, SIZE], 1 if site == table.shape[2] - 1 else columns.shape[1]
    core = empty((columns.size // (size * rank), size, rank), columns.dtype)
    copy(reals(columns), reals(core))
    return core
