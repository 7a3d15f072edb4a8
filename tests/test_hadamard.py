import io
import math
import random
import sys

import array_api_strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi import TensorTrain
from rsi._base import progress as _progress
from rsi._sources.product import Product
from rsi.baselines import direct, tci
from tests import trains
from tests.strategies import train_lists
from tests.trains import decaying, dense, kronecker, relative_error, train_error

A, B = (decaying((2, 3) * 5, 6, power=2, rng=seed) for seed in (0, 1))
MODES = {
    "default": {"max_rank": 64},
    "refined": {"max_rank": 64, "sketch": "gaussian"},
    "single pass": {"max_rank": 64, "refine": False},
    "one open site": {"max_rank": 64, "refine": False, "open_sites": 1},
    "three open sites": {"max_rank": 64, "refine": False, "open_sites": 3},
}


@pytest.mark.parametrize("options", MODES.values(), ids=MODES)
@given(train_lists(st.integers(1, 3)), st.integers(0, 99))
def test_product_equals_the_dense_product(options, factors, seed):
    result = rsi.hadamard(*factors, rng=seed, **options)
    assert result.dtype == np.result_type(*(factor.dtype for factor in factors))
    exact = math.prod(dense(factor.astype(complex)) for factor in factors)
    terms = math.prod(dense(TensorTrain(map(np.abs, factor.cores))) for factor in factors)  # they may cancel
    assert np.linalg.norm(dense(result) - exact) < 200 * np.finfo(result.dtype).eps * np.linalg.norm(terms)


@given(train_lists(2, types=[float, complex]), st.integers(1, 5), st.booleans())
def test_max_rank_is_kept(factors, max_rank, refine):
    assert max(rsi.hadamard(*factors, max_rank=max_rank, refine=refine, pivot="qr", rng=0).ranks) <= max_rank


@given(train_lists(st.integers(1, 3), types=[float, complex]))
def test_baselines_equal_the_dense_product(factors):
    exact = math.prod(map(dense, factors))
    assert relative_error(dense(direct(*factors)), exact) < 1e-12
    assert relative_error(dense(tci(*factors, rng=0)), exact) < 1e-10


def median_error(factors, rank):
    exact = kronecker(*factors)
    return np.median(
        [
            train_error(rsi.hadamard(*factors, max_rank=rank, refine=False, rng=seed), exact)
            for seed in range(5)
        ]
    )


@pytest.mark.parametrize(
    ("name", "rank", "bound"), [("gaussians", 12, 1e-12), ("spike", 12, 1e-11), ("oscillatory", 30, 1e-8)]
)
def test_single_pass_on_the_papers_functions(name, rank, bound):
    assert median_error(trains.paper_pair(name), rank) <= bound


@pytest.mark.usefixtures("data")
def test_single_pass_on_a_heisenberg_state():
    assert median_error([trains.heisenberg(10, 20)] * 2, 55) <= 1e-12


@pytest.mark.parametrize("options", [{"refine": False}, {"pivot": "qr"}], ids=str)
def test_seed_fixes_the_cores_and_global_state_is_untouched(options):
    before = random.getstate(), str(np.random.get_state())  # noqa: NPY002
    first, other = (rsi.hadamard(A, B, max_rank=5, rng=seed, **options) for seed in (1, 2))
    again, _ = rsi.hadamard(A, B, max_rank=5, rng=np.random.default_rng(1), return_report=True, **options)
    rsi.hadamard(A, B, max_rank=5, **options)
    assert all(map(np.array_equal, first.cores, again.cores))
    assert not np.array_equal(dense(first), dense(other))
    assert (random.getstate(), str(np.random.get_state())) == before  # noqa: NPY002


