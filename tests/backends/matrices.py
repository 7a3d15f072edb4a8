"""Matrices to pivot on, and what any interpolation of them must satisfy."""

import numpy as np

from rsi.pivoting import QR, Interpolation, MaxVol, PrrLU

SELECTORS = {"prrlu": PrrLU(), "qr": QR(), "maxvol": MaxVol()}


def normal(shape, dtype, seed=0):
    real, imag = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imag if np.dtype(dtype).kind == "c" else real).astype(dtype)


def graded(shape, dtype, smallest):
    """Singular values that fall geometrically from 1 to `smallest`."""
    rank = min(shape)
    left, right = (np.linalg.qr(normal((size, rank), dtype, seed))[0] for seed, size in enumerate(shape))
    return ((left * np.geomspace(1, smallest, rank)) @ right.T).astype(dtype)


def selected(place, selector, matrix, max_rank=None, rtol=0.0):
    """The interpolation made in `place`, checked and brought to the host."""
    moved, dtype = place.put(matrix), matrix.dtype.type
    rows, coefficients, residual = selector.select(moved, max_rank, rtol)
    rows, coefficients = place.fetch(rows, np.integer), place.fetch(coefficients, dtype)
    np.testing.assert_array_equal(place.fetch(moved, dtype), matrix)
    np.testing.assert_array_equal(coefficients[rows], np.eye(len(rows)))
    if matrix.any():
        unit = matrix.astype(complex) / np.abs(matrix).max()
        true = np.linalg.norm(unit - coefficients @ unit[rows]) / np.linalg.norm(unit)
        assert abs(residual - true) < 20 * np.finfo(dtype).eps
    if isinstance(selector, MaxVol):
        assert np.abs(coefficients).max() <= 1 + selector.delta + 20 * np.finfo(dtype).eps
    return Interpolation(rows, coefficients, residual)


def assert_matches_the_cpu(place, selector, matrix, max_rank=None, rtol=0.0, condition=1.0):
    """`condition` is the ratio of the first pivot to the last, by which round-off may grow."""
    result, expected = (
        selected(place, selector, matrix, max_rank, rtol),
        selector.select(matrix, max_rank, rtol),
    )
    np.testing.assert_array_equal(result.rows, expected.rows)
    assert np.abs(result.matrix - expected.matrix).max() < 200 * condition * np.finfo(matrix.dtype).eps
    return result
