"""A process that is forked while another thread is in a call can make calls of its own."""

import ast
import os
import threading

import pytest

from rsi._base.lazy import cached_property
from tests.steps.processes import PACKAGE, SELECTION, output, started


def test_no_module_uses_the_cached_property_that_locks():
    def uses(node):
        if isinstance(node, ast.ImportFrom):
            return node.module == "functools" and "cached_property" in [each.name for each in node.names]
        return isinstance(node, ast.Attribute) and ast.unparse(node) == "functools.cached_property"

    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}
    assert [str(path) for path, tree in trees.items() if any(map(uses, ast.walk(tree)))] == []


def test_threads_compute_a_cached_property_at_once_and_get_one_value():
    both, values = threading.Barrier(2, timeout=10), []

    class Owner:
        @cached_property
        def value(self):
            both.wait()
            return object()

    owner = Owner()
    other = threading.Thread(target=lambda: values.append(owner.value))
    other.start()
    values.append(owner.value)
    other.join()
    assert values[0] is values[1] is owner.value


# A thread stops in `pause` for a while, and the main thread forks meanwhile. Both then run `work`.
FORK = """
import io, os, signal, sys, threading, time
import numpy as np, rsi
reached = threading.Event()

def pause(*_):
    if not reached.is_set():
        reached.set()
        time.sleep(0.3)

def pause_while_importing(name):
    def hook(event, arguments):
        if event == "exec" and getattr(arguments[0], "co_filename", "").endswith(name):
            pause()
    sys.addaudithook(hook)

def work():
    exec({work!r}, dict(globals()))

{setup}
threading.Thread(target=globals().get("other", work)).start()
assert reached.wait(60)
if not (child := os.fork()):
    signal.alarm(40)
    work()
    import gc
    os._exit(0 if gc.isenabled() else 1)
print(os.waitpid(child, 0)[1])
"""
IN_LOADING = """
from rsi._steps.compiled.cache import Cache
usual = Cache.load_overload
Cache.load_overload = lambda *arguments: pause() or usual(*arguments)
"""
IN_LLVM = """
import rsi._steps.compiled
from llvmlite.binding import ffi
def other():
    with ffi.lib._lock:
        pause()
"""
IN_DRAWING = """
import tqdm
tqdm.tqdm.set_lock(threading.RLock())
class Screen(io.StringIO):
    write = pause
sys.stderr = Screen()
"""
BAR = "from rsi._base.progress import Progress; Progress(True, 3).stage('sweep')"
CASES = {
    "loading a kernel": (IN_LOADING, SELECTION),
    "importing the compiler": ("pause_while_importing('numba/__init__.py')", SELECTION),
    "freeing the compiler's objects": (IN_LLVM, SELECTION),
    "importing a format": (
        "pause_while_importing('_npz.py')",
        "rsi.save(io.BytesIO(), [np.ones((1, 2, 1))])",
    ),
    "drawing a bar": (IN_DRAWING, BAR),
}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("case", CASES)
def test_a_child_inherits_no_lock(case):
    setup, work = CASES[case]
    assert output(started("-c", FORK.format(setup=setup, work=work))) == ["0"]
