"""A tolerance below the noise in the entries costs little more than one above it, and gives no worse."""

import warnings

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.trains import decaying, dense, quantics, relative_error, train_error


def chirp(x):
    return np.sin(3000 * x * x)


def black_box(func, bits=24):
    indices = np.random.default_rng(0).integers(0, 2, (4000, bits))
    exact = func((indices @ 0.5 ** np.arange(1, bits + 1)).astype(np.longdouble))
    return (
        lambda **options: rsi.qtt.from_function(func, bits, **options),
        lambda result: relative_error(result.evaluate(indices), exact),
    )


def shifted_cosine(shift, **fixed):
    field = quantics(lambda x: np.sin(30 * x * x), 18, 12)
    exact = np.cos(dense(field)) * np.cos(shift) - np.sin(dense(field)) * np.sin(shift)
    return (
        lambda **options: rsi.elementwise(lambda v: np.cos(v + shift), field, **fixed, **options),
        lambda result: relative_error(dense(result), exact),
    )


def cancelling_product():
    a, b = (TensorTrain.random((2,) * 18, 5, rng=seed) for seed in (0, 1))
    factors = a + 1e-4 * b - a, decaying((2,) * 18, 20, power=6, rng=0)
    exact = 1e-4 * dense(b) * dense(factors[1])
    return lambda **options: rsi.hadamard(*factors, **options), lambda got: relative_error(dense(got), exact)


CASES = {
    "chirp": lambda: black_box(chirp),
    "chirp and bump": lambda: black_box(lambda x: chirp(x) + np.exp(-(((x - 0.3) / 1e-4) ** 2))),
    "map": lambda: shifted_cosine(1e3),
    "noisier map": lambda: shifted_cosine(1e6),
    "map in a single pass": lambda: shifted_cosine(1e6, refine=False),
    "product": cancelling_product,
}


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize(
    ("case", "seed"),
    [pytest.param(case, 0, id=name) for name, case in CASES.items()]
    + [pytest.param(cancelling_product, seed, id=f"product-{seed}") for seed in (1, 2, 3)],
)
def test_a_tighter_tolerance_is_no_worse_and_hardly_dearer(case, seed):
    (call, error_of), least_error, work_when_met = case(), np.inf, None
    for rtol in 1e-9, 1e-10, 1e-11, 1e-12, 1e-13, 1e-15:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result, report = call(rtol=rtol, rng=seed, return_report=True)
        swept = [stage.ranks for stage in report.trace if stage.name in ("sketch", "sweep")]
        work, error = report.evaluations or np.sum(np.square(swept)), error_of(result)
        assert error <= 2 * least_error
        least_error = min(least_error, error)
        if caught:
            assert report.stop_reason in ("round_off", "noise")
            assert work <= 3 * work_when_met
        else:
            assert error <= 3 * rtol
            work_when_met = work
    assert caught


@pytest.mark.parametrize("seed", range(2))
def test_faint_detail_of_low_rank_is_not_taken_for_noise(seed):
    smooth, detail = decaying((4,) * 9, 1, rng=0), decaying((4,) * 9, 30, power=0, rng=1)
    exact = smooth / smooth.norm() + detail * (1e-8 / detail.norm())
    entries = dense(exact)
    result = rsi.cross(lambda index: entries[tuple(index.T)], exact.shape, rtol=1e-12, rng=seed)
    assert train_error(result, exact) <= 1e-12


@pytest.mark.parametrize("seed", range(3))
def test_the_default_selector_does_not_stall_above_round_off(seed):
    a = TensorTrain.random((2,) * 16, 8, rng=seed)
    scale = np.abs(entries := dense(a)).max()
    result = rsi.elementwise(lambda v: np.exp(v / scale), a, rtol=1e-12, rng=seed)
    assert relative_error(dense(result), np.exp(entries / scale)) <= 1e-12
