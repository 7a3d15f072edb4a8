"""Layouts, changes of order, samples, `resample` and `einsum` in every place."""

# ruff: noqa: F811 (the fixtures are those of the table)
import numpy as np
import pytest
from scipy import signal

from rsi import TensorTrain
from rsi.qtt import Grid
from tests.backends.test_table import check, tolerance  # noqa: F401
from tests.test_sample import assert_drawn_from
from tests.trains import dense

GRID = Grid((2, 2), order="fused")


@pytest.fixture
def values(dtype):
    return dense(TensorTrain.random((4, 4), 4, dtype=dtype, rng=0)).astype(dtype)


def test_habits(place, dtype, check):
    values = dense(host := TensorTrain.random((2, 3, 4), 3, dtype=dtype, rng=0))
    train = place.put(host)
    check(train.transpose(1, 2, 0), values.transpose(1, 2, 0))
    check(train.transpose(), values.T)
    check(train.reshape(3, 1, 8), values.reshape(3, 1, 8))
    check(train.reshape(1, 6, 4), values.reshape(1, 6, 4))
    check(np.flip(train, 1), np.flip(values, 1))


@pytest.mark.parametrize("power", [1, 2])
def test_sample(place, values, power):
    values = abs(values).astype(values.dtype) if power == 1 else values
    indices = TensorTrain.from_dense(place.put(values)).sample(4000, power, rng=0)
    assert_drawn_from(place.fetch(indices, np.integer), abs(values).astype(float) ** power)


def test_resample(place, values, check, dtype):
    fine, field = Grid((3, 2), order="mirrored"), GRID.from_array(place.put(values))
    between = np.stack([values, (values + np.roll(values, -1, axis=0)) / 2], axis=1).reshape(8, 4)
    for method, exact in ("linear", between), ("fourier", signal.resample(values, 8)):
        result = fine.resample(field, GRID, method, rtol=tolerance(dtype))
        check(fine.to_array(result), exact)
        assert result.layout == fine.coordinate(0).layout


@pytest.mark.parametrize("order", ["fused", "mirrored"])
def test_einsum(place, values, check, dtype, order):
    grid = Grid((2, 2), order=order)
    field, rtol = grid.from_array(place.put(values)), tolerance(dtype)
    check(grid.to_array(grid.einsum("ij,jk->ik", field, field, rtol=rtol)), values @ values)
    check(grid.along(0).to_array(grid.einsum("ii->i", field, rtol=rtol)), np.diag(values))
    check(grid.einsum("ij,ij", field, field), np.sum(values**2))
    check(grid.einsum("ii", field), np.trace(values))


def test_layouts_are_kept(place, values):
    field = place.put(host := GRID.from_array(values))
    assert {each.layout for each in (field, field * field, (field + 1).round(), field.to(np))} == {
        host.layout
    }
