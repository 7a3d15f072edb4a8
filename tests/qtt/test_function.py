import math

import numpy as np
import pytest

import rsi
from rsi import qtt
from tests.trains import dense, first_oscillation, gaussian, relative_error, second_oscillation

GRID = np.arange(2**20) / 2**20
ROOT = np.sqrt(2 * np.pi)
FUNCTIONS = {
    "gaussian": gaussian(0.4, 0.15),
    "spike": gaussian(0.49, 0.01),
    "first oscillation": first_oscillation,
    "second oscillation": second_oscillation,
    "complex": lambda x: np.exp(40j * x**2),
    "root": np.sqrt,
    "needle on a wave": lambda x: np.cos(3 * x) + gaussian(0.7123, 3e-5)(x),
    "narrow window": lambda x: (x > 0.3) & (x < 0.3002),
}
seeds = pytest.mark.parametrize("seed", range(3))
orders = pytest.mark.parametrize("order", ["serial", "interleaved", "fused", "mirrored"])


def mean(train):
    return train.sum() / math.prod(train.shape)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_twenty_bits_agree_with_numpy(name):
    exact = FUNCTIONS[name](GRID) * 1.0
    for seed in range(3):
        train = qtt.from_function(FUNCTIONS[name], bits=20, rtol=1e-12, rng=seed)
        assert relative_error(qtt.to_array(train), exact) <= 1e-12


@seeds
def test_forty_bits_agree_with_the_function_from_few_of_its_values(seed):
    counts = []

    def counted(x):
        counts.append(x.size)
        return first_oscillation(x)

    train = qtt.from_function(counted, bits=40, rtol=1e-12, rng=seed)
    indices = np.random.default_rng(seed).integers(0, 2, (1000, 40))
    assert (
        relative_error(train.evaluate(indices), first_oscillation(indices @ 0.5 ** np.arange(1, 41))) <= 1e-11
    )
    assert sum(counts) < 10**6


@pytest.mark.parametrize("centre", [0.3, 0.5, 0.25 + 2e-9])
def test_a_named_peak_is_found_on_both_sides_of_a_cell_boundary(centre):
    train = qtt.from_function(gaussian(centre, 1e-9), bits=40, start=centre, rng=0)
    assert mean(train) / (ROOT * 1e-9) == pytest.approx(1, rel=1e-9)


@pytest.mark.slow(keep=2)
@orders
def test_a_named_peak_is_found_in_all_four_quadrants(order):
    def peak(x, y):
        return gaussian(0, 1e-6)(x) * gaussian(0.5, 1e-6)(y)

    train = qtt.from_function(peak, 24, box=[(-1, 1), (0, 1)], order=order, start=(0, 0.5), rtol=1e-6, rng=0)
    assert 2 * mean(train) / (ROOT * 1e-6) ** 2 == pytest.approx(1, rel=1e-5)


@seeds
def test_small_dents_that_only_the_scan_sees_are_found(seed):
    exact = np.add.outer(np.arange(128.0), np.arange(128.0))
    exact[tuple(np.random.default_rng(seed).integers(0, 100, (2, 3)))] -= 1e-3
    train = qtt.from_function(
        lambda x, y: exact[x.astype(int), y.astype(int)], (7, 7), box=(0, 128), rng=seed
    )
    assert relative_error(qtt.to_array(train, (7, 7)), exact) <= 1e-10


@seeds
def test_every_jump_is_placed_exactly(seed):
    jumps = np.sort(np.random.default_rng(seed).integers(0, 2**40, 6))
    train = qtt.from_function(lambda x: np.searchsorted(jumps / 2**40, x) % 2, bits=40, rng=seed)
    assert train.sum() == pytest.approx(np.sum(jumps[1::2] - jumps[::2]), abs=0.1)


@seeds
def test_the_edges_of_a_named_window_are_placed_exactly(seed):
    low, high = int(0.3 * 2**45), int(0.3000001 * 2**45)
    train = qtt.from_function(
        lambda x: (x * 2**45 >= low) & (x * 2**45 < high), 45, start=0.30000005, rng=seed
    )
    assert train.sum() == pytest.approx(high - low, abs=0.1)


@pytest.mark.slow(keep=2)
@orders
def test_the_edges_of_a_rectangle_are_placed_exactly(order):
    def across(x):
        return (x > 1 / 3) & (x < 0.71)

    def along(y):
        return (y > 0.1) & (y < 0.47)

    train = qtt.from_function(lambda x, y: across(x) & along(y), (20, 20), order=order, rng=0)
    assert train.sum() == pytest.approx(across(GRID).sum() * along(GRID).sum(), abs=0.1)


