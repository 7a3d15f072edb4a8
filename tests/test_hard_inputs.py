"""Kinds of input that have broken other libraries, by every route."""

import math
import warnings

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._base.scaling import Scaled, ScaledCores
from rsi._steps import Bundle, Frames
from tests import trains
from tests.trains import dense, kronecker, quantics, relative_error, train_error

SEEDS = range(3)
ROUTES = {
    "default": rsi.hadamard,
    "sweeps": lambda *factors, **options: rsi.hadamard(*factors, sketch="gaussian", **options),
    "elementwise": lambda *factors, **options: rsi.elementwise(lambda *x: math.prod(x), *factors, **options),
}
every_route = pytest.mark.parametrize("multiply", ROUTES.values(), ids=ROUTES)


def smooth(x):
    return 2 + np.sin(7 * x) + x**2


def peaks(x):
    return trains.gaussian(0.123, 1e-5)(x) + 0.5 * trains.gaussian(0.871, 1e-5)(x)


def mask(x):
    return (x > 0.3141) & (x < 0.31415)


def far_mask(x):
    return x > 0.7


def few_entries(count, rng):
    indices = rng.integers(0, 2, (count, 40))
    return trains.sparse(indices, 2.0 ** -np.linspace(0, 20, count), (2,) * 40)


def spike_on_background(height, rng):
    return trains.constant(1.0, (2,) * 40) + trains.sparse(rng.integers(0, 2, (1, 40)), [height], (2,) * 40)


def crossed_patterns(rng):
    """Each factor has 8 patterns on its own sites, so the product has 64 entries of falling size."""
    factors = []
    for parity, ratio in (0, 0.7), (1, 0.2):
        cores = trains.sparse(rng.integers(0, 2, (8, 40)), ratio ** np.arange(8), (2,) * 40).cores
        free = [np.repeat(core.sum(axis=1, keepdims=True), 2, axis=1) for core in cores]
        factors.append(TensorTrain([(cores if site % 2 == parity else free)[site] for site in range(40)]))
    return factors


def random_pair(shape, first, second):
    return lambda rng: [TensorTrain.random(shape, rank, rng=rng) for rank in (first, second)]


CASES = {
    "two peaks squared": lambda rng: [quantics(peaks)] * 2,
    "two peaks times smooth": lambda rng: [quantics(peaks), quantics(smooth)],
    "two peaks on 34 bits": lambda rng: (
        [
            sum(
                (
                    trains.placed(quantics(trains.gaussian(0.5, 0.05)), rng.integers(0, 2, 14))
                    for _ in range(2)
                ),
                trains.constant(0.0, (2,) * 34),
            )
        ]
        * 2
    ),
    "mask times smooth": lambda rng: [quantics(mask), quantics(smooth)],
    "few entries squared": lambda rng: [few_entries(5, rng)] * 2,
    "few entries times random": lambda rng: [few_entries(30, rng), TensorTrain.random((2,) * 40, 2, rng=rng)],
    "crossed patterns": crossed_patterns,
    **{
        f"an entry of {height:g} on ones": lambda rng, height=height: [spike_on_background(height, rng)] * 2
        for height in (10.0, 1e3, 1e6)
    },
    "GHZ": lambda rng: [trains.ghz(60)] * 2,
    "W": lambda rng: [trains.fixed_magnetisation(60, 1)] * 2,
    "fixed magnetisation": lambda rng: [trains.fixed_magnetisation(40, ups, rng) for ups in (5, 5)],
    "half filling": lambda rng: [trains.fixed_magnetisation(30, 15)] * 2,
    "one site": random_pair((7,), 1, 1),
    "two sites": random_pair((9, 6), 4, 5),
    "sites of size 1": random_pair((1, 4, 3, 1, 1, 4, 1, 5, 3, 1), 6, 7),
    "only sites of size 1": random_pair((1, 1, 1), [3, 2], [2, 4]),
    "70 binary sites": random_pair((2,) * 70, 4, 3),
    "12 sites of size 100": random_pair((100,) * 12, 3, 4),
    "rank 2 times rank 64": random_pair((2,) * 16, 2, 64),
}


@pytest.mark.slow(keep=len(CASES))
@every_route
@pytest.mark.parametrize("case", CASES)
def test_product_is_right(case, multiply):
    for seed in SEEDS:
        factors = CASES[case](np.random.default_rng(seed))
        assert train_error(multiply(*factors, rtol=1e-8, rng=seed), kronecker(*factors)) <= 1e-8


def test_many_isolated_entries_take_few_sweeps():
    for seed in range(10):
        factors = crossed_patterns(np.random.default_rng(seed))
        result, report = rsi.hadamard(*factors, rtol=1e-8, pivot="qr", rng=seed, return_report=True)
        assert train_error(result, kronecker(*factors)) <= 1e-8
        assert report.sweeps <= 8


