import numpy as np
import pytest
from hypothesis import given
from scipy.signal import argrelmax
from scipy.special import expit

import rsi
from rsi import TensorTrain
from tests import stress, trains
from tests.strategies import train_lists
from tests.trains import dense, quantics, relative_error

SEEDS = range(3)


def wave(x):
    return np.cos(10 * x) * np.sin(32 * x) * (np.exp(x**2) + 5 * x + 2) - 4 * x


def positive(x):
    return 1.001 + np.sin(30 * x)


def relu(x):
    return np.maximum(x, 0)


@pytest.mark.parametrize(
    ("func", "functions"),
    [
        *((func, [wave]) for func in (relu, np.abs, np.tanh, np.exp, expit)),
        *((func, [positive]) for func in (np.log, np.sqrt, np.reciprocal)),
        *((func, [wave, positive]) for func in (np.maximum, np.divide, np.arctan2)),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_rtol_is_met(func, functions):
    inputs = [quantics(function) for function in functions]
    exact = func(*map(dense, inputs))
    for seed in SEEDS:
        result, report = rsi.elementwise(func, *inputs, rtol=1e-8, rng=seed, return_report=True)
        error = relative_error(dense(result), exact)
        assert error <= 1e-8
        assert 1 / 3 < max(report.error_estimate, 1e-13) / max(error, 1e-13) < 3


@pytest.mark.parametrize(
    ("options", "bound"), [({}, 1e-10), ({"refine": False, "rtol": 1e-8}, 1e-8)], ids=str
)
def test_relu_at_rank_35(options, bound):
    f = quantics(wave)
    for seed in SEEDS:
        assert (
            relative_error(dense(rsi.elementwise(relu, f, max_rank=35, rng=seed, **options)), relu(dense(f)))
            <= bound
        )


@given(train_lists(2))
def test_any_trains_and_types(inputs):
    def func(x, y):
        assert x.shape == y.shape
        assert [np.iscomplexobj(value) for value in (x, y)] == [train.dtype.kind == "c" for train in inputs]
        return np.abs(x) + np.tanh(y.real)

    result = rsi.elementwise(func, *inputs, rtol=1e-4, rng=0)
    assert result.dtype == np.finfo(np.result_type(*(train.dtype for train in inputs))).dtype
    assert relative_error(dense(result), func(*map(dense, inputs))) <= 1e-4


@pytest.mark.parametrize(
    "func", [lambda x: np.exp(1j * x), np.emath.sqrt, lambda x: x > 0, lambda x: np.add(x, 1, out=x)]
)
def test_complex_boolean_and_in_place_functions(func):
    f = quantics(wave, 12)
    assert relative_error(dense(rsi.elementwise(func, f, rtol=1e-7, rng=0)), func(dense(f)) + 0.0) <= 1e-7


@pytest.mark.parametrize(
    "options",
    [{}, {"refine": False}, {"sketch": "block-tt"}, {"sketch": "sampled", "refine": False}],
    ids=str,
)
def test_func_sees_only_true_entries(options):
    f, seen = quantics(wave, 12), []
    rsi.elementwise(lambda x: seen.append(x.ravel()) or np.tanh(x), f, max_rank=10, rng=0, **options)
    seen, entries = np.concatenate(seen), np.sort(dense(f).ravel())
    assert np.abs(entries[np.searchsorted(entries, seen - 1e-12)] - seen).max() < 1e-12


def test_papers_variant_holds_for_relu_but_not_for_tanh():
    f, options = quantics(wave), {"max_rank": 35, "sketch": "gaussian", "refine": False}
    results = [rsi.elementwise(relu, f, rng=seed, **options) for seed in range(5)]
    assert np.median([relative_error(dense(result), relu(dense(f))) for result in results]) < 1e-4
    with pytest.warns(rsi.AccuracyWarning):
        rsi.elementwise(np.tanh, f, rtol=1e-4, rng=0, **options)


def test_two_jumps_on_40_bits_are_placed_exactly():
    steps = [np.array([[[1, 0], [1, 0.5 ** (bit + 1)]], [[0, 1], [0, 1]]]) for bit in range(40)]
    x = TensorTrain([steps[0][:1], *steps[1:-1], steps[-1][:, :, 1:]])
    inside = int(0.71 * 2**40) - int(2**40 / 3)
    for seed in SEEDS:
        assert rsi.elementwise(lambda x: (x > 1 / 3) & (x < 0.71), x, rng=seed).sum() == pytest.approx(
            inside, abs=0.1
        )


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("name", ["step", "relu", "clip"])
@pytest.mark.parametrize("bits", [14, 18])  # a lattice can cover the smaller grid whole
def test_dozens_of_jumps_and_kinks_are_each_placed_exactly(name, bits, searched_maps):
    x = np.arange(2**bits) / 2**bits
    for seed in range(12):
        rng = np.random.default_rng(seed)
        wave = np.sin(rng.uniform(60, 180) * x + 1) / 2 + np.sin(rng.uniform(4, 180) * x) / 2
        train = TensorTrain.from_dense(wave.reshape((2,) * bits), rtol=1e-14)
        result = rsi.elementwise(stress.MAPS[name], train, rtol=1e-9, rng=seed)
        assert relative_error(dense(result), stress.MAPS[name](dense(train)) + 0.0) <= 1e-9


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("coarse_first", [True, False])
@pytest.mark.parametrize("func", [lambda v: v > 0, lambda v: np.maximum(v, 0)], ids=["step", "relu"])
@pytest.mark.parametrize("bits", [15, 19])  # a lattice can cover the smaller grid whole
def test_a_lesser_crest_that_barely_passes_a_threshold(func, coarse_first, bits, searched_maps):
    x, half = np.arange(2**bits) / 2**bits, 20 * 2 ** (bits - 15)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        wave = np.sin(40 * x + rng.uniform(0, 6)) + np.sin(rng.uniform(3, 9) * x)
        crests = argrelmax(wave)[0]
        crests = crests[(crests > 2 * half) & (crests < len(x) - 2 * half - 1)]
        crest = crests[np.argsort(wave[crests])[len(crests) // 2]]
        values = (wave - wave[crest + half : crest + half + 2].mean()).reshape((2,) * bits)
        train = TensorTrain.from_dense(values if coarse_first else values.T, rtol=1e-14)
        result = rsi.elementwise(func, train, rtol=1e-9, rng=seed)
        assert relative_error(dense(result), func(dense(train)) + 0.0) <= 1e-9


def test_needles_on_a_long_chain():
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        needles = trains.sparse(rng.integers(0, 2, (12, 150)), np.logspace(0, -6, 12), (2,) * 150)
        other = TensorTrain.random(needles.shape, 2, rng=rng)
        result = rsi.elementwise(np.multiply, needles, other, rtol=1e-8, rng=seed)
        assert trains.train_error(result, trains.kronecker(needles, other)) <= 1e-8


@pytest.mark.parametrize(
    ("func", "error", "message"),
    [
        (np.sqrt, ValueError, r"NaN for the input values \[-\d"),
        (lambda x: 1 / relu(x), ValueError, r"infinity for the input values \[-\d"),
        (np.sum, ValueError, r"shape \(\)"),
        (np.ravel, ValueError, "element by element"),
        (lambda x: None, ValueError, "NoneType"),
        (lambda x: x.astype(str), TypeError, "numbers"),
        ("tanh", TypeError, "callable"),
    ],
)
def test_bad_func(func, error, message):
    with pytest.raises(error, match=message):
        rsi.elementwise(func, quantics(wave, 12), rng=0)


def test_entries_beyond_the_type_are_named():
    with pytest.raises(ValueError, match="overflow"):
        rsi.elementwise(np.abs, TensorTrain([np.full((1, 2, 1), 1e200)] * 3))
