"""New Python processes, each with a folder of its own for compiled kernels."""

import os
import subprocess
import sys
from pathlib import Path

import rsi

PACKAGE = Path(rsi.__file__).parent

# It needs one small kernel, and prints how often that was loaded from the cache.
SELECTION = """
import numpy as np, rsi
matrix = np.outer([1.0, 4.0, 2.0], [1.0, 2.0]) + np.outer([1.0, 0.0, 0.0], [0.0, 1.0])
rows, coefficients, _ = rsi.pivoting.PrrLU().select(matrix, rtol=1e-12)
assert len(rows) == 2 and np.allclose(coefficients @ matrix[rows], matrix)
"""
HITS = """
from rsi._steps.compiled.lu import prrlu
print(sum(prrlu.stats.cache_hits.values()))
"""
# It runs sweeps, and prints a hash of the result.
PRODUCT = """
import hashlib, numpy as np, rsi
a, b = (rsi.TensorTrain.random((2,) * 16, 12, rng=seed).cores for seed in (0, 1))
a, b = (rsi.TensorTrain([core / (1 + np.arange(core.shape[2])) ** 2 for core in cores]) for cores in (a, b))
product, report = rsi.hadamard(a, b, rtol=1e-7, rng=0, return_report=True)
exact = a.to_dense() * b.to_dense()
assert report.method == "refined"
assert np.linalg.norm(product.to_dense() - exact) < 1e-7 * np.linalg.norm(exact)
print(hashlib.sha256(b"".join(core.tobytes() for core in product.cores)).hexdigest())
"""


def started(*arguments, cache=None, folder=PACKAGE.parent, stderr=subprocess.PIPE, **variables):
    """Without a `cache`, the process shares that of the tests."""
    variables |= {"PYTHONPATH": str(folder)} | ({} if cache is None else {"NUMBA_CACHE_DIR": str(cache)})
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | variables,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


def output(process):
    printed, complaints = process.communicate()
    assert process.returncode == 0, complaints
    return printed.split()


def python(code, **options):
    """Any warning fails it, such as that of falling back on the generic steps."""
    return output(started("-W", "error", "-c", code, **options))
