"""No sector, branch, well or term is lost. `tests.stress` runs thousands of each kind."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests import densities, stress, structured
from tests.linear.cases import stacked
from tests.structured import alike, index_terms, map_of_sums, mask_of, profile, sum_of, wave_train
from tests.trains import dense, fixed_magnetisation, kronecker, relative_error, train_error

seeds = pytest.mark.parametrize("seed", range(4))


def test_the_exact_answers_agree_with_arrays():
    terms = [np.arange(size) * weight for size, weight in [(3, 1), (2, -2), (4, 1), (5, 3)]]
    total = sum(np.ix_(*terms))
    np.testing.assert_array_equal(dense(sum_of(terms)), total)
    np.testing.assert_allclose(
        dense(map_of_sums(np.cos, terms, 2, 9)), np.cos(total) * (abs(total - 5.5) < 4), atol=1e-13
    )
    x = np.arange(2**20) / 2**20
    np.testing.assert_allclose(
        dense(wave_train([(2, 70, 1)], 20)).ravel(), 2 * np.sin(70 * x + 1), atol=1e-12
    )
    np.testing.assert_array_equal(
        dense(mask_of(lambda x: np.sin(70 * x) > 0.3, 20)).ravel(), np.sin(70 * x) > 0.3
    )


@pytest.mark.slow(keep=5)
@seeds
@pytest.mark.parametrize(
    ("size", "sites", "func"),
    [
        (10, 7, lambda v: 1.0 * (abs(v - 31) < 0.5)),
        (2, 64, lambda v: 1.0 * (abs(v - 32) < 0.5)),
        (2, 64, lambda v: 1.0 * (abs(v - 15) < 0.5)),
        (2, 100, lambda v: np.exp(-((v - 50) ** 2))),
        (3, 40, lambda v: 1.0 * (v > 60.5)),
    ],
    ids=["digits", "half filling", "15 ones", "window", "step"],
)
def test_a_sharp_map_of_a_sum_keeps_every_sector(size, sites, func, seed):
    terms = [np.arange(size)] * sites
    result = rsi.elementwise(func, sum_of(terms), rtol=1e-8, rng=seed)
    assert train_error(result, map_of_sums(func, terms)) <= 1e-8


@pytest.mark.slow(keep=4)
@seeds
@pytest.mark.parametrize("form", ["differences", "coordinates", "function"])
@pytest.mark.parametrize(
    ("bits", "width", "is_sharp", "offset"),
    [
        ((20, 20), 105, False, 0),
        ((11, 11), 4.1, True, 0),
        ((12, 12, 12), 4, False, 0),
        ((20, 20), 2, False, -187772),
    ],
    ids=["band", "mask", "ridge", "shifted band"],
)
def test_a_band_keeps_its_corners(bits, width, is_sharp, offset, form, seed):
    grid, axes, (shape, reach) = rsi.qtt.Grid(bits, order="interleaved"), len(bits), profile(width, is_sharp)
    rows = np.eye(axes - 1, axes, dtype=int) - np.eye(axes - 1, axes, 1, dtype=int)

    def func(*gaps):
        return shape(*(2 ** bits[0] * gap - offset for gap in gaps))

    def of_points(*points):
        return func(*map(np.subtract, points, points[1:]))

    points = [grid.coordinate(axis) for axis in range(axes)]
    call = {
        "differences": partial(rsi.elementwise, func, *(a - b for a, b in pairwise(points))),
        "coordinates": partial(rsi.elementwise, of_points, *points),
        "function": partial(
            grid.from_function, of_points, start=[[0.3 + offset / 2 ** bits[0], *[0.3] * (axes - 1)]]
        ),
    }[form]
    exact = map_of_sums(
        lambda *gaps: shape(*(gap - offset for gap in gaps)),
        index_terms(grid, rows),
        offset - reach,
        offset + reach,
    )
    assert train_error(call(rtol=1e-6, rng=seed), exact) <= 1e-6


@pytest.mark.slow(keep=2)
@seeds
@pytest.mark.parametrize("number", [857, 883, 942, 958])
def test_rare_pairs_of_excitations(number, seed):
    rng = np.random.default_rng(number)
    options = {"rtol": 10 ** rng.uniform(-10, -3), "rng": seed}
    call, exact = stress.boltzmann_map(rng, options)
    assert train_error(call(**options), exact) <= options["rtol"]


@pytest.mark.slow(keep=3)
@seeds
@pytest.mark.parametrize("kind", ["random", "alternating", "three factors"])
def test_a_product_of_unlike_states_keeps_every_term(kind, seed):
    factors = [alike(200, [0.5**0.5, -(0.5**0.5)]) + fixed_magnetisation(200, 1), fixed_magnetisation(200, 6)]
    if kind == "random":
        spread = TensorTrain.random((2,) * 100, 3, rng=0).normalized()
        factors = [fixed_magnetisation(100, 4), spread + alike(100, [1, 0])]
    factors += [alike(200, [1, 1.5])] * (kind == "three factors")
    assert train_error(rsi.hadamard(*factors, rtol=1e-6, rng=seed), kronecker(*factors)) <= 1e-6


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("first", range(0, 600, 150))
def test_no_site_is_invisible_to_the_sketch_of_a_sum(first):
    """Signs alone would cancel on the first site for one seed in 256, and nearly so for one in 100."""
    rng = np.random.default_rng(0)
    terms = [
        TensorTrain(v.reshape(1, 2, 1) for v in [np.ones(2), *rng.normal(size=(10, 2))]) for _ in range(32)
    ]
    exact = dense(stacked(terms))
    for seed in range(first, first + 150):
        assert relative_error(dense(rsi.add(*terms, rtol=1e-4, rng=seed)), exact) <= 1e-4


@pytest.mark.parametrize("size", [2, 10])
def test_a_random_train_cancels_on_no_difference_or_sum_of_two_values(size):
    core_at = rsi._linear.random_trains.orthogonal_trains((size,) * 3, 8, 3000, np.random.default_rng(0))
    for site, sign in np.ndindex(3, 2):
        cores = core_at(site).reshape(3000, 8, -1, size)
        norms = np.square(cores[..., 0] + (-1) ** sign * cores[..., 1]).sum(axis=1)
        assert norms.min() > 0
        assert norms.mean() == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("order", ["serial", "interleaved"])
@pytest.mark.parametrize(("dtype", "faint", "rtol"), [(np.float32, 1e-6, 1e-3), (float, 2e-15, 1e-10)])
@pytest.mark.parametrize("long", [0, 1, 5])
def test_poisson_never_drops_a_faint_long_wave_in_silence(order, dtype, faint, rtol, long, recwarn):
    grid, turns = rsi.qtt.Grid((10, 10), order=order), np.arange(1024) / 1024
    short = TensorTrain(
        [np.array([1.0, (-1) ** (bit == (0, 9))]).reshape(1, 2, 1) for bit in grid._layout.chain]
    )
    wave = grid.from_array(np.tile(np.cos(2 * np.pi * long * turns), (1024, 1))) * (faint if long else 0)
    result = grid.solve_poisson((short + wave).astype(dtype), rtol=rtol)
    exact = (short / 512**2 + wave / max(long, 1) ** 2) / -((2 * np.pi) ** 2)
    assert (long and recwarn.pop(rsi.AccuracyWarning)) if recwarn else train_error(result, exact) <= rtol


@pytest.mark.parametrize(("sites", "faint"), [(1000, 1e-5), (50, 1e-9)])
def test_rounding_a_difference_is_right_or_warns(sites, faint):
    a, b = (TensorTrain.random((2,) * sites, 3, dtype=np.float32, rng=seed).normalized() for seed in (0, 1))
    rest = ((a + faint * b) - a).round(rtol=1e-2)
    assert (rest / faint - b).norm() <= 1e-2
    with pytest.warns(rsi.AccuracyWarning, match="cancel"):
        ((a + faint / 10 * b) - a.round()).round(rtol=1e-2)


@pytest.mark.slow(keep=1)
@seeds
def test_a_black_box_keeps_every_sector_of_a_sum(seed):
    result = rsi.cross(lambda index: index.sum(axis=1) == 31, (10,) * 7, rng=seed)
    assert train_error(result, map_of_sums(lambda v: v == 31, [np.arange(10)] * 7)) <= 1e-10


@pytest.mark.slow(keep=1)
@seeds
@pytest.mark.parametrize("is_named", [False, True], ids=["on the diagonal", "in start"])
def test_a_black_box_keeps_a_narrower_mode(is_named, seed):
    x, signs = np.linspace(-5, 5, 21), np.random.default_rng(seed).choice([-1, 1] if is_named else [1], 20)
    exact = densities.mixture(x, [-2 * signs], 1) + densities.mixture(x, [2 * signs], 0.5, [2.0**20])
    start = [10 + 4 * signs] if is_named else None
    result = rsi.cross(densities.as_function(exact), exact.shape, rtol=1e-6, start=start, rng=seed)
    assert train_error(result, exact) <= 1e-6


@pytest.mark.heavy
@pytest.mark.parametrize("seed", range(4))
def test_fifty_five_jumps_on_39_bits_with_the_fine_bits_first(seed):
    rng = np.random.default_rng(20024)
    call, exact = structured.kinks(rng, {"rtol": rng.uniform()})
    assert (len(exact.shape), max(exact.round(rtol=1e-12).ranks)) == (39, 55)
    assert train_error(call(rtol=1e-10, rng=seed), exact) <= 1e-10
