"""`start` may save sweeps, and never costs accuracy."""

import pickle

import array_api_strict
import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests import trains, warm
from tests.test_hard_inputs import CASES
from tests.trains import decaying, kronecker, train_error

A, B = (decaying((2,) * 20, 12, power=1, rng=seed) for seed in (0, 1))
ROUTES = {
    "product": lambda *factors, **options: rsi.hadamard(*factors, pivot="qr", **options),
    "map": lambda *factors, **options: rsi.elementwise(np.multiply, *factors, **options),
}
either_source = pytest.mark.parametrize("multiply", ROUTES.values(), ids=ROUTES)


@either_source
def test_a_stepper_carries_on_from_the_last_step(multiply):
    result, cold = multiply(A, B, rtol=1e-5, rng=0, return_report=True)
    sweeps = [
        [multiply(A, B, rtol=1e-5, start=start, rng=seed, return_report=True)[1].sweeps for seed in range(5)]
        for start in (result, None)
    ]
    assert np.median(sweeps[0]) < np.median(sweeps[1])
    report = pickle.loads(pickle.dumps(cold))
    for step in range(1, 4):
        moved = TensorTrain(
            [core + 1e-3 * step * other for core, other in zip(B.cores, A.cores, strict=True)]
        )
        result, report = multiply(A, moved, rtol=1e-5, start=report, rng=step, return_report=True)
        assert train_error(result, kronecker(A, moved)) <= 1e-5
        assert report.sweeps == 1 < cold.sweeps
        assert report.sketch is None


@pytest.mark.slow(keep=4)
@either_source
@pytest.mark.parametrize(
    "case", ["few entries times random", "crossed patterns", "two peaks squared", "one site"]
)
def test_a_useless_start_costs_no_accuracy(case, multiply):
    factors = CASES[case](np.random.default_rng(0))
    shape, exact = factors[0].shape, kronecker(*factors)
    other = TensorTrain.random(shape, 3, rng=0)
    reports = [rsi.hadamard(other, other, return_report=True, **each)[1] for each in ({}, {"pivot": "qr"})]
    for start in other, other.to(array_api_strict), trains.constant(0.0, shape), *reports, [0] * len(shape):
        assert train_error(multiply(*factors, rtol=1e-8, start=start, rng=0), exact) <= 1e-8


@either_source
@pytest.mark.parametrize(
    ("start", "error"),
    [
        (TensorTrain.random((2,) * 5, 2), ValueError),
        (rsi.cross(lambda index: index[:, 0], (3,) * 4, return_report=True)[1], ValueError),
        ([[2] * 20], ValueError),
        ([[0.5] * 20], TypeError),
        (rsi.hadamard(A, B, max_rank=2, return_report=True), TypeError),
    ],
)
def test_a_start_for_another_tensor_is_refused(start, error, multiply):
    with pytest.raises(error, match="start"):
        multiply(A, B, start=start)


@pytest.mark.parametrize("pivot", ["qr", "prrlu", "maxvol", "random-qr"])
def test_a_start_with_redundant_rank_in_single_precision(pivot):
    exact = trains.ghz(80) + trains.constant(1e-3, (2,) * 80)
    a = exact.astype(np.float32)
    result = rsi.hadamard(a, a, rtol=1e-4, start=a + a + a + a, pivot=pivot, rng=0)
    assert train_error(result.astype(float), kronecker(exact, exact)) <= 1e-4


@pytest.mark.slow(keep=6)
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("change", warm.CHANGES)
def test_a_warm_start_is_right_after_a_sudden_change(change, seed):
    options = {"rtol": 10.0 ** -(4 + seed), "rng": seed}
    call, exact = warm.warm_starts(np.random.default_rng(seed), options, change)
    assert train_error(call(**options), exact) <= 2 * options["rtol"]


@pytest.mark.parametrize("steps", [60, pytest.param(1000, marks=pytest.mark.heavy)])
@either_source
def test_ranks_and_reports_do_not_creep_up(steps, multiply):
    a, b, c = (decaying((2,) * 19, 8, power=1, rng=seed) for seed in range(3))
    report, sizes, ranks, sweeps = None, [], [], []
    for step in range(steps):
        turn = 0.1 * np.sin(2 * np.pi * step / 30)
        moved = TensorTrain([core + turn * other for core, other in zip(b.cores, c.cores, strict=True)])
        result, report = multiply(a, moved, rtol=1e-3, start=report, rng=step, return_report=True)
        sizes.append(len(pickle.dumps(report)))
        ranks.append(max(max(stage.ranks) for stage in report.trace if stage.name == "sweep"))
        sweeps.append(report.sweeps)
    assert train_error(result, kronecker(a, moved)) <= 1e-3
    assert np.median(sweeps) == 1
    assert np.mean(sizes[-30:]) <= 1.1 * np.mean(sizes[:30])
    assert np.mean(ranks[-30:]) <= 1.1 * np.mean(ranks[:30])


@pytest.mark.parametrize(
    "options",
    [{"sketch": "block-tt"}, {"refine": rsi.Refine(max_sweeps=1), "max_rank": 8}],
    ids=["named", "one sweep"],
)
def test_a_warm_start_sketches_if_a_sketch_is_named_or_no_sweep_could_follow(options):
    report = rsi.hadamard(A, B, max_rank=20, rng=0, return_report=True)[1]
    report = rsi.hadamard(A, B, **{"max_rank": 20, **options}, start=report, rng=0, return_report=True)[1]
    assert report.trace[0].name == "sketch"


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("number", [130, 1, 8])
def test_a_warm_start_among_kinks_is_searched_as_a_cold_call(number):
    """With the light searches of a sweep that settles at once, the first misses on one seed in eight."""
    rng = np.random.default_rng(number)
    rtol = 10 ** rng.uniform(-10, -3)
    call, exact = warm.moved_kinks(rng, {"rtol": rtol})
    assert max(train_error(call(rtol=rtol, rng=seed), exact) for seed in range(130, 142)) <= 2 * rtol