def test_single_pass_interpolates_at_its_pivots():
    result, report = rsi.hadamard(A, B, max_rank=5, refine=False, rng=0, return_report=True)
    assert [pivots.shape for pivots in report.pivots] == [
        (rank, bond + 1) for bond, rank in enumerate(result.ranks[1:-1])
    ]
    heads = tuple(report.pivots[-1].T)
    assert np.allclose(dense(result)[heads], (dense(A) * dense(B))[heads], rtol=1e-10, atol=0)
    assert (report.method, report.stop_reason, report.sweeps) == ("single pass", "max_rank", 1)


def test_any_gauge_and_plain_integer_lists():
    gauge, cores = np.random.default_rng(0).standard_normal((6, 6)), list(A.cores)
    cores[4], cores[5] = cores[4] @ gauge, np.tensordot(np.linalg.inv(gauge), cores[5], 1)
    integers = [np.arange(size).reshape(1, size, 1) + 1 for size in A.shape]
    result = rsi.hadamard(cores, integers, max_rank=6, refine=False, rng=0)
    assert relative_error(dense(result), dense(A) * dense(TensorTrain(integers))) < 1e-11


def test_repeated_input_is_contracted_once():
    product = Product([A, B, TensorTrain(A.cores), A])
    assert (len(product.chain.trains), product.positions.tolist()) == (2, [0, 1, 0, 0])


def test_many_factors_stay_in_range():
    a = TensorTrain(
        [np.array([1e5, 1.1e5], np.float32).reshape(1, 2, 1), np.full((1, 2, 1), 1e-5, np.float32)] * 3
    )
    for options in {}, {"refine": False}:
        assert (
            relative_error(
                dense(rsi.hadamard(*[a] * 100, max_rank=1, **options)), dense(a.astype(float)) ** 100
            )
            < 1e-4
        )


def with_core(site, core):
    return [core if number == site else other for number, other in enumerate(A.cores)]


STRICT = A.to(array_api_strict)


@pytest.mark.parametrize(
    "function", [rsi.hadamard, direct, lambda *a, **k: rsi.elementwise(np.multiply, *a, **k)]
)
@pytest.mark.parametrize(
    ("inputs", "options", "error", "message"),
    [
        ([], {}, ValueError, "no trains"),
        ([A, []], {}, ValueError, "train 1.*no cores"),
        ([[A, B]], {}, TypeError, "one by one"),
        ([A, 2.0], {}, TypeError, "train 1"),
        ([A, with_core(3, np.ones((6, 6)))], {}, ValueError, "train 1, site 3.*axes"),
        ([A, with_core(3, np.ones((5, 3, 6)))], {}, ValueError, "train 1, site 3.*bond"),
        ([A, with_core(0, np.ones((2, 2, 2)))], {}, ValueError, "train 1, site 0.*outer bond"),
        ([A, with_core(3, np.ones((6, 4, 6)))], {}, ValueError, "train 1, site 3.*size is 4"),
        ([A, trains.constant(1, (2, 3))], {}, ValueError, "train 1 has 2 sites"),
        ([with_core(3, np.full((6, 3, 6), np.nan)), A], {}, ValueError, "train 0, site 3.*NaN"),
        ([A, with_core(3, np.full((6, 3, 6), -np.inf))], {}, ValueError, "train 1, site 3.*infinity"),
        ([A, STRICT], {}, TypeError, "mixed array libraries.*train 1"),
        ([A, with_core(3, STRICT.cores[3])], {}, TypeError, "train 1.*mixed array libraries.*site 3"),
        (
            [STRICT, A.to(array_api_strict, device=array_api_strict.Device("device1"))],
            {},
            TypeError,
            "mixed devices.*train 1",
        ),
        *(([A, B], {"max_rank": value}, ValueError, "max_rank") for value in (0, -3)),
        *(([A, B], {"max_rank": value}, TypeError, "max_rank") for value in (2.5, True)),
        *(([A, B], {"rtol": value}, ValueError, "rtol") for value in (-1e-3, 1, math.nan)),
        ([A, B], {"rtol": "1e-8"}, TypeError, "rtol"),
    ],
)
def test_bad_input(function, inputs, options, error, message):
    with pytest.raises(error, match=message):
        function(*inputs, **options)


