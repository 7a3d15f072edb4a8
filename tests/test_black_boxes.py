"""Black boxes are expensive, and have their own noise."""

import re

import numpy as np
import pytest

import rsi
from rsi._sources import oracle
from rsi._sources.callback import trial_indices
from tests.densities import as_function
from tests.trains import decaying, dense, relative_error, train_error

seeds = pytest.mark.parametrize("seed", range(3))
# Naming a selector forces the sweeps, which a small tensor would not otherwise take.
either_route = pytest.mark.parametrize("options", [{}, {"pivot": "qr"}], ids=["default", "sweeps"])


class Counted:
    def __init__(self, func):
        self.func, self.batches = func, []

    def __call__(self, points):
        self.batches.append(points.copy())
        return self.func(points)

    @property
    def calls(self):
        return sum(map(len, self.batches))

    @property
    def repeats(self):
        return self.calls - len(np.unique(np.concatenate(self.batches), axis=0))


def hilbert(index):
    return 1 / (1 + index.sum(axis=1))


def hilbert_error(train):
    indices = np.random.default_rng(0).integers(0, 10, (20_000, 8))
    return relative_error(train.evaluate(indices), hilbert(indices))


@seeds
def test_few_calls_and_none_twice(seed):
    result, report = rsi.cross(func := Counted(hilbert), (10,) * 8, rtol=1e-8, rng=seed, return_report=True)
    assert hilbert_error(result) <= 1e-8
    assert (report.evaluations, func.repeats) == (func.calls, 0)
    assert func.calls <= 70_000


def test_from_function_asks_for_no_point_twice():
    _, report = rsi.qtt.from_function(func := Counted(np.sqrt), 30, rng=0, return_report=True)
    assert (report.evaluations, func.repeats) == (func.calls, 0)


def test_a_full_memory_costs_calls_and_no_accuracy(monkeypatch):
    monkeypatch.setattr(oracle, "MEMORY", 2**19)
    assert hilbert_error(rsi.cross(func := Counted(hilbert), (10,) * 8, rtol=1e-8, rng=0)) <= 1e-8
    assert func.repeats > 0


@seeds
@either_route
@pytest.mark.parametrize("shape", [(2,) * 12, (8,) * 4, (64, 64)])
def test_a_small_tensor_is_read_whole(shape, options, seed):
    rng = np.random.default_rng(seed)
    exact = rng.normal(size=shape) * (rng.random(shape) < 0.01)
    result = rsi.cross(func := Counted(lambda index: exact[tuple(index.T)]), shape, rng=seed, **options)
    assert relative_error(dense(result), exact) <= 1e-10
    assert func.calls == 4096


@seeds
def test_the_result_fits_every_point_that_was_paid_for(seed):
    def spotted(index):
        return 1 + (index @ 2 ** np.arange(24) == spot)

    spot, first = -1, Counted(spotted)
    rsi.cross(first, (2,) * 24, rng=seed)
    spot = first.batches[0][5] @ 2 ** np.arange(24)  # a trial point, which no sweep comes near
    assert rsi.cross(spotted, (2,) * 24, rng=seed).sum() == pytest.approx(2**24 + 1, abs=1e-3)


@pytest.mark.parametrize("budget", [3_000, 10_000, 30_000])
def test_max_evaluations_bounds_the_calls(budget):
    with pytest.warns(rsi.AccuracyWarning, match="max_evaluations"):
        result, report = rsi.cross(
            func := Counted(hilbert), (10,) * 8, rtol=1e-12, max_evaluations=budget, rng=0, return_report=True
        )
    assert (report.stop_reason, report.evaluations) == ("max_evaluations", func.calls)
    assert func.calls <= budget
    assert hilbert_error(result) < 3 * report.error_estimate < 0.1


@pytest.mark.parametrize("budget", [2_500, 20_000])
def test_max_evaluations_bounds_from_function(budget):
    with pytest.warns(rsi.AccuracyWarning, match="max_evaluations"):
        rsi.qtt.from_function(
            func := Counted(lambda x: np.sin(1e4 * x**2)), 30, max_evaluations=budget, rng=0
        )
    assert func.calls <= budget


