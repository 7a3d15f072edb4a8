"""For each safeguard that no other test needs, an input on which the result is wrong or dearer without it."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._sources.callback import trial_indices
from rsi._sources.map import Map
from tests import warm
from tests.trains import decaying, dense, kronecker, relative_error, sparse, train_error


def error_at_dozens_of_kinks(bits, seed):
    """Of |wave| or a clipped wave, on a grid with its coarse bits first or last."""
    rng, x = np.random.default_rng(seed), np.arange(2**bits) / 2**bits
    wave = np.sin(rng.uniform(60, 180) * x + 1) / 2 + np.sin(rng.uniform(4, 180) * x) / 2
    values, func = wave.reshape((2,) * bits), np.abs if seed % 8 == 5 else lambda v: np.clip(v, -0.3, 0.6)
    train = TensorTrain.from_dense(values.T if seed // 8 % 2 else values, rtol=1e-14)
    return relative_error(dense(rsi.elementwise(func, train, rtol=1e-9, rng=seed)), func(dense(train)))


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize(("bits", "seed"), [(16, 189), (16, 267), (18, 349), (18, 179)])
def test_dozens_of_kinks_on_a_small_grid(bits, seed):
    assert error_at_dozens_of_kinks(bits, seed) <= 1e-9


def error_at_a_lone_entry(bits, seed, background=np.positive, **options):
    """Of a map of a ramp with one odd value. No slope leads there, and the input is smooth."""
    ramp = rsi.qtt.Grid(bits).coordinate(0)
    place = np.random.default_rng(seed).integers(2**bits) / 2**bits

    def func(v):
        return background(v) + (abs(v - place) < 2.0 ** -(bits + 1))

    result = rsi.elementwise(func, ramp, rtol=1e-9, rng=seed, **options)
    return relative_error(dense(result), func(dense(ramp)))


@pytest.mark.parametrize("seed", range(3))
def test_an_entry_that_all_searches_pass_over_is_found_on_a_small_grid(seed):
    assert error_at_a_lone_entry(17, seed) <= 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_single_pass_is_tried_again_through_its_worst_entries(seed):
    assert error_at_a_lone_entry(17, seed, refine=False) <= 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_a_map_that_is_slow_to_settle_is_checked_whole_on_a_larger_grid(seed):
    assert error_at_a_lone_entry(20, seed, lambda v: abs(np.sin(90 * v))) <= 1e-9


@pytest.mark.parametrize("seed", [179, 0, 1])
def test_a_map_that_is_slow_to_settle_gets_a_thorough_search(seed, searched_maps, monkeypatch):
    efforts, uphill = [], Map.uphill

    def watched(source, measured, effort, rng):
        efforts.append(effort.factor(measured.result.rank, source.shape))
        return uphill(source, measured, effort, rng)

    monkeypatch.setattr(Map, "uphill", watched)
    assert error_at_dozens_of_kinks(18, seed) <= 1e-9
    assert min(efforts) > 1


@pytest.mark.parametrize("seed", range(3))
def test_any_rise_in_an_exact_rank_is_confirmed_by_another_sweep(seed):
    """The map is near its input, and has one more rank, which is well within the scatter of a cut."""
    ramp = rsi.qtt.Grid(30).coordinate(0)
    report = rsi.elementwise(lambda v: v + v**2 / 100, ramp, rtol=1e-12, rng=seed, return_report=True)[1]
    assert "still growing" in next(stage.reason for stage in report.trace if stage.decision)


@pytest.mark.parametrize("seed", range(6))
def test_a_smooth_peak_beside_a_rough_error_is_found(seed):
    """A state with random signs cancels on the peak's twenty smooth bits, and no sample falls on it."""
    rng = np.random.default_rng(seed)
    a, b = (decaying((2,) * 40, 8, power=2, rng=rng).normalized() for _ in range(2))
    peak = warm.peak(rng, 40, 20)
    a += peak * (1e-4 * kronecker(a, b + 2.0**-20).norm() / kronecker(peak, b + 2.0**-20).norm())
    factors = a, b + 2.0**-20
    assert train_error(rsi.hadamard(*factors, rtol=1e-5, rng=seed), kronecker(*factors)) <= 1e-5


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("seed", range(4))
def test_needles_that_three_factors_share(seed):
    rng, shape = np.random.default_rng(seed), (2,) * 40
    needles = sparse(rng.integers(0, 2, (3, 40)), np.ones(3), shape)
    backgrounds = [1e3 * decaying(shape, 6, power=1, rng=rng).normalized() for _ in range(2)]
    factors = [needles + each for each in (*backgrounds, TensorTrain.full(shape, 1e-2))]
    assert train_error(rsi.hadamard(*factors, rtol=1e-2, rng=seed), kronecker(*factors)) <= 1e-2


