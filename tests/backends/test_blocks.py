"""Pivoted QR by blocks, on matrices too large to go to the host, against LAPACK's greedy pivots."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from rsi.backends import _blocks
from rsi.pivoting import QR
from tests.backends.conftest import simulated_place
from tests.backends.matrices import graded, normal, selected
from tests.trains import TYPES


def greedy(matrix):
    """The relative pivots of `geqp3`, and the relative residual after each number of them."""
    upper = scipy.linalg.qr(matrix.T.astype(np.result_type(matrix, float)), mode="r", pivoting=True)[0]
    masses = np.cumsum(np.sum(np.abs(upper) ** 2, axis=1)[::-1])[::-1]
    return np.abs(upper.diagonal() / upper[0, 0]), np.sqrt(np.append(masses, 0) / masses[0])


@pytest.fixture
def gpu():
    with simulated_place(tuned=False) as place:
        yield place


@pytest.mark.usefixtures("jax_x64_too")
def test_every_place(place, dtype):
    if place.xp is np:
        pytest.skip("NumPy has LAPACK")
    matrix = graded((400, 200), dtype, 1e-3)
    result = selected(place, QR(), matrix, 150)
    assert len(result.rows) == 150
    assert result.residual < 1.05 * greedy(matrix)[1][150]


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("smallest", [1e-2, 1e-8, 1e-16])
def test_a_large_rank_takes_few_operations(gpu, smallest):
    matrix = graded((1024, 1024), np.float64, smallest)
    moved = gpu.put(matrix)
    result = QR().select(moved, 700)
    assert len(gpu.xp.operations) <= 150
    assert len(gpu.xp.reads) <= 12
    assert max(np.prod(shape) for shape in gpu.xp.reads) < matrix.size / 6
    rows, coefficients = gpu.fetch(result.rows, np.integer), gpu.fetch(result.matrix, np.float64)
    error = np.linalg.norm(matrix - coefficients @ matrix[rows]) / np.linalg.norm(matrix)
    assert error < 1.1 * greedy(matrix)[1][700]


@pytest.mark.parametrize("dtype", TYPES)
def test_the_tolerance_stops_the_pivots(gpu, dtype):
    matrix, rtol = graded((600, 300), dtype, np.finfo(dtype).eps), float(np.finfo(dtype).eps) ** 0.6
    rank = np.count_nonzero(greedy(matrix)[0] > rtol)
    result = selected(gpu, QR(), matrix, None, rtol)
    assert abs(len(result.rows) - rank) <= 0.03 * rank
    assert result.residual < 2 * rtol


@pytest.mark.parametrize("dtype", TYPES)
def test_round_off_does_not_pass_for_rank(gpu, dtype):
    matrix = graded((500, 60), dtype, 1e-3) @ normal((60, 200), dtype, 1)
    assert len(selected(gpu, QR(), matrix, None, 30 * float(np.finfo(dtype).eps)).rows) == 60


def test_small_rows_behind_many_copies_of_a_large_one(gpu):
    matrix = np.concatenate([np.ones((700, 100)), 1e-9 * normal((5, 100), float)])
    rows = selected(gpu, QR(), matrix, None, 1e-13).rows
    assert sorted(rows) == [0, 700, 701, 702, 703, 704]


@given(
    st.integers(1, 30),
    st.integers(1, 30),
    st.integers(1, 30),
    st.sampled_from(TYPES),
    st.sampled_from([0, 3, 30]),
    st.sampled_from([0.0, 1e-4]),
)
def test_any_shape_with_tiny_blocks(height, width, max_rank, dtype, decades, rtol):
    matrix = (np.geomspace(10.0**-decades, 1, height)[:, None] * normal((height, width), dtype)).astype(dtype)
    with simulated_place(tuned=False) as gpu, pytest.MonkeyPatch.context() as patch:
        patch.setattr(_blocks, "BLOCK", 4)
        patch.setattr(_blocks, "SMALL", 16)
        result = selected(gpu, QR(), matrix, max_rank, rtol)
    assert len(result.rows) <= max_rank
    best = greedy(matrix)[1][min(max_rank, height, width)]
    assert result.residual <= max(10 * best, 6 * rtol, 20 * np.finfo(dtype).eps)
