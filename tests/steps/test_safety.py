"""The compiled steps can be interrupted, refuse wrong types, and give way when they cannot run."""

import inspect
import os
import re
from operator import attrgetter

import numpy as np
import pytest

from rsi._steps import compiled, generic
from rsi._steps.compiled.kernel import KERNELS
from tests.steps.processes import PACKAGE, PRODUCT, SELECTION, output, python, started

posix = pytest.mark.skipif(os.name != "posix", reason="needs timers and terminals")


def test_no_module_above_the_layer_names_either_set():
    pattern = re.compile(
        r"_steps\.(compiled|generic)|_steps import .*\b(compiled|generic)\b|import numba|from numba"
    )
    above = [path for path in PACKAGE.rglob("*.py") if "_steps" not in path.relative_to(PACKAGE).parts]
    assert len(above) > 50
    assert [path.name for path in above if pattern.search(path.read_text(encoding="utf-8"))] == []


def test_the_two_sets_have_the_same_names():
    assert compiled.__all__ == generic.__all__


# A bundle is made by the step `bundled`, so only its methods must agree.
METHODS = [f"Bundle.{name}" for name, each in vars(compiled.Bundle).items() if hasattr(each, "__wrapped__")]


@pytest.mark.parametrize("name", sorted({*generic.__all__, *METHODS} - {"Bundle"}))
def test_the_two_forms_of_a_step_take_the_same_arguments(name):
    steps = [attrgetter(name)(each) for each in (generic, compiled)]
    if hasattr(steps[1], "__wrapped__"):  # `step` gives it the generic signature, so look inside
        steps[1] = inspect.getclosurevars(steps[1]).nonlocals["compiled"]
    own, other = (list(inspect.signature(step).parameters) for step in steps)
    assert steps[0] is not steps[1]
    assert own == other[: len(own)]


@pytest.mark.parametrize("label", KERNELS)
@pytest.mark.parametrize("other", ["float32", "complex128"])
def test_a_kernel_refuses_mixed_types(label, other):
    kernel = KERNELS[label]
    assert kernel.targetoptions["nogil"]
    own, others = kernel.declared("float64"), kernel.declared(other)

    def value(kind):
        return np.zeros((2,) * kind.ndim, kind.dtype.name) if hasattr(kind, "ndim") else 1

    for place in range(len(own)):
        mixed = (*own[:place], others[place], *own[place + 1 :])
        if mixed not in (own, others):
            with pytest.raises(TypeError, match="one floating type"):
                kernel(*map(value, mixed))


INTERRUPTS = """
import signal
signal.signal(signal.SIGALRM, signal.default_int_handler)  # what Ctrl-C does
large = [rsi.TensorTrain.random((2,) * 24, 48, rng=seed) for seed in (0, 1)]
rsi.hadamard(*large, max_rank=48, rng=0)
for trial in range(20):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.002 + 0.0013 * trial)
        while True:
            rsi.hadamard(*large, max_rank=48, rng=0)
    except KeyboardInterrupt:
        print("interrupted")
"""


@posix
def test_every_interrupt_raises_keyboard_interrupt_and_the_next_call_is_right():
    before, *interrupts, after = python(PRODUCT + INTERRUPTS + PRODUCT)
    assert interrupts == ["interrupted"] * 20
    assert after == before


@pytest.mark.heavy
@posix
def test_an_interrupt_while_compiling(tmp_path):
    code = """
import os, signal, numpy as np, rsi
from numba.core import event

signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it

class Interrupting(event.Listener):
    def on_start(self, _):
        os.kill(os.getpid(), signal.SIGINT)
    def on_end(self, _):
        pass

try:
    with event.install_listener("numba:compile", Interrupting()):
        rsi.pivoting.PrrLU().select(np.eye(2))
except KeyboardInterrupt:
    print("interrupted")
"""
    assert python(code + SELECTION, cache=tmp_path) == ["interrupted"]


WIDE_LAPACK = """
import ctypes, numba.extending
@ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 3)
def ilaver(major, minor, patch):
    major[0], minor[0], patch[0] = 3, 12, 0
usual = numba.extending.get_cython_function_address
numba.extending.get_cython_function_address = lambda module, name: (
    ctypes.cast(ilaver, ctypes.c_void_p).value if name == "ilaver" else usual(module, name)
)
"""
LATE_FAILURE = """
from numba.core.dispatcher import Dispatcher
usual, count = Dispatcher.compile, []
def compile(self, signature):
    count.append(0)
    assert len(count) < 3, "a late failure"
    return usual(self, signature)
Dispatcher.compile = compile
"""
FAULTS = {
    "ModuleNotFoundError": "import sys; sys.modules['numba'] = None",
    "PythonAPI": "import numba.core.pythonapi, numba.core.registry; del numba.core.pythonapi.PythonAPI",
    "64-bit": WIDE_LAPACK,
    "a late failure": LATE_FAILURE,
}


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("fault", FAULTS)
def test_the_generic_steps_take_over_with_one_warning(fault):
    process = started("-W", "always", "-c", FAULTS[fault] + PRODUCT + PRODUCT)
    complaints = process.communicate()[1]
    assert process.returncode == 0, complaints
    assert complaints.count("Warning:") == 1
    assert re.search(f"cannot use its compiled steps.*{fault}", complaints)


@posix
@pytest.mark.heavy
def test_a_terminal_is_told_of_compiling_once_and_a_pipe_never(tmp_path):
    def said(cache, code=SELECTION + "rsi.pivoting.MaxVol().select(matrix)"):
        reader, terminal = os.openpty()
        output(started("-c", code, cache=cache, stderr=terminal))
        os.write(terminal, b"end")
        text = os.read(reader, 10_000).decode()
        os.close(reader), os.close(terminal)
        return text.count("compiling kernels")

    assert [said(tmp_path), said(tmp_path)] == [1, 0]
    assert started("-c", SELECTION, cache=tmp_path / "other").communicate()[1] == ""
