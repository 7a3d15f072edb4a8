"""The pass on pivoted tails, and the estimate of a single pass."""

from functools import cache

import numpy as np
import pytest

import rsi
from tests import trains
from tests.trains import decaying, dense, kronecker, relative_error, svd_rounded, train_error

PIVOTED = {"refine": False, "sketch": "pivoted", "pivot": "qr"}
CASES = {
    "oscillatory": (lambda: trains.paper_pair("oscillatory"), 15),
    "random": (lambda: [decaying((2,) * 30, 12, rng=seed) for seed in (0, 1)], 24),
    "complex": (lambda: [decaying((3,) * 12, 8, dtype=complex, rng=seed) for seed in (0, 1)], 16),
    "three factors": (lambda: [decaying((2,) * 20, 5, rng=seed) for seed in range(3)], 16),
    "large sites": (lambda: [decaying((24,) * 5, 8, power=2, rng=seed) for seed in (0, 1)], 16),
    "heisenberg": (lambda: [trains.heisenberg(10, 20)] * 2, 25),
}


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("name", CASES)
def test_pivoted_tails_come_within_three_times_the_svd(name, request):
    if name == "heisenberg":
        request.getfixturevalue("data")
    make, rank = CASES[name]
    exact = kronecker(*(factors := make()))
    results = [rsi.hadamard(*factors, max_rank=rank, rng=seed, **PIVOTED) for seed in range(5)]
    assert max(max(result.ranks) for result in results) == rank
    best = train_error(svd_rounded(exact, max_rank=rank), exact)
    assert np.median([train_error(result, exact) for result in results]) <= 3 * best


@pytest.mark.parametrize("seed", range(3))
def test_pivoted_tails_find_sparse_features(seed):
    rng = np.random.default_rng(seed)
    needles = trains.sparse(rng.integers(0, 2, (6, 60)), np.arange(1.0, 7), (2,) * 60)
    for pair in (needles, decaying((2,) * 60, 3, rng=rng)), (trains.fixed_magnetisation(60, 2, rng),) * 2:
        assert train_error(rsi.hadamard(*pair, max_rank=18, rng=seed, **PIVOTED), kronecker(*pair)) < 1e-10


def test_pivoted_tails_grow_to_a_tolerance():
    pair = CASES["random"][0]()
    result, report = rsi.hadamard(*pair, rtol=1e-4, rng=0, return_report=True, **PIVOTED)
    assert train_error(result, kronecker(*pair)) <= 1e-4
    assert (report.method, report.sketch) == ("single pass", rsi.sketches.Pivoted())


def test_pivoted_tails_show_a_map_true_entries():
    train = trains.quantics(trains.gaussian(0.4, 0.15), 14) + 1
    result = rsi.elementwise(np.log, train, max_rank=20, rng=0, **PIVOTED)
    assert relative_error(dense(result), np.log(dense(train))) < 1e-9


def test_refinement_treats_pivoted_as_gaussian():
    pair = CASES["random"][0]()
    first, second = (rsi.hadamard(*pair, max_rank=8, sketch=name, rng=0) for name in ("pivoted", "gaussian"))
    assert all(map(np.array_equal, first.cores, second.cores))


@cache
def long_pair():
    tiny = [decaying((2,) * 200, 6, power=2, rng=seed) for seed in (0, 1)]
    pair = [rsi.TensorTrain([3 * core for core in train.cores]) for train in tiny]  # norms stay in range
    return pair, kronecker(*pair)


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("rank", [12, 24])
@pytest.mark.parametrize("options", [{"refine": False}, PIVOTED], ids=["paper", "pivoted"])
def test_the_estimate_is_within_a_factor_of_two_on_200_sites(options, rank):
    pair, exact = long_pair()
    for seed in range(3):
        result, report = rsi.hadamard(*pair, max_rank=rank, rng=seed, return_report=True, **options)
        assert 1 / 2 <= report.error_estimate / train_error(result, exact) <= 2
