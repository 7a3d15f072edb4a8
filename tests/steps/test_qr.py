"""The two compiled forms of pivoted QR, which the size of a matrix otherwise chooses between."""

import numpy as np
import pytest
import scipy.linalg

from rsi._steps.compiled import gram_qr, qr
from tests.test_pivoting import graded
from tests.trains import TYPES

FORMS = {"reflections": qr.pivoted_qr, "gram": gram_qr.pivoted_qr}
pytestmark = pytest.mark.parametrize("select", FORMS.values(), ids=FORMS)


def true_residual(matrix, rows, coefficients):
    return np.linalg.norm(matrix - coefficients @ matrix[rows]) / np.linalg.norm(matrix)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(130, 99), (60, 161), (300, 30)], ids=str)
@pytest.mark.parametrize("digits", [1, 7, 14])
def test_the_pivots_are_lapacks(select, dtype, shape, digits):
    matrix, rank = graded(shape, digits, dtype), min(shape) * 3 // 4
    upper, order = scipy.linalg.qr(matrix.T, mode="r", pivoting=True)
    rows, coefficients, residual = select(matrix, rank, 0.0)
    assert np.array_equal(rows, order[:rank])
    best = np.linalg.norm(upper[rank:, rank:]) / np.linalg.norm(upper)
    assert (residual, true_residual(matrix, rows, coefficients)) == pytest.approx((best, best), rel=1e-2)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("rank", [1, 17, 70], ids=["one", "some", "every column"])
@pytest.mark.parametrize("depth", [0.1, 0.42, 0.6])
@pytest.mark.parametrize("is_capped", [False, True])
def test_an_exact_rank_is_fitted_to_round_off(select, dtype, rank, depth, is_capped):
    """`depth` is the share of the type's digits that the singular values span."""
    eps = float(np.finfo(dtype).eps)
    matrix = graded((150, rank), -np.log10(eps) * depth, dtype) @ graded((rank, 70), 0, dtype, seed=1)
    rows, coefficients, residual = select(matrix, rank if is_capped else 70, 200 * eps)
    assert len(rows) == rank
    assert max(residual, true_residual(matrix, rows, coefficients)) < 200 * eps


@pytest.mark.parametrize("dtype", TYPES)
def test_every_small_shape(select, dtype):
    """Rows are worked on in strips of up to 32, so each remainder is a case of its own."""
    for height in range(1, 70):
        for width in 1, 2, 9, 40:
            matrix, rank = graded((height, width), 2, dtype, seed=height), -(-min(height, width) * 2 // 3)
            rows, coefficients, residual = select(matrix, rank, 0.0)
            best = np.linalg.lstsq(matrix[rows].T, matrix.T)[0].T
            assert len(set(rows)) == rank
            assert np.allclose(coefficients, best, atol=1e4 * np.finfo(dtype).eps)
            assert residual == pytest.approx(
                true_residual(matrix, rows, best), abs=1e3 * float(np.finfo(dtype).eps)
            )


@pytest.mark.parametrize("dtype", TYPES)
def test_rows_whose_squares_underflow_give_no_infinity(select, dtype):
    sizes = np.geomspace(1, np.finfo(dtype).smallest_subnormal, 60, dtype=np.finfo(dtype).dtype)
    matrix = graded((60, 70), 0, dtype) * sizes[:, None]
    rows, coefficients, residual = select(matrix, 60, 0.0)
    assert max(residual, true_residual(matrix, rows, coefficients)) < 100 * np.finfo(dtype).eps
