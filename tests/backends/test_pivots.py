"""Every backend picks the pivots that the tuned CPU code picks."""

import numpy as np
import pytest

from rsi.pivoting import MaxVol, PrrLU
from tests.backends.matrices import SELECTORS, assert_matches_the_cpu, graded, normal, selected

SHAPE = (14, 9)


@pytest.fixture(params=SELECTORS)
def selector(request):
    return SELECTORS[request.param]


@pytest.mark.parametrize("max_rank", [1, 5, None])
def test_well_separated_pivots(place, dtype, selector, max_rank):
    result = assert_matches_the_cpu(place, selector, normal(SHAPE, dtype), max_rank)
    assert len(result.rows) == (max_rank or 9)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.usefixtures("jax_x64_too")
def test_scales_whose_squares_leave_the_range(place, dtype, selector, sign):
    scale = (1e200 if np.finfo(dtype).bits == 64 else 1e30) ** sign
    assert_matches_the_cpu(place, selector, normal(SHAPE, dtype) * scale, 5)


@pytest.mark.usefixtures("jax_x64_too")
def test_an_ill_conditioned_matrix(place, dtype, selector):
    eps = float(np.finfo(dtype).eps)
    matrix, rtol = graded(SHAPE, dtype, eps), eps**0.7
    assert 5 <= len(assert_matches_the_cpu(place, selector, matrix, None, rtol, 1 / rtol).rows) <= 7
    # Past the tolerance the pivots are round-off and may differ, but they must do no harm.
    assert selected(place, selector, matrix).residual < 20 * eps


def test_a_zero_matrix(place, dtype, selector):
    assert assert_matches_the_cpu(place, selector, np.zeros(SHAPE, dtype)).residual == 0


def test_a_matrix_that_runs_out_of_pivots(place, dtype, selector):
    matrix = np.zeros(SHAPE, dtype)
    matrix[[3, 11, 6, 7, 8], [8, 0, 2, 2, 2]] = 4, -2, 0.25, 1, 0.5
    assert assert_matches_the_cpu(place, selector, matrix).rows.tolist() == [3, 11, 7]


def test_ties_go_to_the_first_row(place, dtype, selector):
    assert selected(place, selector, np.ones(SHAPE, dtype), rtol=1e-4).rows.tolist() == [0]


def test_maxvol_swaps_rows(place, dtype):
    # The multipliers of LU are below 1 here, but those of the interpolation grow geometrically.
    matrix = (np.eye(*SHAPE) - 0.9 * np.tri(*SHAPE, k=-1)) * 0.4 ** np.arange(SHAPE[1])
    matrix = (matrix * (1 + 0.01 * normal(SHAPE, dtype))).astype(dtype)
    assert np.abs(PrrLU().select(matrix).matrix).max() > 100
    rows, coefficients, _ = MaxVol().select(place.put(matrix))
    assert np.abs(place.fetch(coefficients, dtype)).max() <= 1.01
    np.testing.assert_array_equal(place.fetch(rows, np.integer), MaxVol().select(matrix).rows)
