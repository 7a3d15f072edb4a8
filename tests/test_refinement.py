"""The default's promises: the SVD's accuracy, `rtol`, an honest estimate, and a warning otherwise."""

import dataclasses
import warnings
from functools import cache

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._engine.arguments import options as _options
from tests import stress, trains
from tests.trains import decaying, dense, kronecker, relative_error, svd_rounded, train_error

SEEDS = range(3)
# Naming a strategy forces the sweeps, which small inputs would not otherwise take.
either_route = pytest.mark.parametrize("options", [{}, {"sketch": "gaussian"}], ids=["default", "sweeps"])


def probabilities(state):
    return state, state.conj()


CASES = {
    "oscillatory": lambda: trains.paper_pair("oscillatory"),
    "spike": lambda: trains.paper_pair("spike"),
    "random": lambda: [TensorTrain.random((2,) * 20, 12, rng=seed) for seed in (0, 1)],
    "decaying": lambda: [decaying((2,) * 24, 14, power=2, rng=seed) for seed in (0, 1)],
    "complex state": lambda: probabilities(decaying((3,) * 12, 12, power=2, dtype=complex, rng=0)),
    "data: active matter": lambda: [trains.active_matter()] * 2,
    "data: Heisenberg 10": lambda: probabilities(trains.heisenberg(10, 20)),
    "data: Heisenberg 20": lambda: probabilities(trains.heisenberg(20, 20)),
}


@cache
def factors_and_product(name):
    if name.startswith("data") and not trains.DATA.is_dir():
        pytest.skip("set RSI_DATA to the folder with the paper's data")
    factors = CASES[name]()
    return factors, svd_rounded(kronecker(*factors), rtol=1e-15)


@pytest.mark.slow(keep=8)
@either_route
@pytest.mark.parametrize(
    ("name", "rank"),
    [
        ("oscillatory", 15),
        ("spike", 8),
        ("random", 12),
        ("random", 60),
        ("decaying", 14),
        ("complex state", 30),
        ("data: active matter", 30),
        ("data: Heisenberg 10", 20),
        pytest.param("data: Heisenberg 20", 100, marks=pytest.mark.heavy),
    ],
)
def test_max_rank_gives_the_error_of_an_svd(name, rank, options):
    factors, exact = factors_and_product(name)
    best = train_error(svd_rounded(exact, max_rank=rank), exact)
    for seed in SEEDS:
        result, report = rsi.hadamard(*factors, max_rank=rank, rng=seed, return_report=True, **options)
        error = train_error(result, exact)
        assert max(result.ranks) <= rank
        assert error <= 1.2 * best
        assert 1 / 3 < report.error_estimate / error < 3
        assert report.stop_reason == "max_rank"


@pytest.mark.slow(keep=10)
@either_route
@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("name", ["oscillatory", "spike", "decaying", "complex state", "data: active matter"])
def test_rtol_is_met_at_the_rank_of_an_svd(name, rtol, options):
    factors, exact = factors_and_product(name)
    rank = max(svd_rounded(exact, rtol=rtol).ranks)
    for seed in SEEDS:
        result, report = rsi.hadamard(*factors, rtol=rtol, rng=seed, return_report=True, **options)
        error = train_error(result, exact)
        assert error <= rtol
        assert max(result.ranks) <= 1.25 * rank + 2
        # At round-off the reference is no better than the result.
        assert 1 / 3 < max(report.error_estimate, 1e-14) / max(error, 1e-14) < 3
        assert (report.stop_reason, report.ranks) == ("rtol", result.ranks)


@pytest.mark.parametrize("rtol", [1e-3, 1e-9])
def test_single_passes_grow_until_rtol_is_met(rtol):
    factors, exact = factors_and_product("decaying")
    for seed in SEEDS:
        assert train_error(rsi.hadamard(*factors, rtol=rtol, refine=False, rng=seed), exact) <= rtol


@pytest.mark.parametrize("options", [{}, {"sketch": "gaussian"}, {"refine": False}], ids=str)
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-10), (np.float32, 1e-5)])
def test_default_tolerance(dtype, rtol, options):
    factors = [decaying((2,) * 16, 6, power=3, dtype=dtype, rng=seed) for seed in (0, 1)]
    result = rsi.hadamard(*factors, rng=0, **options)
    assert result.dtype == dtype
    assert train_error(result, kronecker(*(factor.astype(float) for factor in factors))) <= rtol