@pytest.mark.parametrize(("order", "axes"), [("serial", range(6)), ("interleaved", [0, 3, 4, 1, 5, 2])])
def test_sites_of_a_box_with_unequal_bits(order, axes):
    def func(x, y, z):
        return np.sin(x + 2 * y) / (z + x * x)

    train = qtt.from_function(func, (3, 1, 2), box=[(-1, 3), (0, 1), (5, 6)], order=order, rng=0)
    exact = func(*np.meshgrid(-1 + np.arange(8) / 2, [0, 0.5], 5 + np.arange(4) / 4, indexing="ij"))
    assert relative_error(dense(train), exact.reshape((2,) * 6).transpose(axes)) <= 1e-10


def test_one_count_or_one_pair_serves_all_dimensions():
    exact = np.subtract.outer(np.arange(4.0), 2 * np.arange(4.0))
    for bits, box in (2, [(0, 4), (0, 4)]), ((2, 2), (0, 4)):
        train = qtt.from_function(lambda x, y: x - 2 * y, bits, box=box, rng=0)
        assert relative_error(qtt.to_array(train, (2, 2)), exact) <= 1e-10


@pytest.mark.parametrize("bits", [1, 2, 4, 5, 70])
def test_the_open_end_of_the_box_is_never_asked_for(bits):
    train = qtt.from_function(lambda x: np.where(x < 1, np.exp(x), np.nan), bits, start=1, rng=0)
    assert mean(train) == pytest.approx((np.e - 1) / 2**bits / np.expm1(0.5**bits), rel=1e-10)


@pytest.mark.parametrize("scale", [0, 1e-300, 1e300])
def test_extreme_scales(scale):
    train = qtt.from_function(lambda x: scale * np.exp(x), 12, rng=0)
    np.testing.assert_allclose(qtt.to_array(train), scale * np.exp(np.arange(2**12) / 2**12), rtol=1e-10)


def test_max_rank_is_kept_and_the_report_tells_the_error():
    train, report = qtt.from_function(first_oscillation, 20, max_rank=6, rng=0, return_report=True)
    assert (max(train.ranks), report.stop_reason) == (6, "max_rank")
    error = relative_error(qtt.to_array(train), first_oscillation(GRID))
    assert report.error_estimate == pytest.approx(error, rel=0.5)


def test_a_missed_rtol_warns_once_at_the_caller():
    with pytest.warns(rsi.AccuracyWarning, match="max_rank") as caught:
        qtt.from_function(first_oscillation, 14, max_rank=3, rtol=1e-10, rng=0)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_single_precision_function_is_not_fitted_to_its_noise():
    with pytest.warns(rsi.AccuracyWarning, match="Round-off"):
        train = qtt.from_function(lambda x: np.sin(x).astype(np.float32), 16, rng=0)
    assert max(train.ranks) <= 4


def test_a_seed_fixes_the_result():
    first, second = (qtt.from_function(np.sqrt, 12, rng=5) for _ in range(2))
    assert all(map(np.array_equal, first.cores, second.cores))


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"func": 3}, TypeError, "callable"),
        ({"func": np.log}, ValueError, r"infinity at the point \[0.0\]"),
        ({"func": lambda x: 1.0}, ValueError, "element by element"),
        ({"bits": 0}, ValueError, "bits must be at least 1"),
        ({"bits": 2.5}, TypeError, "bits must be an integer"),
        ({"bits": ()}, ValueError, "bits is empty"),
        ({"box": 1}, ValueError, r"\(low, high\)"),
        ({"box": (1, 0)}, ValueError, "low < high"),
        ({"box": (0, np.inf)}, ValueError, "finite edges"),
        ({"box": (0, 1j)}, TypeError, "real numbers"),
        ({"box": [(0, 1)] * 3, "bits": (2, 2)}, ValueError, "3 dimensions but bits has 2"),
        ({"order": "C"}, ValueError, "interleaved"),
        ({"start": 17}, ValueError, "outside the box"),
        ({"start": np.nan}, ValueError, "outside the box"),
        ({"start": [[0.1, 0.2]]}, ValueError, r"shape \(points, 1\)"),
        ({"start": [0.1, 0.2, 0.3], "bits": (2, 2)}, ValueError, r"shape \(points, 2\)"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_bad_input(keywords, error, message):
    with pytest.raises(error, match=message):
        qtt.from_function(**{"func": np.sin, "bits": 6, **keywords})


def test_a_report_is_no_start():
    report = qtt.from_function(np.sin, 6, return_report=True, rng=0)[1]
    with pytest.raises(TypeError, match="coordinates of points"):
        qtt.from_function(np.sin, 6, start=report)
