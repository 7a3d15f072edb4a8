"""The weights of a sweep's matrix, put on before the selector and taken off after it."""

import numpy as np

from rsi._base.arrays import download, namespace, squared_norms, upload
from rsi._base.scaling import divisors, max_exponent, rescaled
from rsi._typing import Array, HostArray


def weighted(
    matrix: Array, parents: HostArray, columns: HostArray, least: float, faintest: float
) -> tuple[Array, HostArray]:
    """Return the matrix with its rows and columns weighted, and the weight of each row.

    Each row inherits the weight in `parents` of the pivot that it extends. It gets at least `least`,
    so that products of weights stay in range.

    `columns` has weights for the leading columns, or for none, and then all are scaled to a peak of 1.
    The weights come from another sweep and may be far off, so none may make the largest entry smaller
    than `faintest`. Any further columns get their mean, unless they would then dwarf the rest.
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
    """Return the matrix with its rows weighted and a peak near 1, and the peak of each column."""
    xp, moved = namespace(matrix), upload(weights, matrix)[:, None]
    bound = 2.0 ** (max_exponent(matrix) // 16)
    with np.errstate(over="ignore"):
        peaks = download(xp.max(xp.abs(result := matrix * moved), axis=0))
    if not 1 / bound < peaks.max() < bound:
        peaks = download(xp.max(xp.abs(result := rescaled(matrix).array * moved), axis=0))
    return result, peaks


def unweighted(coefficients: Array, rows: Array, weights: HostArray) -> tuple[Array, HostArray]:
    """Return the interpolation matrix `(height, rank)` without the rows' `weights`, and the pivots' weights.

    A pivot's new weight is its own times the norm of its column, which counts the rows that it stands for.
    """
    chosen, norms = weights[download(rows)], np.sqrt(download(squared_norms(coefficients, axis=0)))
    both = upload(np.concatenate([chosen, weights]), coefficients)
    return coefficients * (both[: len(chosen)] / both[len(chosen) :, None]), chosen * norms
