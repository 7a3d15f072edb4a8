import numpy as np
import pytest

import rsi
from tests.trains import dense, relative_error

SHAPE = (5, 8, 1, 3, 9, 4, 7)


def hilbert(index):
    return 1 / (1 + index @ np.arange(1, 8))


@pytest.mark.slow(keep=6)
@pytest.mark.parametrize("pivot", [None, "prrlu", "maxvol"])
@pytest.mark.parametrize(
    "func", [hilbert, lambda index: np.exp(9j * hilbert(index))], ids=["real", "complex"]
)
@pytest.mark.parametrize("rtol", [1e-4, 1e-11])
def test_rtol_is_met(func, rtol, pivot):
    exact = func(np.moveaxis(np.indices(SHAPE), 0, -1))
    for seed in range(3):
        result, report = rsi.cross(func, SHAPE, rtol=rtol, pivot=pivot, rng=seed, return_report=True)
        error = relative_error(dense(result), exact)
        assert error <= rtol
        assert 1 / 3 < report.error_estimate / error < 3
        assert (report.stop_reason, report.sketch) == ("rtol", None)


def test_starting_points_reveal_needles():
    needles = np.random.default_rng(0).integers(0, 2, (3, 40))
    result = rsi.cross(
        lambda index: (index[:, None] == needles).all(axis=2) @ [1, 2, 3], (2,) * 40, start=needles, rng=0
    )
    assert np.allclose(result.evaluate(needles), [1, 2, 3])
    assert result.norm() == pytest.approx(14**0.5)


def in_single_precision(index):
    return np.float32(1 / (1 + index @ np.sqrt(np.arange(12))))


def test_one_site_and_zero():
    assert np.allclose(dense(rsi.cross(lambda index: index[:, 0], (4,))), np.arange(4))
    assert rsi.cross(lambda index: np.zeros(len(index)), (2,) * 9).norm() == 0


@pytest.mark.parametrize(("options", "message"), [({"max_rank": 2}, "max_rank"), ({}, "Round-off")])
@pytest.mark.parametrize("seed", range(4))
def test_a_miss_is_warned_of(options, message, seed):
    with pytest.warns(rsi.AccuracyWarning, match=message):
        result = rsi.cross(in_single_precision, (4,) * 12, rtol=1e-10, rng=seed, **options)
    assert max(result.ranks) <= 24


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((lambda index: index, (2, 2)), {}, ValueError, "one value per row"),
        ((lambda index: 1 / index.sum(axis=1), (2, 2)), {}, ValueError, r"infinity at the index \[0, 0\]"),
        ((hilbert, SHAPE), {"start": [[9] * 7]}, ValueError, "start: site 0"),
        ((hilbert, (2, 0)), {}, ValueError, "site 1"),
        ((hilbert, 7), {}, TypeError, "shape"),
        ((SHAPE, hilbert), {}, TypeError, "callable"),
    ],
)
def test_bad_input(arguments, options, error, message):
    with pytest.raises(error, match=message):
        rsi.cross(*arguments, **options)
