"""No mask is dropped on the way to an array."""

from collections import deque

import numpy as np
import pandas as pd
import pytest

import rsi
from tests.interop.reference import assert_same

VALUES = np.arange(1.0, 17).reshape(4, 4)


class Variable:
    """Gives a masked array when asked for an array, as netCDF4's variables do."""

    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


FORMS = {
    "array": lambda array: array,
    "variable": Variable,
    "rows": list,
    "deque": deque,
    "variables": lambda array: tuple(map(Variable, array)),
    "entries": lambda array: [list(row) for row in array],
    "nested rows": lambda array: [[row] for row in array],
    "objects": lambda array: array.astype(object),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("call", [rsi.qtt.from_array, rsi.TensorTrain.from_dense])
def test_masks(call, form):
    assert_same(call(form(np.ma.array(VALUES, mask=False))).to_dense(), VALUES)
    with pytest.raises(TypeError, match="masked entries; fill them"):
        call(form(np.ma.masked_equal(VALUES, 7)))


@pytest.mark.parametrize("form", [FORMS["array"], Variable, list])
def test_masks_in_cores_weights_and_indices(form):
    train, masked = rsi.TensorTrain.random((2, 2), 1, rng=0), np.ma.masked_equal([0, 1], 1)
    for call in (
        lambda: rsi.as_train([form(masked.reshape(1, 2, 1))]),
        lambda: train.sum([form(masked)] * 2),
        lambda: train.evaluate(form(masked)),
    ):
        with pytest.raises(TypeError, match="masked entries"):
            call()


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed", "ignore:Setting the shape")
def test_netcdf(tmp_path, monkeypatch):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(tmp_path))  # or its import offers h5py plugins that do not fit
    import netCDF4

    with netCDF4.Dataset(tmp_path / "field.nc", "w") as file:
        file.createDimension("x", 4)
        field = file.createVariable("field", "f8", ("x", "x"))
        field[:3] = VALUES[:3]
        with pytest.raises(TypeError, match="masked entries"):
            rsi.qtt.from_array(field)
        field[3] = VALUES[3]
        assert_same(rsi.qtt.from_array(field).to_dense(), VALUES)


@pytest.mark.heavy
def test_dask():
    import dask.array

    with pytest.raises(TypeError, match="masked entries"):
        rsi.qtt.from_array(dask.array.ma.masked_equal(dask.array.from_array(VALUES, chunks=2), 7))


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "boolean", {0: "Float32", 1: "UInt8", 2: "boolean"}])
def test_nullable_columns(dtype):
    table = pd.DataFrame(VALUES % 2 if "boolean" in str(dtype) else VALUES).astype(dtype)
    expected = table.to_numpy(float)
    assert_same(rsi.qtt.from_array(table).to_dense(), expected)
    assert_same(rsi.qtt.from_array(table[2]).to_dense(), expected[:, 2])
    table.iloc[1, 2] = pd.NA
    for value in table, table[2], table[2].tolist():
        with pytest.raises((TypeError, ValueError), match=r"missing entries; fill them|holds NaN"):
            rsi.qtt.from_array(value)


def test_nullable_indices():
    indices = pd.DataFrame([[0, 1], [3, 2]]).astype("Int64")
    assert_same(rsi.TensorTrain.from_dense(VALUES).evaluate(indices), [2.0, 15.0])


def test_text_is_not_parsed():
    with pytest.raises(TypeError, match="object is not supported"):
        rsi.qtt.from_array(pd.DataFrame({"a": [1, 2], "b": ["3", "4"]}))
