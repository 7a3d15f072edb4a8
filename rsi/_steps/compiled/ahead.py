"""Compile all kernels ahead of time, and say which of them the cache holds."""

import os
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from rsi._steps.compiled.cache import SUFFIX, folders
from rsi._steps.compiled.kernel import DTYPES, KERNELS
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