@pytest.mark.parametrize("options", [{}, {"sketch": "gaussian"}, {"refine": False}], ids=str)
@pytest.mark.parametrize(
    ("name", "limits", "reason", "remedy"),
    [
        ("decaying", {"rtol": 1e-9, "max_rank": 8}, "max_rank", "raise max_rank"),
        ("spike", {"rtol": 1e-18}, "round_off", "loosen rtol"),
        ("random", {"rtol": 1e-6}, "rank_ceiling", "pass a max_rank"),
    ],
)
def test_a_miss_is_warned_of(monkeypatch, name, limits, reason, remedy, options):
    monkeypatch.setattr(_options, "RANK_CEILING", 40)
    factors, exact = factors_and_product(name)
    with pytest.warns(rsi.AccuracyWarning, match=remedy) as caught:
        result, report = rsi.hadamard(*factors, rng=0, return_report=True, **limits, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert f"{report.error_estimate:.1e}" in str(caught[0].message)
    assert report.stop_reason == reason
    assert max(result.ranks) <= 40
    assert 1 / 3 < max(report.error_estimate, 1e-13) / max(train_error(result, exact), 1e-13) < 3


@either_route
def test_cancellation_is_warned_of(options):
    a, b = (TensorTrain.random((2,) * 14, 3, rng=seed) for seed in (0, 1))
    with pytest.warns(rsi.AccuracyWarning, match="cancellation"):
        result, report = rsi.hadamard(a + 1e-9 * b - a, b, rtol=1e-10, rng=0, return_report=True, **options)
    assert train_error(result * 1e9, kronecker(b, b)) < 3 * report.error_estimate < 1e-4
    assert max(result.ranks) <= 9


@pytest.mark.filterwarnings("ignore::rsi.AccuracyWarning")
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("limits", [{"rtol": 1e-4}, {"max_rank": 8}], ids=str)
@pytest.mark.parametrize("kind", ["map", "product"])
def test_round_off_in_a_faint_part_of_an_input_is_reported(kind, limits, refine):
    x, shape = np.arange(2**8) / 2**8, (2,) * 8
    needle = trains.sparse([[0, 0, 0, 0, 1, 0, 1, 1]], [1.0], shape).astype(np.float32)
    for edge in np.linspace(0.15, 0.85, 12):
        values = np.where(x > edge, -1.1 - np.sin(5 * x), 1e-6).reshape(shape)
        a = TensorTrain.from_dense(values, rtol=1e-15).astype(np.float32)
        entries, options = trains.dense(a), {"refine": refine, "rng": 0, "return_report": True, **limits}
        if kind == "map":
            result, report = rsi.elementwise(lambda v: np.maximum(v, 0), a, **options)
            exact = np.maximum(entries, 0)
        else:
            result, report = rsi.hadamard(a, needle, **options)
            exact = entries * trains.dense(needle)
        epsilon = np.finfo(np.float32).eps  # the estimate is promised only above it
        assert trains.relative_error(trains.dense(result), exact) < 3 * max(report.error_estimate, epsilon)


@pytest.mark.filterwarnings("ignore::rsi.AccuracyWarning")
@pytest.mark.parametrize("first", [448, 496, 508])
def test_cancellation_inside_a_core_is_reported(first):
    x, shape = np.arange(2**9) / 2**9, (2,) * 9
    mask = TensorTrain.from_dense((np.arange(2**9) >= first).reshape(shape), rtol=1e-14).astype(np.float32)
    for centre in np.linspace(0.05, 0.6, 24):
        peaks = trains.gaussian(centre, 0.04)(x) - trains.gaussian(centre / 2, 0.01)(x)
        a = TensorTrain.from_dense(peaks.reshape(shape), rtol=1e-14).astype(np.float32)
        result, report = rsi.hadamard(a, mask, rtol=1e-3, rng=0, return_report=True)
        error = trains.relative_error(trains.dense(result), trains.dense(a) * trains.dense(mask))
        assert error < 3e-3 or report.error_estimate > 1e-3


def test_a_product_that_cancels_to_zero_is_not_called_exact():
    # 1 + 2**-60 - 1 is zero in floating point when summed from the left, but not from the right.
    middle, last = np.array([[1, 1], [2.0**-60, 0]]), np.array([1.0, -1.0])
    a = TensorTrain([np.ones((1, 1, 2)), middle[:, None, :], last[:, None, None]])
    with pytest.warns(rsi.AccuracyWarning):
        rsi.hadamard(a, TensorTrain([np.ones((1, 1, 1))] * 3), rtol=1e-6, rng=0)


def test_a_product_that_cancels_from_both_ends_is_not_called_exact():
    # 1 + 2**-60 - 1 as the middle core's three terms, which are summed in one order from either end.
    terms = np.diag([1, 2.0**-60, -1])[:, None, :]
    a = TensorTrain([np.ones((1, 1, 3)), terms, np.ones((3, 1, 1))])
    with pytest.warns(rsi.AccuracyWarning):
        rsi.hadamard(a, TensorTrain([np.ones((1, 1, 1))] * 3), rtol=1e-6, rng=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_result_that_was_cut_short_is_no_worse_than_zero(seed):
    with pytest.warns(rsi.AccuracyWarning, match="max_sweeps"):
        result = rsi.qtt.from_function(lambda x: np.sin(3000 * x * x), 18, max_sweeps=1, rng=seed)
    exact = np.sin(3000 * (np.arange(2**18) / 2**18) ** 2)
    assert trains.relative_error(trains.dense(result).ravel(), exact) < 1


@pytest.mark.parametrize("refine", [True, False])
def test_exact_entries_on_a_threshold_are_not_taken_for_round_off(refine):
    cores = [np.stack([np.eye(2), [[1, 2.0**-bit], [0, 1]]], axis=1) for bit in range(1, 11)]
    x = TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, 1:]])
    step = rsi.elementwise(lambda v: v >= 0.375, x, rtol=1e-10, refine=refine, rng=0)
    np.testing.assert_allclose(trains.dense(step).ravel(), np.arange(1024) >= 384, atol=1e-10)


