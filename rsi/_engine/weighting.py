"""Pivoting for the Frobenius norm.

A pivot row stands in for all the heads that are interpolated from it, and a pivot column for many
tails. An error on it counts that many times, so rows and columns are weighted by the norms of their
interpolating functions before the selector sees them. The weights stay on the host.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import backend_of, download, epsilon, kernels_of, namespace, squared_norms, upload
from rsi._base.scaling import divisors, max_exponent, rescaled
from rsi._engine.sweep import Select
from rsi._sources.source import Breadth
from rsi._typing import Array, HostArray
from rsi.pivoting import QR, PivotSelector, PrrLU
from rsi.pivoting._protocol import scaled_selection


def selecting(selector: PivotSelector, rtol: float, like: Array) -> Select:
    """The backend's own selectors are spared the checks of a user's call, and compiled ones the scaling."""
    method: Callable[[Array, int, float], tuple[Array, Array, float]] = selector.select
    if type(selector) in (QR, PrrLU):
        method = backend_of(like).pivoted_qr if type(selector) is QR else backend_of(like).prrlu
        method = method if kernels_of(like) else partial(scaled_selection, method)
    return lambda matrix, max_rank: method(matrix, max_rank, rtol)


class Columns(NamedTuple):
    """Those of a bond's rows that will be columns on the way back."""

    rows: Array | None  # `None` for all
    weights: HostArray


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
        of_columns: Sequence[HostArray] = (),
    ) -> None:
        self._select, self._breadth, self._rng = select, breadth, rng
        self._parents = np.ones(1, np.float32 if max_exponent(like) == 128 else np.float64)
        self._of_columns = iter([each.astype(self._parents.dtype, copy=False) for each in of_columns])
        self._none = self._parents[:0]
        self._limits = 2.0 ** -(max_exponent(like) // 4), epsilon(like) ** 0.25
        kernels = kernels_of(like)
        self._on: Callable[..., tuple[Array, HostArray]] = kernels.weighted if kernels else weighted
        self._off: Callable[..., tuple[Array, HostArray]] = kernels.unweighted if kernels else unweighted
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


def _sampled(
    matrix: Array, weights: HostArray, pivots: Array, count: int, rng: np.random.Generator
) -> Columns:
    """The pivots, and other rows by priority sampling (Duffield, Lund and Thorup, 2007).

    That takes the rows beside a sharp peak for sure and those of a flat function at random, and says
    how many each stands for.
    """
    sizes = download(squared_norms(matrix)).astype(np.float64) ** 0.25 + 1e-100
    sizes[download(pivots)] = np.inf
    priorities = sizes / (1 - rng.random(len(sizes)))
    order = np.argsort(priorities, kind="stable")[-count - 1 :]
    rows, shares = upload(order[1:], matrix), np.maximum(priorities[order[0]] / sizes[order[1:]], 1)
    return Columns(rows, weights[order[1:]] * np.sqrt(np.minimum(shares, len(sizes))))


def weighted(
    matrix: Array, parents: HostArray, columns: HostArray, least: float, faintest: float
) -> tuple[Array, HostArray]:
    """The matrix with its weights, and those of the rows.

    Each row inherits the weight of the pivot that it extends, or `least`, which keeps products in
    range. Column weights come from another sweep and may be far off, so none may make a large entry
    smaller than `faintest`. Columns beyond them get their mean, unless they would then dwarf the rest.
    """
    known = len(columns)
    rows = np.maximum(parents / parents.max(), least).repeat(matrix.shape[0] // len(parents))
    matrix, peaks = _with_row_weights(matrix, rows)
    factors = 1 / divisors(peaks)
    if known and (weightiest := (peaks[:known] * columns).max()) > least**2:
        extra = np.minimum(factors[known:], columns.mean() / weightiest)
        factors = np.maximum(np.concatenate([columns / weightiest, extra]), faintest / peaks.max())
    return matrix * upload(factors, matrix), rows


def _with_row_weights(matrix: Array, weights: HostArray) -> tuple[Array, HostArray]:
    """On a moderate scale, and with the peak of each column."""
    xp, moved = namespace(matrix), upload(weights, matrix)[:, None]
    bound = 2.0 ** (max_exponent(matrix) // 16)
    with np.errstate(over="ignore"):
        peaks = download(xp.max(xp.abs(result := matrix * moved), axis=0))
    if not 1 / bound < peaks.max() < bound:
        peaks = download(xp.max(xp.abs(result := rescaled(matrix).array * moved), axis=0))
    return result, peaks


def unweighted(coefficients: Array, rows: Array, weights: HostArray) -> tuple[Array, HostArray]:
    """The interpolation matrix of the plain rows, and the weights of its pivots."""
    chosen, norms = weights[download(rows)], np.sqrt(download(squared_norms(coefficients, axis=0)))
    both = upload(np.concatenate([chosen, weights]), coefficients)
    return coefficients * (both[: len(chosen)] / both[len(chosen) :, None]), chosen * norms
