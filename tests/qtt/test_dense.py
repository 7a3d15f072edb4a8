import array_api_strict
import numpy as np
import pytest

from rsi import TensorTrain, qtt
from tests.trains import TYPES, constant, dense, relative_error


@pytest.mark.parametrize(("order", "axes"), [("serial", range(6)), ("interleaved", [0, 3, 4, 1, 5, 2])])
@pytest.mark.parametrize("dtype", TYPES)
def test_sites_and_the_way_back(order, axes, dtype):
    array = dense(TensorTrain.random((8, 2, 1, 4), 4, dtype=dtype, rng=0)).astype(dtype, order="F")
    array.flags.writeable = False
    train = qtt.from_array(array, order=order)
    back = qtt.to_array(train, (3, 1, 0, 2), order=order)
    assert (back.dtype, back.shape) == (dtype, array.shape)
    assert relative_error(dense(train), array.reshape((2,) * 6).transpose(axes)) <= 50 * np.finfo(dtype).eps
    assert relative_error(back, array) <= 50 * np.finfo(dtype).eps


def test_rtol_and_max_rank():
    array = np.sqrt(np.arange(2**12))
    assert 1e-7 < relative_error(qtt.to_array(qtt.from_array(array, rtol=1e-4)), array) <= 1e-4
    assert max(qtt.from_array(array, max_rank=3).ranks) == 3


def test_another_library_and_device_are_kept():
    host = np.random.default_rng(0).standard_normal((4, 8))
    array = array_api_strict.asarray(host, device=array_api_strict.Device("device1"))
    back = qtt.to_array(qtt.from_array(array, order="interleaved"), (2, 3), order="interleaved")
    assert back.device == array.device
    assert float(array_api_strict.max(abs(back - array))) <= 1e-13


@pytest.mark.parametrize("sites", [33, 70, 2000])
def test_a_long_train_is_refused_for_its_size(sites):
    with pytest.raises(ValueError, match="raise max_bytes"):
        qtt.to_array(constant(1.0, (2,) * sites))


def test_max_bytes_is_the_size_of_the_result():
    train = constant(1.0, (2,) * 10)
    assert qtt.to_array(train, max_bytes=8192).shape == (1024,)
    with pytest.raises(ValueError, match="8,192 bytes"):
        qtt.to_array(train, max_bytes=8191)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: qtt.from_array(np.ones((4, 6))), ValueError, "power of two"),
        (lambda: qtt.from_array([1.0]), ValueError, "two entries"),
        (lambda: qtt.from_array([1.0, np.nan]), ValueError, "NaN"),
        (lambda: qtt.from_array(np.ones(4), order="F"), ValueError, "interleaved"),
        (lambda: qtt.from_array(constant(1.0, (2, 2))), TypeError, "a train already"),
        (lambda: qtt.to_array(constant(1.0, (2, 3))), ValueError, "site 1 of the train has size 3"),
        (lambda: qtt.to_array(constant(1.0, (2,) * 4), (2, 3)), ValueError, "add up to the 4 sites"),
        (lambda: qtt.to_array(constant(1.0, (2,) * 4), order="interleaved"), ValueError, "needs bits"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