@pytest.mark.parametrize("options", [{"rtol": 1e-4}, {"max_rank": 6}], ids=str)
def test_square_of_a_small_difference_keeps_its_digits(options):
    a, b = (TensorTrain.random((2,) * 14, 3, rng=seed) for seed in (0, 1))
    difference = a + 1e-9 * b - a
    assert train_error(rsi.hadamard(difference, difference, rng=0, **options) * 1e18, kronecker(b, b)) < 1e-4


def test_refine_sets_headroom_and_sweep_limit():
    factors, _ = factors_and_product("random")
    _, report = rsi.hadamard(
        *factors, max_rank=10, refine=rsi.Refine(headroom=2, max_sweeps=1), return_report=True
    )
    assert (report.sweeps, max(map(len, report.pivots)), report.stop_reason) == (2, 32, "sweep_limit")
    with pytest.warns(rsi.AccuracyWarning, match="max_sweeps"):
        rsi.hadamard(*factors, refine=rsi.Refine(max_sweeps=1), rng=0)
    with pytest.raises(ValueError, match="headroom"):
        rsi.Refine(headroom=0.5)


def test_report_says_which_route_was_taken():
    small, large = (decaying((2,) * 20, rank, power=2, rng=0) for rank in (3, 40))
    _, exact = rsi.hadamard(small, small, max_rank=4, return_report=True)
    assert (exact.method, exact.sketch, exact.pivot, exact.sweeps, len(exact.pivots)) == (
        "exact",
        None,
        None,
        0,
        0,
    )
    for train, options in (large, {}), (small, {"pivot": "qr"}):
        _, report = rsi.hadamard(train, train, max_rank=4, return_report=True, **options)
        assert (report.method, report.pivot) == ("refined", rsi.pivoting.QR())
    with pytest.raises(dataclasses.FrozenInstanceError):
        exact.sweeps = 1


def test_ceiling_keeps_a_train_within_a_gibibyte():
    for shape, expected in ((2,) * 30, 1024), ((2,) * 2000, 183), ((100,) * 12, 289):
        assert _options.ceiling(shape, np.ones(()), input_rank=10) == expected


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_stress_cases(first):
    assert [number for number in range(first, first + 20) if stress.run(number).silent_miss] == []


def faint_needle(seed):
    """A factor with a millionth of its squared norm on one entry, which is nearly all of its square."""
    rng, shape = np.random.default_rng(seed), (2,) * 60
    needle = trains.sparse(rng.integers(0, 2, (1, 60)), [1e-3], shape)
    return [needle + trains.constant(2.0**-30, shape)] * 2


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("limit", [{"rtol": 1e-8}, {"max_rank": 4}], ids=["rtol", "max_rank"])
def test_refinement_finds_what_a_sampled_sketch_misses(limit, seed):
    inputs = faint_needle(seed)
    result = rsi.hadamard(*inputs, sketch="sampled", rng=seed, **limit)
    assert train_error(result, kronecker(*inputs)) < 1e-8


