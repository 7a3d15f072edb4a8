from collections import Counter
from itertools import permutations

import array_api_strict
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from rsi.pivoting import QR, MaxVol, PrrLU, RandomQR
from rsi.testing import check_pivot_selector
from rsi.testing.strategies import matrices
from tests.trains import TYPES


class SeededQR(RandomQR):
    def select(self, *arguments, rng=0, **keywords):
        return super().select(*arguments, rng=rng, **keywords)


GREEDY = [PrrLU(), QR(), MaxVol(), MaxVol(delta=1e-30)]
every_selector = pytest.mark.parametrize("selector", [*GREEDY, SeededQR()], ids=repr)


def graded(shape, digits, dtype, seed=0):
    rng, rank = np.random.default_rng(seed), min(shape)
    unit = [1, 1j if np.dtype(dtype).kind == "c" else 0]
    left, right = (np.linalg.qr(rng.standard_normal((size, rank, 2)) @ unit)[0] for size in shape)
    return ((left * np.logspace(0, -digits, rank)) @ right.T).astype(dtype)


@every_selector
def test_contract(selector):
    check_pivot_selector(selector)


@every_selector
@given(matrices(), st.integers(1, 45))
def test_identity_and_error_bound(selector, matrix, max_rank):
    rows, coefficients, residual = selector.select(matrix, max_rank)
    assert len(set(rows)) == len(rows) <= max_rank
    assert coefficients.dtype == matrix.dtype
    assert np.array_equal(coefficients[rows], np.eye(len(rows)))

    values, eps = np.append(np.linalg.svd(matrix, compute_uv=False), 0), float(np.finfo(matrix.dtype).eps)
    rest = matrix - coefficients @ matrix[rows]
    # The bound for rows and columns of locally maximal volume, which greedy pivots meet in practice.
    growth = np.sqrt(np.prod([1 + len(rows) * (size - len(rows)) for size in matrix.shape]))
    assert np.linalg.norm(rest, 2) <= growth * values[len(rows)] + 100 * eps
    assert residual == pytest.approx(np.linalg.norm(rest) / np.linalg.norm(matrix), rel=1e-2, abs=100 * eps)


@given(matrices(), st.integers(1, 45), st.sampled_from([1e-3, 0.01, 0.5]))
def test_maxvol_bounds_its_coefficients(matrix, max_rank, delta):
    assert np.abs(MaxVol(delta).select(matrix, max_rank).matrix).max() <= (1 + delta) * (1 + 1e-6)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(30, 20), (20, 30), (130, 100), (100, 260), (500, 40)], ids=str)
@pytest.mark.parametrize("digits", [1, 7, 12])
def test_qr_agrees_with_scipy(dtype, shape, digits):
    matrix, rank = graded(shape, digits, dtype), min(shape) * 3 // 4
    order = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)[1][:rank]
    rows, coefficients, residual = QR().select(matrix, rank)
    assert np.array_equal(rows, order)
    best = matrix - np.linalg.lstsq(matrix[rows].T, matrix.T, rcond=0)[0].T @ matrix[rows]
    for error in np.linalg.norm(matrix - coefficients @ matrix[rows]), residual * np.linalg.norm(matrix):
        assert error == pytest.approx(np.linalg.norm(best), rel=1e-3)


@pytest.mark.parametrize("dtype", [float, complex])
def test_prrlu_agrees_with_textbook_elimination(dtype):
    matrix = graded((70, 45), 6, dtype)
    rest, expected = matrix, []
    for _ in range(40):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        rest = rest - np.outer(rest[:, column], rest[row]) / rest[row, column]
        expected.append(row)
    assert PrrLU().select(matrix, 40).rows.tolist() == expected


def test_random_qr_has_the_law_of_pivots_drawn_one_at_a_time():
    matrix, draws, rng = graded((4, 3), 0.7, complex), 3000, np.random.default_rng(0)
    counts = Counter(tuple(RandomQR().select(matrix, 3, rng=rng).rows) for _ in range(draws))
    expected = {}
    for rows in permutations(range(4), 3):
        rest, expected[rows] = matrix, draws
        for row in rows:
            expected[rows] *= (np.linalg.norm(rest[row]) / np.linalg.norm(rest)) ** 2
            rest = rest - np.outer(rest @ rest[row].conj(), rest[row]) / np.linalg.norm(rest[row]) ** 2
    assert scipy.stats.chisquare([counts[rows] for rows in expected], [*expected.values()]).pvalue > 1e-3


@pytest.mark.parametrize("dtype", [float, complex])
def test_random_qr_fits_by_least_squares_in_any_library(dtype):
    matrix = graded((150, 120), 8, dtype)
    rows, coefficients, _ = RandomQR().select(matrix, 90, rng=1)
    best = np.linalg.lstsq(matrix[rows].T, matrix.T, rcond=0)[0].T
    assert np.allclose(coefficients, best, atol=1e-6)
    strict = RandomQR().select(array_api_strict.asarray(matrix), 90, rng=1)
    assert np.array_equal(np.from_dlpack(strict.rows), rows)


@every_selector
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("rank", [1, 17, 120])
def test_large_matrices_reveal_their_rank_to_round_off(selector, dtype, rank):
    eps = np.finfo(dtype).eps
    matrix = graded((200, rank), -np.log10(eps) * 0.6, dtype) @ graded((rank, 150), 0, dtype, seed=1)
    rows, coefficients, residual = selector.select(matrix, rtol=200 * eps)
    assert len(rows) == rank
    assert (
        max(residual, np.linalg.norm(matrix - coefficients @ matrix[rows]) / np.linalg.norm(matrix))
        < 200 * eps
    )


@every_selector
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_tolerance_is_relative(selector, scale):
    matrix = graded((120, 100), 12, float)
    assert np.array_equal(
        selector.select(matrix * scale, rtol=1e-6).rows, selector.select(matrix, rtol=1e-6).rows
    )


@every_selector
def test_bad_input(selector):
    with pytest.raises(ValueError, match="NaN"):
        selector.select(np.array([[1, np.nan]]))
    with pytest.raises(ValueError, match="2 axes"):
        selector.select(np.ones(3))
    with pytest.raises(ValueError, match="max_rank"):
        selector.select(np.ones((3, 3)), 0)
    with pytest.raises(ValueError, match="delta"):
        MaxVol(delta=0)
