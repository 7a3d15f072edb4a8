"""Pivoting for the Frobenius norm.

A pivot row stands in for all the heads that are interpolated from it, and a pivot column for many
tails. An error on it counts that many times, so rows and columns are weighted by the norms of their
interpolating functions before the selector sees them.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import (
    backend_of,
    download,
    dtype_like,
    epsilon,
    kernels_of,
    namespace,
    ones,
    squared_norms,
    upload,
)
from rsi._base.scaling import divisors, max_exponent, rescaled
from rsi._engine.sweep import Select
from rsi._sources.source import Breadth
from rsi._typing import Array
from rsi.pivoting import QR, PivotSelector, PrrLU


def selecting(selector: PivotSelector, rtol: float, like: Array) -> Select:
    """The compiled selectors take any finite matrix, so they are spared the checks of a user's call."""
    if type(selector) in (QR, PrrLU) and kernels_of(like):
        method = backend_of(like).pivoted_qr if type(selector) is QR else backend_of(like).prrlu
        return lambda matrix, max_rank: method(matrix, max_rank, rtol)
    return lambda matrix, max_rank: selector.select(matrix, max_rank, rtol)


class Columns(NamedTuple):
    """Those of a bond's rows that will be columns on the way back."""

    rows: Array | None  # `None` for all
    weights: Array


class Weighted:
    """`select` for one sweep, carrying the weights from each bond to the next.

    `of_columns` has, per bond, weights for the leading columns. Where there are none, all columns
    get an equal say: a sketch distorts the sizes of isolated features.
    """

    def __init__(
        self,
        select: Select,
        like: Array,
        breadth: Breadth,
        rng: np.random.Generator,
        of_columns: Sequence[Array] = (),
    ) -> None:
        self._select, self._breadth, self._rng, self._of_columns = select, breadth, rng, iter(of_columns)
        self._parents = ones((1,), like, dtype_like(like, complex=False))
        self._none = self._parents[:0]
        self._limits = 2.0 ** -(max_exponent(like) // 4), epsilon(like) ** 0.25
        kernels = kernels_of(like)
        self._on: Callable[..., tuple[Array, Array]] = kernels.weighted if kernels else weighted
        self._off: Callable[..., tuple[Array, Array]] = kernels.unweighted if kernels else unweighted
        self.columns: list[Columns] = []

    def __call__(self, matrix: Array, max_rank: int) -> tuple[Array, Array, float]:
        matrix, weights = self._on(matrix, self._parents, next(self._of_columns, self._none), *self._limits)
        rows, coefficients, residual = self._select(matrix, max_rank)
        coefficients, self._parents = self._off(coefficients, rows, weights)
        count = self._breadth[0] * rows.shape[0] + self._breadth[1]
        is_few = weights.shape[0] <= count
        self.columns.append(
            Columns(None, weights) if is_few else _sampled(matrix, weights, rows, count, self._rng)
        )
        return rows, coefficients, residual


def _sampled(matrix: Array, weights: Array, pivots: Array, count: int, rng: np.random.Generator) -> Columns:
    """The pivots, and other rows by priority sampling (Duffield, Lund and Thorup, 2007).

    That takes the rows beside a sharp peak for sure and those of a flat function at random, and says
    how many each stands for.
    """
    sizes = download(squared_norms(matrix)).astype(np.float64) ** 0.25 + 1e-100
    sizes[download(pivots)] = np.inf
    priorities = sizes / (1 - rng.random(len(sizes)))
    order = np.argsort(priorities, kind="stable")[-count - 1 :]
    rows, shares = upload(order[1:], matrix), np.maximum(priorities[order[0]] / sizes[order[1:]], 1)
    return Columns(
        rows, namespace(matrix).take(weights, rows) * upload(np.sqrt(np.minimum(shares, len(sizes))), matrix)
    )


def weighted(
    matrix: Array, parents: Array, columns: Array, least: float, faintest: float
) -> tuple[Array, Array]:
    """The matrix with its weights, and those of the rows.

    Each row inherits the weight of the pivot that it extends, or `least`, which keeps products in
    range. Column weights come from another sweep and may be far off, so none may make a large entry
    smaller than `faintest`. Columns beyond them get their mean, unless they would then dwarf the rest.
    """
    xp, (height, width), known = namespace(matrix), matrix.shape, columns.shape[0]
    parents = xp.maximum(parents / xp.max(parents), xp.full_like(parents, least))
    rows = xp.reshape(
        xp.broadcast_to(parents[:, None], (parents.shape[0], height // parents.shape[0])), (-1,)
    )
    matrix = rescaled(matrix).array * rows[:, None]
    peaks = xp.max(xp.abs(matrix), axis=0)
    factors = 1 / divisors(peaks)
    if known and (weightiest := float(xp.max(peaks[:known] * columns))) > least**2:
        extra = xp.minimum(factors[known:], xp.mean(columns) / weightiest) if known < width else columns[:0]
        factors = xp.maximum(xp.concat([columns / weightiest, extra]), faintest / xp.max(peaks))
    return matrix * factors, rows


def unweighted(coefficients: Array, rows: Array, weights: Array) -> tuple[Array, Array]:
    """The interpolation matrix of the plain rows, and the weights of its pivots."""
    xp = namespace(coefficients)
    chosen = xp.take(weights, rows)
    return coefficients * (chosen / weights[:, None]), chosen * xp.sqrt(squared_norms(coefficients, axis=0))
