"""Whichever threads call, the BLAS settings afterwards are those before, and a user's limits work."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import rsi

# Each scenario gets a new process, since threadpoolctl remembers which thread set a limit.
PRELUDE = """
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np, scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits

import rsi
from rsi.backends import backend_of

def settings():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

def product(seed=0):
    rsi.hadamard(a, a, max_rank=4, pivot="qr", rng=seed)

def paused(arrived, resume):
    def func(values):
        arrived.set()
        assert resume.wait(60)
        return values
    rsi.elementwise(func, a, rng=0)

a = rsi.TensorTrain.random((2,) * 8, 3, rng=0)
if settings() != {2}:
    raise SystemExit(77)
"""
SCENARIOS = {
    "products in a pool": """
with ThreadPoolExecutor(2) as pool:
    list(pool.map(product, range(20)))
""",
    "a worker's limit after a call on the main thread": """
def work():
    with threadpool_limits(1):
        product()
        return settings()

product()
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(work).result() == {1}
""",
    "a limit around a pool": """
with threadpool_limits(1), ThreadPoolExecutor(2) as pool:
    product()
    list(pool.map(product, range(4)))
    assert settings() == {1}
""",
    "a limit that begins during a worker's call and outlasts it": """
arrived, resume = threading.Event(), threading.Event()
with ThreadPoolExecutor(1) as pool:
    call = pool.submit(paused, arrived, resume)
    assert arrived.wait(60)
    with threadpool_limits(1):
        resume.set()
        call.result()
        assert settings() == {1}
""",
    "a worker's limit that begins during a call and outlasts it": """
arrived, resume, returned = (threading.Event() for _ in range(3))

def work():
    assert arrived.wait(60)
    with threadpool_limits(1):
        resume.set()
        assert returned.wait(60)
        return settings()

with ThreadPoolExecutor(1) as pool:
    seen = pool.submit(work)
    paused(arrived, resume)
    returned.set()
    assert seen.result() == {1}
""",
    "a call that fails": """
try:
    rsi.elementwise(lambda values: {}[0], a)
except KeyError:
    pass
""",
    "one pool at a time, and SciPy's for the compiled steps": """
from rsi._steps import steps_scope

def threaded():
    return ["scipy.libs" in pool["filepath"] for pool in threadpool_info() if pool["num_threads"] > 1]

if sorted(threaded()) != [False, True]:
    raise SystemExit(77)
core = a.cores[0]
with backend_of(core).scope(core, 1024):
    assert threaded() == [False]
    with steps_scope(core, 1024):
        assert threaded() == [True]
    assert threaded() == [False]
""",
    "rounding beside a thread, with both pools at full size": """
with ThreadPoolExecutor(1) as pool:
    result = pool.submit((a + a).round, rtol=1e-12).result()
assert result.ranks == a.ranks and np.allclose(result.to_dense(), 2 * a.to_dense())
""",
    "ranks that grow within a call": """
core = a.cores[0]
with backend_of(core).scope(core, 8):
    small = settings()
    with backend_of(core).scope(core, 1024):
        with backend_of(core).scope(core, 8):
            assert 2 in settings()
    assert settings() == small
if all(pool.get("threading_layer") == "pthreads" for pool in threadpool_info()):
    assert small == {1}
""",
}


@pytest.mark.slow(keep=3)
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_settings_afterwards_are_those_before(scenario):
    result = subprocess.run(
        [sys.executable, "-c", PRELUDE + SCENARIOS[scenario] + "assert settings() == {2}, settings()"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"},
        cwd=Path(rsi.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    if result.returncode == 77:
        pytest.skip("needs a BLAS that can run on two threads")
    assert result.returncode == 0, result.stderr