@pytest.mark.parametrize("rtol", [3e-3, 1e-5])
def test_a_needle_is_found_though_a_sketch_makes_it_look_faint(rtol):
    for seed in range(20):
        rng, shape = np.random.default_rng(seed), (2,) * 36
        a, b = (trains.decaying(shape, rank, power=3, rng=rng) for rank in (7, 5))
        needle = trains.sparse(rng.integers(0, 2, (1, 36)), [1.0], shape)
        a = a + needle * (4 * rtol * kronecker(a, b).norm() / kronecker(needle, b).norm())
        assert train_error(rsi.hadamard(a, b, rtol=rtol, pivot="qr", rng=seed), kronecker(a, b)) <= rtol


@every_route
def test_function_times_reciprocal_at_rank_two(multiply):
    f, reciprocal = quantics(smooth), quantics(lambda x: 1 / smooth(x))
    for seed in SEEDS:
        assert relative_error(dense(multiply(f, reciprocal, max_rank=2, rng=seed)), np.ones(f.shape)) < 1e-12
        assert max(multiply(f, reciprocal, rtol=1e-8, rng=seed).ranks) == 1


@every_route
@pytest.mark.parametrize("site", [0, 4, 9])
def test_zero_core_gives_zero(multiply, site):
    a = TensorTrain.random((2,) * 10, 4, rng=0)
    zero = TensorTrain([core * (number != site) for number, core in enumerate(a.cores)])
    result, report = multiply(a, zero, rng=0, return_report=True)
    assert max(result.ranks) == 1
    assert not dense(result).any()
    assert report.error_estimate == 0


@pytest.mark.slow(keep=6)
@every_route
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-8}, {"max_rank": 50}], ids=str)
@pytest.mark.parametrize("case", ["a - a", "disjoint masks", "distant peaks"])
def test_vanishing_product_is_zero_or_round_off(multiply, options, case):
    for seed in SEEDS:
        a, b = random_pair((2,) * 20, 5, 4)(np.random.default_rng(seed))
        factors, scale = {
            "a - a": ((a - a, b), kronecker(a, b).norm()),
            "disjoint masks": ((quantics(mask), quantics(far_mask)), 1),
            "distant peaks": ([quantics(trains.gaussian(centre, 0.01)) for centre in (0.2, 0.8)], 100),
        }[case]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rsi.AccuracyWarning)  # no relative error can be met here
            result = multiply(*factors, rng=seed, **options)
        assert result.norm() <= 1e-12 * scale
        assert max(result.ranks) <= 20


@every_route
@pytest.mark.parametrize("scale", [1e100, 1e-100])
def test_scale_of_a_factor_changes_nothing(multiply, scale):
    a, b = trains.paper_pair("oscillatory")
    scaled = TensorTrain([a.cores[0] * scale, *a.cores[1:]])
    plain, result = (multiply(first, b, rtol=1e-6, rng=0) for first in (a, scaled))
    assert result.ranks == plain.ranks
    exact = kronecker(a, b)
    assert train_error(result / scale, exact) == pytest.approx(train_error(plain, exact), rel=0.02)


@every_route
@pytest.mark.parametrize("gauge", [[1e200] * 4, [1e-200] * 4, [1e200, 1, 1e-200, 1e100]], ids=str)
def test_extreme_gauge(multiply, gauge):
    a = TensorTrain.random((2,) * 10, 4, rng=0)
    cores, gauge = list(a.cores), np.array(gauge)
    cores[4], cores[5] = cores[4] * gauge, cores[5] / gauge[:, None, None]
    gauged = TensorTrain(cores)
    assert relative_error(dense(multiply(gauged, gauged, rng=0)), dense(a) ** 2) < 1e-10


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("options", [{}, {"sketch": "gaussian"}, {"refine": False}], ids=str)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 1e-3)])
def test_square_of_a_long_uniform_state_sums_to_one(options, dtype, tolerance):
    state = TensorTrain([np.full((1, 2, 1), 0.5**0.5, dtype)] * 1500)
    result = rsi.hadamard(state, state, rtol=tolerance, rng=0, **options)
    assert max(result.ranks) == 1
    assert math.prod(float(core.sum()) for core in result.cores) == pytest.approx(1, abs=tolerance)
    assert result.sum() == pytest.approx(1, abs=tolerance)


@every_route
def test_long_chain_with_two_branches(multiply):
    state = trains.ghz(600)
    assert train_error(multiply(state, state, rng=0), kronecker(state, state)) < 1e-10


def test_a_zero_frame_does_not_drown_a_tiny_one():
    bundle = Bundle([ScaledCores(trains.constant(1.0, (2, 2)).cores)])
    tiny, zero = Frames.of([Scaled(np.ones((1, 1)), -5000)]), Frames.of([Scaled(np.zeros((1, 1)), 0)])
    ((frame, exponent),) = bundle.join(tiny, zero).parts()
    assert (frame.tolist(), exponent) == ([[1], [0]], -5000)


@pytest.mark.parametrize("options", [{}, {"sketch": "gaussian"}, {"refine": False}], ids=str)
def test_branches_whose_gauges_drift_apart(options):
    state, growth = trains.ghz(80), [1e10] * 39 + [1e-10] * 39
    middle = [core * [1, factor] for core, factor in zip(state.cores[1:-1], growth, strict=True)]
    drifting = TensorTrain([state.cores[0], *middle, state.cores[-1]])
    assert train_error(rsi.hadamard(drifting, drifting, rng=0, **options), kronecker(state, state)) < 1e-10