def test_a_budget_that_is_enough_goes_unmentioned():
    assert hilbert_error(rsi.cross(hilbert, (10,) * 8, rtol=1e-8, max_evaluations=10**5, rng=0)) <= 1e-8


@pytest.mark.parametrize(("budget", "error"), [(100, ValueError), (0, ValueError), (1e6, TypeError)])
def test_a_bad_budget_is_refused(budget, error):
    with pytest.raises(error, match="max_evaluations"):
        rsi.cross(hilbert, (10,) * 8, max_evaluations=budget)


@pytest.mark.slow(keep=3)
@seeds
@pytest.mark.parametrize("digits", [4, 8])
def test_a_plateau_is_seen_and_its_level_given(digits, seed):
    with pytest.warns(rsi.AccuracyWarning, match="noise") as caught:
        result = rsi.qtt.from_function(func := Counted(lambda x: np.round(np.exp(-x), digits)), 30, rng=seed)
    level = float(re.search(r"error is (\S+)\. ", str(caught[0].message))[1])
    assert level == pytest.approx(10.0**-digits / 12**0.5 / 0.66, rel=0.5)
    assert func.calls <= 10**6
    assert max(result.ranks) <= 3


def test_noise_below_rtol_is_no_trouble():
    assert max(rsi.qtt.from_function(lambda x: np.round(np.exp(-x), 8), 30, rtol=2e-8, rng=0).ranks) == 1


def test_slow_convergence_is_not_taken_for_noise():
    def disc(x, y):
        return (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.1

    points = np.arange(2**9) / 2**9
    result = rsi.qtt.from_function(disc, (9, 9), order="interleaved", rng=0)
    wrong = rsi.qtt.to_array(result, (9, 9), order="interleaved").round() != disc(points[:, None], points)
    assert wrong.sum() < 10  # of 262,144; a black box can hide a lone point


def test_max_rank_lets_faint_flat_detail_be_resolved():
    exact = decaying((4,) * 10, 1, rng=0) + 1e-6 * decaying((4,) * 10, 120, power=0, rng=1)
    entries = dense(exact)
    result = rsi.cross(lambda index: entries[tuple(index.T)], exact.shape, rtol=1e-10, max_rank=200, rng=0)
    assert train_error(result, exact) <= 1e-10


def test_an_earlier_report_saves_sweeps():
    exact = decaying((3,) * 10, 20, rng=0)
    _, cold = rsi.cross(as_function(exact), exact.shape, rng=0, return_report=True)
    result, warm = rsi.cross(as_function(exact), exact.shape, start=cold, rng=1, return_report=True)
    assert train_error(result, exact) <= 1e-10
    assert warm.sweeps == 1 < cold.sweeps


def test_a_peak_that_was_found_by_luck_does_not_rule_out_others():
    def plateau(index):
        return 1.0 * (index[:, :6] == 1).all(axis=1)

    with pytest.warns(rsi.AccuracyWarning, match="could not be confirmed"):
        result = rsi.cross(plateau, (4,) * 20, rng=0)
    assert result.sum() == pytest.approx(4**14)
    rsi.cross(plateau, (4,) * 20, start=[1] * 20, rng=0)


@pytest.mark.parametrize("budget", [2500, 5000])
def test_a_tight_budget_raises_no_alarm_where_nothing_is_zero(budget):
    def decay(index):
        return np.exp(-index.sum(axis=1) / 10)

    result, report = rsi.cross(decay, (2,) * 30, max_evaluations=budget, rng=0, return_report=True)
    assert report.stop_reason == "rtol"
    assert result.sum() == pytest.approx((1 + np.exp(-0.1)) ** 30)


@pytest.mark.filterwarnings("ignore::rsi.AccuracyWarning")
def test_points_that_were_asked_for_twice_count_towards_the_budget():
    """The first few trial points share a value that the others lack, so all are tried again."""
    table, trial = np.ones((4,) * 6), trial_indices((4,) * 6)
    table[tuple(trial[8:].T)] = np.linspace(3, 2, 56)
    table[tuple(trial[:8].T)] = 1
    func = Counted(lambda index: table[tuple(index.T)])
    rsi.cross(func, table.shape, max_evaluations=table.size, rng=0)
    assert func.repeats > 0
    assert func.calls <= table.size
