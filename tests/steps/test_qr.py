"""The three compiled forms of pivoted QR, which the size of a matrix otherwise chooses between."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg

from rsi._steps.compiled import gram_qr, qr
from tests.test_pivoting import graded
from tests.trains import TYPES

FORMS = {
    "gram-schmidt": qr.pivoted_qr,
    "lazy": partial(gram_qr.pivoted_qr, is_lazy=True),
    "blocked": partial(gram_qr.pivoted_qr, is_lazy=False),
}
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
