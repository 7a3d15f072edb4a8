"""Maps that are read whole, and the cases that they hand over to the sweeps."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rsi
from rsi import AccuracyWarning, TensorTrain
from tests.trains import TYPES, dense, relative_error

pytestmark = pytest.mark.usefixtures("whole_maps")
A = TensorTrain.random((2,) * 12, 3, rng=0)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(1, 4), min_size=1, max_size=7), st.sampled_from(TYPES), st.floats(1, 4))
def test_the_result_and_its_estimate(shape, dtype, digits):
    a, b = (TensorTrain.random(shape, 3, dtype=each, rng=0) for each in (dtype, np.finfo(dtype).dtype))

    def func(x, y, z):
        return np.sin(x / 4) * np.hypot(y, 1) + z

    result, report = rsi.elementwise(func, a, b, a, rtol=10**-digits, return_report=True)
    error = relative_error(dense(result), func(dense(a), dense(b), dense(a)))
    assert (report.method, report.stop_reason, result.dtype) == ("exact", "rtol", dtype)
    assert error <= 10**-digits
    assert report.error_estimate == pytest.approx(error, rel=0.01, abs=30 * float(np.finfo(dtype).eps))


def test_max_rank():
    with pytest.warns(AccuracyWarning, match="raise max_rank"):
        result, report = rsi.elementwise(np.tanh, A, rtol=1e-8, max_rank=4, return_report=True)
    assert (max(result.ranks), report.method, report.stop_reason) == (4, "exact", "max_rank")
    assert max(rsi.elementwise(lambda x: x + x, A, max_rank=30).ranks) == 3  # no rank for round-off


@pytest.mark.parametrize("scale", [1e-290, 1e290])
def test_any_scale(scale):
    result, report = rsi.elementwise(abs, A * scale, return_report=True)
    assert report.method == "exact"
    assert relative_error(dense(result) / scale, abs(dense(A))) < 1e-10


def test_its_report_serves_as_a_start():
    report = rsi.elementwise(np.tanh, A, return_report=True)[1]
    result = rsi.elementwise(np.tanh, A, start=report, pivot="qr", rng=0)
    assert relative_error(dense(result), np.tanh(dense(A))) < 1e-10


@pytest.mark.parametrize("keywords", [{"pivot": "qr"}, {"sketch": "gaussian"}, {"refine": False}])
def test_a_named_strategy_is_swept(keywords):
    assert rsi.elementwise(np.square, A, max_rank=6, return_report=True, **keywords)[1].method != "exact"


def test_round_off_still_warns():
    with pytest.warns(AccuracyWarning, match="rtol=1e-10 was missed"):
        rsi.elementwise(np.tanh, (A + 1e9) - 1e9, rtol=1e-10, rng=0)
    line = rsi.qtt.Grid(10).dual
    with pytest.warns(AccuracyWarning, match="zero to round-off"):
        1 / (line.from_function(np.square, rng=0) + 4e-9)


def test_zero():
    assert rsi.elementwise(lambda x: 0 * x, A).norm() == 0


@pytest.mark.parametrize(
    ("func", "message"), [(np.ravel, "element by element"), (lambda x: np.where(x > 2, np.nan, x), "(?i)nan")]
)
def test_bad_func(func, message):
    with pytest.raises(ValueError, match=message):
        rsi.elementwise(func, A)