def test_cores_spoilt_after_construction_are_caught():
    train = TensorTrain([core.copy() for core in A.cores])
    train.cores[2][0, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"train 1, site 2.*NaN"):
        rsi.hadamard(A, train, max_rank=3)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rtol": 0}, ValueError, "above 0"),
        ({"sketch": "normal"}, ValueError, "gaussian"),
        ({"sketch": rsi.sketches.Gaussian}, TypeError, r"Gaussian\(\)"),
        ({"pivot": rsi.sketches.Gaussian()}, TypeError, "lacks the method select"),
        ({"refine": 2}, TypeError, "rsi.Refine"),
        ({"open_sites": 0}, ValueError, "open_sites"),
        ({"progress": "yes"}, TypeError, "progress"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        rsi.hadamard(A, B, **options)


def test_oversized_work_is_refused_at_once():
    large = TensorTrain.random((2,) * 40, 200, rng=0)
    with pytest.raises(ValueError, match="max_bytes"):
        direct(large, large)
    with pytest.raises(ValueError, match="open_sites"):
        rsi.hadamard(large, large, max_rank=10, open_sites=30)
    with pytest.raises(ValueError, match="limit of 1,000"):
        direct(A, B, max_bytes=1000)


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"pivot": "qr"}], ids=str)
@pytest.mark.parametrize(
    ("progress", "terminal", "delay", "shown"),
    [
        (True, False, 1e6, True),
        (False, True, 0, False),
        (None, False, 0, False),
        (None, True, 0, True),
        (None, True, 1e6, False),
    ],
)
def test_progress_bar(monkeypatch, options, progress, terminal, delay, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "DELAY", delay)
    rsi.hadamard(A, B, max_rank=4, progress=progress, **options)
    assert ("site" in stream.getvalue()) == shown
    assert "100%" in stream.getvalue() or not progress


def test_many_local_factors_are_sketched_at_the_rank_of_one_bond():
    """Each couples two neighbours. Side by side, the frames of all would have a rank of over 150."""
    rng, one, sites = np.random.default_rng(0), np.ones((1, 4, 1)), 12
    pairs = np.exp(0.1 * rng.normal(size=(15, sites - 1, 4, 4)))

    def factor(site, matrix):
        return TensorTrain([one] * site + [matrix[None], np.eye(4)[..., None]] + [one] * (sites - 2 - site))

    factors = [factor(site, matrix) for repeat in pairs for site, matrix in enumerate(repeat)]
    result, report = rsi.hadamard(*factors, rtol=1e-8, rng=0, return_report=True)
    indices = rng.integers(0, 4, (50, sites))
    exact = pairs[:, np.arange(sites - 1), indices[:, :-1], indices[:, 1:]].prod(axis=(0, 2))
    np.testing.assert_allclose(result.evaluate(indices), exact, rtol=1e-6)
    assert max(report.trace[0].ranks) <= 8


@pytest.mark.heavy
def test_a_flat_spectrum_gets_one_sweep():
    factors = [TensorTrain.random((2,) * 30, 256, rng=seed) for seed in (0, 1)]
    report = rsi.hadamard(*factors, max_rank=256, rng=0, return_report=True)[1]
    assert (report.sweeps, report.stop_reason) == (2, "max_rank")
    assert report.error_estimate > 0.9


def test_factors_that_share_no_bond_are_multiplied_exactly():
    one, rng = np.ones((1, 24, 1)), np.random.default_rng(0)
    pairs = [TensorTrain.random((24, 24), 20, rng=rng).cores for _ in range(3)]
    factors = [TensorTrain([one] * site + list(pair) + [one] * (2 - site)) for site, pair in enumerate(pairs)]
    result, report = rsi.hadamard(*factors, rtol=1e-8, return_report=True)
    assert (report.method, report.sweeps) == ("exact", 0)
    assert relative_error(dense(result), np.prod([dense(each) for each in factors], axis=0)) <= 1e-8