def test_a_map_that_is_the_product_of_its_inputs_needs_no_confirming_sweep():
    factors = [decaying((2,) * 20, 12, power=4, rng=seed) for seed in (0, 1)]
    result, report = rsi.elementwise(np.multiply, *factors, rtol=1e-3, rng=0, return_report=True)
    assert report.sweeps == 2
    assert train_error(result, kronecker(*factors)) <= 1e-3


def test_a_map_of_a_constant_is_known_to_be_zero():
    """`func` is zero at all values tried, which would leave a doubt for any other input."""
    result, report = rsi.elementwise(lambda v: v == 5, TensorTrain.full((2,) * 30, 1.0), return_report=True)
    assert (result.norm(), report.stop_reason) == (0, "rtol")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("seed", range(4))
def test_once_a_lone_pixel_has_hidden_in_a_black_box_all_are_found(seed):
    rng, shape = np.random.default_rng(seed), (2,) * 17 if seed % 3 == 1 else (8,) * 6
    values = np.sin(9 * np.linspace(0, 1, np.prod(shape))) + 2
    values[rng.integers(0, len(values), rng.integers(20, 120))] += 1
    table = values.reshape(shape)
    table[tuple(trial_indices(shape)[20])] += 1  # which is sure to be seen, though not by the sweeps
    result = rsi.cross(lambda index: table[tuple(index.T)], shape, rtol=1e-6, rng=seed)
    assert relative_error(dense(result), table) <= 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("shape", "height"), [((100,) * 20, 1e20), ((200,) * 3, 0.0)], ids=["peak", "hole"])
def test_a_lone_value_that_was_seen_once_among_many_is_kept(shape, height, seed, monkeypatch):
    if height:  # as at a high rank, where only some known values are checked
        monkeypatch.setattr("rsi._sources.black_box.CHECKED_WORK", 0)
    place = trial_indices(shape)[20]

    def func(index):
        return np.where((index == place).all(axis=1), height, np.exp(-index.sum(axis=1) / 500))

    result, report = rsi.cross(func, shape, rtol=1e-8, rng=seed, return_report=True)
    assert report.evaluations > 2**15
    assert result.evaluate(place) == pytest.approx(height, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("shape", [(2,) * 15, (10,) * 8], ids=str)
def test_the_least_budget_that_is_allowed_is_enough_for_rank_one(shape):
    options = {"max_evaluations": 256 + 32 * sum(shape), "rng": 0}
    result = rsi.cross(lambda index: np.exp(-index.sum(axis=1) / 10), shape, **options)
    assert result.sum() == pytest.approx(np.exp(-np.arange(shape[0]) / 10).sum() ** len(shape))


def test_a_black_box_may_squeeze_its_result():
    result = rsi.cross(lambda index: np.squeeze(index.sum(axis=1)), (3,) * 12, rng=0)
    assert result.evaluate([2] * 12) == pytest.approx(24)


def test_a_small_map_at_the_edge_of_its_domain(whole_maps):
    """Both measurements of round-off, on the whole tensor and in the sweeps, try entries just beside ±1."""
    signs = TensorTrain([np.array([1.0, -1.0]).reshape(1, 2, 1)] * 9)
    result = rsi.elementwise(lambda v: np.arccos(v) + np.sqrt(abs(v) - 1), signs, rng=0)
    np.testing.assert_allclose(dense(result), np.arccos(dense(signs)), atol=1e-12)


def test_a_function_that_is_complex_only_in_some_batches():
    def func(index):
        return np.emath.sqrt(np.where(index.any(axis=1), 1 + index[:, 0], -1.0))

    result = rsi.cross(func, (2,) * 20, start=[0] * 20, rng=0)
    assert {core.dtype for core in result.cores} == {np.dtype(complex)}
    np.testing.assert_allclose(result.evaluate([[0] * 20, [1] * 20]), [1j, 2**0.5])


def test_a_budget_that_the_points_of_start_use_up_is_refused():
    start = np.random.default_rng(0).integers(0, 2, (2000, 30))
    with pytest.raises(ValueError, match="too few for one sweep through the points of start"):
        rsi.cross(lambda index: np.cos(index.sum(axis=1)), (2,) * 30, start=start, max_evaluations=2500)


@pytest.mark.heavy
def test_a_single_pass_grows_to_a_max_rank_beyond_its_first_try():
    factors = [TensorTrain.random((2,) * 20, 17, rng=seed) for seed in (0, 1)]
    result = rsi.hadamard(*factors, max_rank=400, refine=False, rng=0)
    assert max(result.ranks) >= 17**2
    assert train_error(result, kronecker(*factors)) < 1e-8


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("seed", range(3))
def test_a_needle_of_an_input_that_later_sweeps_drop(seed):
    """The input is far below its norm there, so that the weights of a sweep make little of the needle."""
    rng = np.random.default_rng(50056)
    options = {"rtol": 10 ** rng.uniform(-10, -3)}
    call, exact = warm.warm_starts(rng, options)
    assert train_error(call(**options, start=None, rng=seed), exact) <= options["rtol"]
