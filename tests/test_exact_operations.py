"""No exact operation heeds `rsi.accuracy`. A public name counts as exact unless it takes an `rtol`."""

import copy
import inspect
import io
import pickle

import numpy as np
import pytest

import rsi
from rsi import TensorTrain, interop, qtt
from tests.interop import test_round_trips
from tests.trains import dense

A, B = (TensorTrain.random((2,) * 8, 6, dtype=dtype, rng=0) for dtype in (float, complex))
GRID = qtt.Grid((4, 4), order="interleaved")
OPERATOR = [core.reshape(len(core), 2, 2, -1) for core in TensorTrain.random((4,) * 8, 3, rng=0).cores]


def saved(train):
    rsi.save(file := io.BytesIO(), train)
    return io.BytesIO(file.getvalue())


EXACT = [
    *("A + B", "A - B", "1 - A", "-B", "+B", "2j * A", "A / 3", "sum([A, B])", "A[1, :, 0]", "np.asarray(B)"),
    *("B.conj()", "B.astype(np.complex64)", "B.to(np)", "B.to_dense()", "B.evaluate([1] * 8)", "B.sum()"),
    *("B.sum(axis=3)", "B.norm()", "B.log_norm()", "B.normalized()", "B.singular_values()", "B.inner(A)"),
    *(
        "A.max()",
        "A.min()",
        "A.argmax()",
        "A.argmin()",
        "A.real",
        "A.imag",
        "np.mean(B, 2)",
        "rsi.outer(A, B[0])",
    ),
    *("TensorTrain.full((2, 3), 2)", "TensorTrain.random((2,) * 8, 6, rng=0)", "TensorTrain(B.cores)"),
    *("pickle.loads(pickle.dumps(B))", "copy.deepcopy(B)", "rsi.load(saved(B))", "rsi.as_train(B.cores)"),
    *(
        "interop.as_operator(OPERATOR)",
        "interop.to_teneva(B)",
        "rsi.baselines.direct(A, B)",
        "qtt.to_array(B)",
    ),
    *("GRID.to_array(B)", "GRID.to_array(B, bits=3)", "GRID.evaluate(B, [0.3, 0.6])", "GRID.integrate(B)"),
    *("GRID.coordinate(1)", "GRID.dual.coordinate(0)", "GRID.integrate(B, axis=0)"),
    *("GRID.broadcast(B, (0, 1))", "GRID.along(1).coordinate()", "GRID.dual_along(1).coordinate(1)"),
    *("GRID.flip(B, 0)", "np.flip(B, 2)", "B.sample(9, rng=0)", "B.transpose()", "B.reshape(4, 8, 8)"),
]
CONVERSIONS = [f"rsi.as_train(interop.to_{name}(B))" for name in test_round_trips.LIBRARIES]
# These give no train's values, read a file as `load` does, or take an `rtol` among their keywords.
OTHERS = {
    "accuracy",
    "limits",
    "plot",
    "along",
    "dual_along",
    "save",
    "load_operator",
    "compare",
    "from_function",
}


def values(result):
    return dense(result) if isinstance(result, TensorTrain) else result


@pytest.mark.parametrize(
    "expression", EXACT + [pytest.param(each, marks=test_round_trips.pytestmark) for each in CONVERSIONS]
)
def test_a_coarse_accuracy_changes_nothing(expression):
    names = globals() | {"copy": copy, "pickle": pickle}
    expected = values(eval(expression, names))
    for coarse in {"max_rank": 1}, {"rtol": 0.9}:
        with rsi.accuracy(**coarse):
            result = eval(expression, names)
        np.testing.assert_equal(values(result), expected)


def test_every_exact_function_is_listed():
    functions = [(name, getattr(module, name)) for module in (rsi, interop, qtt) for name in module.__all__]
    functions += [(name, getattr(kind, name)) for kind in (TensorTrain, qtt.Grid) for name in dir(kind)]
    listed = " ".join(EXACT + CONVERSIONS)
    unlisted = {
        name
        for name, function in functions
        if inspect.isroutine(function)
        and not name.startswith("_")
        and "rtol" not in inspect.signature(function).parameters
        and f".{name}(" not in listed
    }
    assert unlisted <= OTHERS
