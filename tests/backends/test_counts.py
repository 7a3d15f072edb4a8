"""A device gets few operations, and no SVD where nothing is cut. asv also counts at rank 512."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.backends.conftest import simulated_place
from tests.backends.matrices import graded
from tests.backends.simulator import counted_product, counts_per_site
from tests.trains import dense, relative_error


def decaying_pair(rank, sites):
    trains = (TensorTrain.random((2,) * sites, rank, rng=seed) for seed in range(2))
    return [
        TensorTrain([core * len(core) ** 0.5 / np.arange(1, core.shape[2] + 1) for core in train.cores])
        for train in trains
    ]


@pytest.mark.parametrize("tuned", [False, True], ids=["generic", "cupy"])
def test_a_full_site_of_rank_64(tuned):
    operations, waits = counts_per_site(lambda sites: decaying_pair(64, sites), 64, tuned)
    assert 100 < operations <= 250
    assert 0 < waits <= 40


def test_blocked_pivots_are_as_accurate_as_numpys():
    trains = decaying_pair(160, 20)
    exact = trains[0].to_dense() * trains[1].to_dense()
    result, report, _ = counted_product(trains, tuned=False, max_rank=160, rng=0)
    expected = rsi.hadamard(*trains, max_rank=160, rng=0)
    assert report.method == "refined"
    assert relative_error(result.to_dense(), exact) < 1.05 * relative_error(expected.to_dense(), exact)


@pytest.mark.parametrize("shape", [(300, 240), (240, 300), (20, 30)])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("smallest", [1e-1, 1e-9])
def test_no_svd_where_nothing_is_cut(shape, dtype, smallest):
    matrix = graded(shape, dtype, smallest)
    with simulated_place(tuned=False) as gpu:
        result = gpu.fetch(TensorTrain.from_dense(gpu.put(matrix), rtol=1e-13), dtype)
    assert "svd" not in gpu.xp.operations
    assert result.ranks[1] == min(shape)
    assert relative_error(dense(result), matrix) < 1e-14


@pytest.mark.parametrize("shape", [(300, 240), (240, 300)])
@pytest.mark.parametrize("last", [0.0, 1e-200, 1e-14])
def test_one_direction_that_can_be_cut_is(shape, last):
    matrix = np.eye(*shape)
    matrix[239, 239] = last
    with simulated_place(tuned=False) as gpu:
        assert TensorTrain.from_dense(gpu.put(matrix), rtol=1e-13).ranks[1] == 239
