"""The weights of a sweep's matrix, put on before the selector and taken off after it."""

import numpy as np

from rsi._base.arrays import download, namespace, squared_norms, upload
from rsi._base.scaling import divisors, max_exponent, rescaled
from rsi._typing import Array, HostArray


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