@pytest.mark.parametrize("seed", SEEDS)
def test_single_pass_reports_what_a_sampled_sketch_misses(seed):
    inputs, sketch = faint_needle(seed), rsi.sketches.Sampled("uniform")
    with pytest.warns(rsi.AccuracyWarning):
        result, report = rsi.hadamard(
            *inputs, sketch=sketch, refine=False, max_rank=4, rtol=1e-8, rng=seed, return_report=True
        )
    assert report.error_estimate == pytest.approx(train_error(result, kronecker(*inputs)), rel=0.1)


def test_stress_cases_with_a_sampled_sketch():
    assert [number for number in range(50, 90) if stress.run(number, "sampled").silent_miss] == []


@pytest.mark.parametrize("number", [674, 960])
def test_cold_chains_whose_ranks_rise_by_one(number):
    assert not stress.run_family(number, "boltzmann-map").silent_miss


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("family", "number"),
    [("mixture-map", 208), ("warm", 50282)],
    ids=["the peak of a lost mode", "the end of a cell beside a moved jump"],
)
def test_an_error_that_shows_on_one_entry_is_weighed(family, number, seed):
    rng = np.random.default_rng(number)
    options = {"rtol": 10 ** rng.uniform(-10, -3), "rng": seed}
    call, exact = stress.FAMILIES[family](rng, options)
    assert train_error(call(**options), exact) <= options["rtol"]


@pytest.mark.parametrize("family", stress.FAMILIES)
def test_stress_families(family):
    assert [number for number in range(3) if stress.run_family(number, family).silent_miss] == []


@either_route
@pytest.mark.parametrize("rank", [2, 4, 8])
def test_no_rank_is_spent_on_round_off(rank, options):
    for seed in SEEDS:
        a = TensorTrain.random((2,) * 40, rank, rng=seed)
        square, report = rsi.hadamard(a, a, max_rank=100, rng=seed, return_report=True, **options)
        assert (max(square.ranks), report.stop_reason) == (rank * (rank + 1) // 2, "round_off")
        assert train_error(square, kronecker(a, a)) < 1e-12


def test_a_product_that_does_not_compress_is_formed_exactly():
    for power, method in (0, "exact"), (3, "refined"):
        a, b = (decaying((2,) * 24, 10, power=power, rng=seed) for seed in (0, 1))
        product, report = rsi.hadamard(a, b, rtol=1e-6, rng=0, return_report=True)
        assert report.method == method
        assert train_error(product, kronecker(a, b)) <= 1e-6


def test_too_narrow_a_sketch_is_named_as_the_cause():
    factors, exact = factors_and_product("decaying")
    options = {"sketch": rsi.sketches.Gaussian(size=2), "refine": False, "rtol": 1e-6, "rng": 0}
    with pytest.warns(rsi.AccuracyWarning, match="give it more columns"):
        result, report = rsi.hadamard(*factors, return_report=True, **options)
    assert report.stop_reason == "sketch"
    assert 1 / 2 < report.error_estimate / train_error(result, exact) < 2


def test_errors_on_a_few_entries_that_were_once_missed_silently():
    results = [stress.run(3668), stress.run(977, "sampled"), stress.run_family(167, "boltzmann-box")]
    results += [stress.run_family(number, "sparse-box") for number in (158, 593)]
    assert [result for result in results if result.warned or result.error > result.options["rtol"]] == []


@pytest.mark.parametrize("seed", range(4))
def test_a_small_map_is_checked_on_every_entry(seed):
    a = TensorTrain.random((2,) * 16, 6, rng=seed)
    scale = np.abs(entries := trains.dense(a)).max() / 90
    result = rsi.elementwise(lambda v: np.exp(v / scale), a, rtol=1e-11, rng=seed)
    assert trains.relative_error(trains.dense(result), np.exp(entries / scale)) <= 1e-11


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("seed", range(20))
def test_an_error_that_the_last_search_found_is_reported(seed):
    """Four sweeps sometimes leave one kink misplaced, which only the check of every entry sees."""
    values = np.sin(np.random.default_rng(seed).uniform(30, 200) * np.arange(2**17) / 2**17 + 1)
    train = TensorTrain.from_dense(values.reshape((2,) * 17), rtol=1e-14)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsi.AccuracyWarning)
        result = rsi.elementwise(np.abs, train, rtol=1e-10, refine=rsi.Refine(max_sweeps=4), rng=seed)
    assert bool(caught) == (relative_error(dense(result).ravel(), abs(values)) > 1e-10)
