"""The searches for errors, against dense arrays."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._base.scaling import ScaledCores, ldexp_each
from rsi._error.covers import cover_of, on_covers, on_levels
from rsi._error.estimate import SampledError, pooled
from rsi._error.features import around, features
from rsi._error.lattice import on_lattices
from rsi._error.values import SampleSet, Values
from rsi._error.walks import uphill
from rsi._linear import orthonormalise
from rsi._steps import bundled, spelt_out, steps_for
from tests import structured
from tests.densities import linear
from tests.trains import dense


def bundle_of(train):
    return bundled(ScaledCores(train.cores, 3))


@pytest.mark.parametrize("shape", [(2,) * 14, (3, 2, 5, 1, 4, 2, 3, 2), (700, 3), (2, 2)], ids=str)
@pytest.mark.parametrize("most_heads", [64, 2048])
def test_a_lattice_returns_the_worst_entries_that_it_saw(shape, most_heads):
    train, seen = TensorTrain.random(shape, 3, rng=0), []

    def error_of(blocks):
        seen.append(np.sort(abs(blocks[0]), axis=None)[-8:])
        return blocks[0]

    indices = on_lattices(bundle_of(train), error_of, most_heads, np.random.default_rng(0)).indices
    found = 8 * abs(dense(train)[tuple(indices.T)])
    np.testing.assert_allclose(np.sort(found.reshape(2, 8)), seen)


@pytest.mark.parametrize("shape", [(2,) * 14, (3, 2, 5, 1, 4, 2, 3, 2), (700, 3), (2, 2)], ids=str)
@pytest.mark.parametrize("centres", [4, 48])
def test_covers_return_entries_that_they_saw(shape, centres):
    train, seen, rng = TensorTrain.random(shape, 3, rng=0), [], np.random.default_rng(0)
    bundle, bonds = bundle_of(train), np.arange(len(shape) - 1)

    def error_of(blocks):
        seen.extend(blocks[0].reshape(len(bonds), -1))
        return 1.0 * (blocks[0].reshape(len(bonds), -1) == np.max(seen, axis=1, keepdims=True))

    covers = (cover_of(each, centres, rng) for each in (bundle, bundle.mirror))
    indices = on_covers(bundle, error_of, *covers, bonds).indices
    np.testing.assert_allclose(8 * dense(train)[tuple(indices.T)], np.max(seen, axis=1))


def test_a_cover_sums_without_bias():
    train, rng = TensorTrain.random((2, 3) * 5, 3, rng=0), np.random.default_rng(0)
    bundle, means = bundled(ScaledCores(train.cores)), []
    for _ in range(600):
        cover = cover_of(bundle, 4, rng)
        np.testing.assert_allclose(cover.shares.sum(axis=1), 1)
        heads = steps_for(bundle.like).nested_frames(bundle, cover.rows)[-1].parts()[0].value()
        means.append(cover.shares[-1] @ np.cos(heads @ train.cores[-1][:, 0, 0]))
    assert abs(np.mean(means) - np.cos(dense(train)[..., 0]).mean()) < 4 * np.std(means) / 600**0.5 < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_a_cover_holds_every_corner_of_a_cube(seed):
    grid = rsi.qtt.Grid((8, 8, 8), order="fused")
    bundle = bundled(*(ScaledCores(grid.coordinate(axis).cores) for axis in range(3)))
    heads = spelt_out(cover_of(bundle, 12, np.random.default_rng(seed)).rows, grid.shape)
    assert {head[0] for head in heads if len(set(head)) == 1} == set(range(8))


def test_walkers_reach_their_levels_from_the_coarse_end():
    bundle, rng = bundled(ScaledCores(linear(40).cores)), np.random.default_rng(0)
    levels, covers = rng.random((20, 1)), [cover_of(each, 12, rng) for each in (bundle, bundle.mirror)]
    indices = on_levels(bundle, *covers, np.floor(levels * 2**40) / 2**40, rng).indices[:20]
    np.testing.assert_allclose(indices @ 0.5 ** np.arange(1, 41), levels[:, 0], atol=2.0**-38, rtol=0)


@pytest.mark.parametrize("shape", [(2,) * 9, (3, 1, 2, 2, 7, 1, 1, 4, 3), (5,)], ids=str)
def test_walkers_climb_to_the_peak_of_a_steep_product_state(shape):
    rng = np.random.default_rng(0)
    peak = rng.integers(0, shape)
    cores = [np.where(np.arange(size) == at, 1, 1e-6) for size, at in zip(shape, peak, strict=True)]
    train = bundle_of(TensorTrain([core.reshape(1, -1, 1) for core in cores]))
    starts = rng.integers(0, shape, (5, len(shape)))
    ends = uphill([train], lambda frames: train.fibres(*frames)[0], starts, rng)
    np.testing.assert_array_equal(ends.indices, [peak] * 5)
    np.testing.assert_allclose(2**ends.log2_weights, 1 / 5)


def test_entries_with_repeats_and_in_batches():
    train = TensorTrain.random((2, 3) * 5, 4, rng=0)
    indices = np.random.default_rng(0).integers(0, train.shape, (60_000, 10))
    expected = 8 * dense(train)[tuple(indices.T)]
    np.testing.assert_allclose(ldexp_each(*bundle_of(train).entries(0, indices)), expected, atol=1e-12)
    backwards = bundle_of(train).reversed().entries(0, indices[:, ::-1])
    np.testing.assert_allclose(ldexp_each(*backwards), expected, atol=1e-12)


def test_pooled_samples_count_by_their_size():
    def draw(count, error):
        """Of a tensor of 64 ones."""
        sample = SampleSet(np.zeros((count, 1), int), np.full(count, np.log2(64 / count)))
        return sample, Values.of(np.ones(count)), Values.of(np.full(count, 1 + error))

    error = SampledError(*pooled([draw(4, 0.02), draw(12, 0.01)]), 3).error
    assert error == pytest.approx(np.sqrt(0.02**2 / 4 + 0.01**2 * 3 / 4))


@pytest.mark.parametrize("seed", range(3))
def test_the_features_hold_both_sides_of_each_of_many_jumps(seed):
    """The cells beside them, one for each jump and bit, are far more than the search returns."""
    jumps = np.random.default_rng(seed).integers(1, 2**36, 50)
    bits = 1 << np.arange(35, -1, -1)
    train = structured.mask_of(
        lambda x: np.searchsorted(np.sort(jumps), x * 2**36, side="right") % 2 == 1, 36
    )
    found = (
        features(bundled(orthonormalise(ScaledCores(train.round(rtol=1e-14).cores)).train), 3).indices @ bits
    )
    assert np.isin([jumps - 1, jumps], found).all()


@pytest.mark.parametrize("shape", [(2,) * 7, (3, 1, 2, 5, 4)], ids=str)
def test_a_sample_around_an_index_stands_for_the_rest_of_its_cells(shape):
    rng, index, counts = np.random.default_rng(0), np.array(shape) // 2, np.zeros(shape)
    for _ in range(3000):
        indices, log2_weights, _ = around(index, np.log2(np.prod(shape[3:])), shape, rng)
        np.add.at(counts, tuple(indices.T), 2**log2_weights / 3000)
    expected, free = np.zeros(shape), np.searchsorted(np.cumprod(shape), np.prod(shape[3:]), side="right")
    expected[tuple(index[:3])] = expected[(..., *index[free:])] = 1
    expected[tuple(index)] = 0
    np.testing.assert_allclose(np.minimum(counts, 1), expected, atol=0.2)
    assert counts.sum() == pytest.approx(np.prod(shape[3:]) + np.prod(shape[:free]) - 2)
