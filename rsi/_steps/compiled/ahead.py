"""Compile all kernels ahead of time, and say whether the compiler works and what the cache holds."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from numba.core.registry import CPUDispatcher

from rsi._steps.compiled.cache import SUFFIX, Cache, folders
from rsi._steps.compiled.jit import PLAIN, fortran, reals, rescale, zeros
from rsi._steps.compiled.kernel import DTYPES, KERNELS, Matrix, kernel
from rsi._steps.fallback import Declined, failures


def compile_all(dtypes: Sequence[str]) -> None:
    """Fill the cache on all cores, or raise a `RuntimeError` that says why that failed."""
    # Kernels of one module share helpers, so one process takes them all.
    tasks: dict[tuple[str, str], list[str]] = {}
    for dtype in dtypes:
        for label in _missing(dtype):
            tasks.setdefault((dtype, label.partition(".")[0]), []).append(label)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if tasks:
        with ProcessPoolExecutor(min(cores, len(tasks)), get_context("spawn")) as pool:
            list(pool.map(_compile, [dtype for dtype, _ in tasks], tasks.values()))
    if any(map(_missing, dtypes)):
        raise RuntimeError(
            f"the kernels could not be written to {' or '.join(map(str, folders()))}; set NUMBA_CACHE_DIR "
            "to a folder that can take 20 MB"
        )


def _compile(dtype: str, labels: list[str]) -> None:
    try:
        for label in labels:
            KERNELS[label].compile(KERNELS[label].declared(dtype))
    except Declined:
        raise RuntimeError(f"a kernel failed to compile: {failures[0]}") from None


def _missing(dtype: str) -> list[str]:
    return [label for label, each in KERNELS.items() if not each.cache.read(each.declared(dtype))]


def cache_state() -> dict[str, str]:
    """Return the cache's folders with their sizes, and how many kernels are ready, as labelled lines."""
    sizes = [sum(path.stat().st_size for path in folder.glob(f"*{SUFFIX}")) for folder in folders()]
    ready = (f"{dtype} {len(KERNELS) - len(_missing(dtype))} of {len(KERNELS)}" for dtype in DTYPES)
    return {
        "cache": ", ".join(
            f"{each} ({size / 1e6:.1f} MB)" for each, size in zip(folders(), sizes, strict=True)
        ),
        "kernels ready": ", ".join(ready),
    }


def try_compiler() -> None:
    """Compile a small kernel, load it again and run both, or raise what prevents that.

    Numba's private interfaces are needed only then, so that importing the kernels proves little.
    """
    cache, matrix = _InMemory(__name__, "trial"), np.array([[1.0, 2.0], [3.0, 4.0]])
    for _ in "compiled", "loaded":
        trial = kernel(_square)
        del KERNELS[trial.label]
        trial.cache = trial._cache = cache
        CPUDispatcher.compile(trial, trial.declared("float64"))  # without a word of the delay
        if not np.array_equal(trial(matrix), matrix @ matrix):
            raise RuntimeError("a compiled kernel gave a wrong result")


def _square(matrix: Matrix) -> Any:
    size, result = len(matrix), zeros(matrix.shape, matrix.dtype)
    fortran("gemm", (PLAIN, PLAIN, size, size, size, 1.0, matrix, matrix, 0.0, result))
    rescale(reals(result))
    return result


class _InMemory(Cache):
    """A cache of one entry, which leaves the disk alone."""

    _payload: bytes | None = None

    def write(self, signature: Any, payload: bytes) -> None:
        self._payload = payload

    def read(self, signature: Any) -> bytes | None:
        return self._payload
