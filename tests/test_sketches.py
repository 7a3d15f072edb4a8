import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.sketches import BlockTT, Gaussian, Pivoted, Sampled
from rsi.testing import check_sketch
from tests import trains

SKETCHES = [
    Gaussian(),
    Gaussian(oversampling=0),
    Gaussian(size=9),
    Pivoted(),
    *(BlockTT(rank, orthogonal) for rank in (1, 3, None) for orthogonal in (False, True)),
    *(Sampled(by) for by in ("weight", "uniform", "both")),
]


def as_matrix(sketch, train, columns, seed=0):
    """The sketch of all sites, with a row per index."""
    draws, tail = sketch.draw([train], columns, np.random.default_rng(seed)), np.ones((1, 1))
    for draw, size in zip(draws[::-1], train.shape[::-1], strict=True):
        tail = sketch.apply(
            draw, np.einsum("st,ik->sitk", np.eye(size), tail).reshape(-1, size, tail.shape[1])
        )
    return tail


@pytest.mark.parametrize("sketch", SKETCHES, ids=repr)
def test_contract(sketch):
    check_sketch(sketch)


@pytest.mark.parametrize(
    ("sketch", "columns", "rank"),
    [
        (Gaussian(), 14, 1),
        (Gaussian(size=3), 3, 1),
        (BlockTT(1), 14, 1),
        (BlockTT(4, oversampling=3), 8, 4),
        (BlockTT(None, size=6), 6, 6),
        (Sampled(size=5), 5, 1),
    ],
    ids=repr,
)
def test_size_and_rank_of_the_columns(sketch, columns, rank):
    matrix = as_matrix(sketch, TensorTrain.random((3,) * 4, 2, rng=0), 4)
    assert matrix.shape == (81, columns)
    assert {np.linalg.matrix_rank(column.reshape(9, 9)) for column in matrix.T} == {rank}


def test_orthogonal_train_has_orthonormal_columns():
    matrix = as_matrix(BlockTT(None, orthogonal=True, size=4), TensorTrain.random((2, 3, 4), 2, rng=0), 4)
    assert np.allclose(matrix.T @ matrix, np.eye(4))


@pytest.mark.parametrize("by", ["weight", "uniform", "both"])
def test_sampled_columns_are_distinct_entries(by):
    matrix = as_matrix(Sampled(by, size=20), TensorTrain.random((2,) * 6, 2, rng=0), 1)
    assert set(matrix.ravel()) == {0, 1}
    assert np.array_equal(matrix.T @ matrix, np.eye(20))


def test_only_weighted_samples_follow_the_train():
    train = trains.sparse([[1, 0] * 5], [1.0], (2,) * 10)
    hits = {
        by: sum(as_matrix(Sampled(by, size=4), train, 1, seed)[0b1010101010].sum() for seed in range(10))
        for by in ("weight", "uniform")
    }
    assert hits["weight"] == 10
    assert hits["uniform"] <= 2


@pytest.mark.parametrize("rank", [10, 15])
def test_one_sampled_pass_is_near_the_svd_on_the_oscillatory_pair(rank):
    pair = trains.paper_pair("oscillatory")
    exact = trains.kronecker(*pair)
    best = trains.train_error(trains.svd_rounded(exact, max_rank=rank), exact)
    for seed in range(5):
        result = rsi.hadamard(*pair, max_rank=rank, refine=False, sketch="sampled", rng=seed)
        assert trains.train_error(result, exact) <= 8 * best


def test_samples_that_lack_a_tail_are_reported():
    """Before a bond of rank 1, rank 16 needs all 16 values of two sites, and 46 samples often lack one."""
    pair = [TensorTrain.random((4,) * 6, (1, 4, 4, 4, 1, 4, 1), rng=seed) for seed in (0, 1)]
    exact, short = trains.dense(pair[0]) * trains.dense(pair[1]), 0
    options = {"refine": False, "sketch": "sampled", "open_sites": 1}
    for seed in range(10):
        result, report = rsi.hadamard(*pair, max_rank=16, rng=seed, return_report=True, **options)
        error = trains.relative_error(trains.dense(result), exact)
        if error > 1e-10:
            short += 1
            assert result.ranks[2] < 16
            assert report.stop_reason == "sketch"
            assert 1 / 3 <= report.error_estimate / error <= 3
        to_tolerance = rsi.hadamard(*pair, rtol=1e-10, rng=seed, **options)
        assert trains.relative_error(trains.dense(to_tolerance), exact) <= 1e-10
    assert short


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gaussian(oversampling=-1), "oversampling"),
        (lambda: Gaussian(size=0), "size"),
        (lambda: Gaussian(size=4, oversampling=2), "give one"),
        (lambda: BlockTT(rank=0), "rank"),
        (lambda: Sampled(by="size"), "uniform"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(ValueError, match=message):
        make()
