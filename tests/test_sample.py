"""`TensorTrain.sample`, against the chances of the dense array."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import assume, given
from scipy import stats

import rsi
from rsi import TensorTrain
from rsi.testing.strategies import shapes, trains
from tests.trains import dense, fixed_magnetisation, ghz


def assert_drawn_from(indices, weights):
    """No count is less likely than 1e-9 under its binomial law, and the χ² of the common ones fits too."""
    chances = (weights / weights.sum()).ravel()
    counts = np.bincount(np.ravel_multi_index(indices.T, weights.shape), minlength=weights.size)
    law = stats.binom(len(indices), chances)
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-9
    common = law.mean() > 20
    assert stats.chi2.sf(np.sum((counts - law.mean())[common] ** 2 / law.mean()[common]), common.sum()) > 1e-6


def normalised(train):
    values = dense(train.astype(complex))
    assume(values.any())
    return abs(values) / abs(values).max()


@given(trains(shape=shapes(max_sites=4)))
def test_squares(train):
    weights = normalised(train) ** 2
    assert_drawn_from(train.sample(20_000, rng=0), weights)


@given(trains(shape=shapes(max_sites=4)))
def test_a_density_whose_cores_have_both_signs(train):
    density = TensorTrain([abs(core).astype(core.dtype) for core in train.cores])
    weights = normalised(density)
    assert_drawn_from(density.round().sample(20_000, power=1, rng=0), weights)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_long_chains_keep_their_sectors(power, dtype):
    indices = TensorTrain([core * 8 for core in ghz(1500).cores]).astype(dtype).sample(2000, power, rng=0)
    assert (indices == indices[:, :1]).all()
    assert_drawn_from(indices[:, :1], np.array([0.6, 0.8]) ** power)
    indices = fixed_magnetisation(300, 20).astype(dtype).sample(500, power, rng=0)
    assert (indices.sum(axis=1) == 20).all()
    assert_drawn_from(np.nonzero(indices)[1][:, None], np.ones(300))


def test_the_negative_entries_of_a_rounded_density_are_never_drawn():
    x, y = np.meshgrid(*[np.linspace(-5, 5, 32)] * 2)
    density = TensorTrain.from_dense(np.exp(-x * x - x * y - y * y).reshape((2,) * 10), rtol=3e-3)
    values = dense(density)
    assert values.min() < -1e-5
    assert_drawn_from(density.sample(20_000, power=1, rng=0), np.maximum(values, 0))


def test_a_train_that_is_no_density_is_reported():
    def with_hole(depth):
        return TensorTrain.from_dense(np.append(np.ones(15), depth).reshape(4, 4))

    with pytest.warns(rsi.AccuracyWarning, match="biased: .* negative .* of [456]% of its sum"):
        with_hole(-0.7).sample(1, power=1)
    for train in with_hole(-2.5), with_hole(5j), -with_hole(1), 0 * with_hole(1):
        with pytest.raises(ValueError, match=r"draws from a density, but .* use power=2"):
            train.sample(1, power=1)


@pytest.mark.parametrize("power", [1, 2])
def test_a_seed_gives_one_stream_whatever_the_batches(power, monkeypatch):
    train = TensorTrain([abs(core) for core in TensorTrain.random((2, 3, 4, 5), 3, rng=0).cores])
    whole, rng = train.sample(1000, power, rng=5), np.random.default_rng(5)
    assert (whole.shape, whole.dtype, train.sample(0, power).shape) == ((1000, 4), np.int64, (0, 4))
    monkeypatch.setattr("rsi._train.sampling.BATCH_ENTRIES", 1)
    np.testing.assert_equal(np.concatenate([train.sample(count, power, rng) for count in (700, 300)]), whole)
    assert (train.sample(1000, power) != train.sample(1000, power)).any()


@pytest.mark.parametrize("power", [1, 2])
def test_memory_beside_the_result_is_bounded(power):
    train = TensorTrain([abs(core) for core in TensorTrain.random((8,) * 4, 40, rng=0).cores])
    train.sample(1, power)
    tracemalloc.start()
    size = train.sample(100_000, power, rng=0).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size + 2**25  # the frames of all walkers would take 2**28


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((-1,), ValueError, "count must be at least 0"),
        ((1e3,), TypeError, "count must be an integer"),
        ((5, 3), ValueError, "power must be 2"),
        ((5, True), ValueError, "power must be 2"),
        ((10**12,), ValueError, "the sample needs .* draw it in parts"),
        ((5,), ValueError, "the train is zero"),
    ],
)
def test_mistakes(arguments, error, message):
    with pytest.raises(error, match=message):
        TensorTrain.full((2, 3), 0.0).sample(*arguments)
