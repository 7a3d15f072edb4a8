"""Pivoting for the Frobenius norm.

A pivot row stands in for all the heads that are interpolated from it, and a pivot column for many
tails. An error on it counts that many times, so rows and columns are weighted by the norms of their
interpolating functions before the selector sees them. The weights stay on the host.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download, epsilon, squared_norms, upload
from rsi._base.scaling import max_exponent
from rsi._engine.sweeps.sweep import Select
from rsi._engine.sweeps.tolerances import loosening
from rsi._sources.source import Breadth
from rsi._steps import steps_for
from rsi._typing import Array, HostArray
from rsi.pivoting import QR, PivotSelector, PrrLU


def selecting(
    selector: PivotSelector, rtols: Iterable[float], like: Array, may_loosen: bool = False
) -> Select:
    """Return the selector for one sweep, with a tolerance for each bond in turn.

    If it `may_loosen` them, it does so by what the bond before left out. `QR` and `PrrLU` are spared the
    checks of a user's call.
    """
    method: Callable[[Array, int, float], tuple[Array, Array, float]] = selector.select
    if type(selector) in (QR, PrrLU):
        method = steps_for(like).pivoted_qr if type(selector) is QR else steps_for(like).prrlu
    upcoming, factor = iter(rtols), 1.0
    if not may_loosen:
        return lambda matrix, max_rank: method(matrix, max_rank, next(upcoming))

    def select(matrix: Array, max_rank: int) -> tuple[Array, Array, float]:
        nonlocal factor
        rtol = factor * next(upcoming)
        rows, coefficients, residual = method(matrix, max_rank, rtol)
        factor = loosening(rows.shape[0], residual, rtol)
        return rows, coefficients, residual

    return select


class Columns(NamedTuple):
    """Those of a bond's rows that will be columns on the way back."""

    rows: Array | None  # `None` for all
    weights: HostArray  # one for each of them


class Interpolated(NamedTuple):
    """A bond's weighted matrix, with the number of its pivots and the residual that they left."""

    rank: int = 0
    residual: float = 0.0
    matrix: Array = None


class Weighted:
    """A `Select` that weights each matrix before `select` sees it. It serves one sweep, bond after bond.

    A row takes the weight of the pivot that it extends, so the last pivots' weights are kept between calls.
    `of_columns` has, per bond, weights for the leading columns. Where there are none, all columns are scaled
    to one size, since a sketch distorts the sizes of isolated features.
    """

    columns: list[Columns]  # per bond so far, the rows that it hands on; `breadth` sets their number
    largest: Interpolated  # the bond of largest rank so far

    def __init__(
        self,
        select: Select,
        like: Array,
        breadth: Breadth,
        rng: np.random.Generator,
        of_columns: Sequence[HostArray] = (),
    ) -> None:
        self._select, self._steps, self._breadth, self._rng = select, steps_for(like), breadth, rng
        real = np.float32 if max_exponent(like) == 128 else np.float64
        self._of_pivots = np.ones(1, real)
        self._of_columns = chain(
            (each.astype(real, copy=False) for each in of_columns), repeat(np.ones(0, real))
        )
        # No row weight is so small that its square underflows. No column is scaled down so far that it
        # loses more than a quarter of its digits, in case its weight is wrong.
        self.limits = 2.0 ** -(max_exponent(like) // 4), epsilon(like) ** 0.25
        self.columns, self.largest = [], Interpolated()

    def __call__(self, matrix: Array, max_rank: int) -> tuple[Array, Array, float]:
        """Return the pivots of the weighted `matrix`, coefficients for the plain one, and the residual."""
        matrix, of_rows = self._steps.weighted(matrix, self._of_pivots, next(self._of_columns), *self.limits)
        rows, coefficients, residual = self._select(matrix, max_rank)
        coefficients, self._of_pivots = self._steps.unweighted(coefficients, rows, of_rows)
        self.note(matrix, of_rows, rows, residual)
        return rows, coefficients, residual

    def note(self, matrix: Array, of_rows: HostArray, rows: Array, residual: float) -> None:
        """Add the next bond to `columns` and `largest`, given its weighted matrix, its weights and pivots."""
        rank, (per_pivot, more) = rows.shape[0], self._breadth
        if len(of_rows) <= (count := int(per_pivot * rank) + more):
            self.columns.append(Columns(None, of_rows))
        else:
            norms = np.sqrt(download(squared_norms(matrix)).astype(np.float64))
            self.columns.append(thinned(Columns(None, of_rows), norms, rows, count, self._rng))
        if (rank, residual) >= (self.largest.rank, self.largest.residual):
            self.largest = Interpolated(rank, residual, matrix)


def thinned(
    columns: Columns, norms: HostArray, pivots: Array, count: int, rng: np.random.Generator
) -> Columns:
    """Return `count` of the `columns`, which have these `norms`: the pivots, and others by priority sampling.

    That takes the rows beside a sharp peak for sure and those of a flat function at random, and says how
    many each stands for (Duffield, Lund and Thorup, 2007). Priorities go by the root of a row's norm, so
    that faint rows keep a chance.
    """
    rows, sizes = None if columns.rows is None else download(columns.rows), np.sqrt(norms) + 1e-100
    sizes[download(pivots) if rows is None else np.isin(rows, download(pivots))] = np.inf
    priorities = sizes / (1 - rng.random(len(sizes)))
    order = np.argsort(priorities, kind="stable")[-count - 1 :]
    kept, shares = order[1:], np.maximum(priorities[order[0]] / sizes[order[1:]], 1)
    weights = columns.weights[kept] * np.sqrt(np.minimum(shares, len(sizes)))
    return Columns(upload(kept if rows is None else rows[kept], pivots), weights)
