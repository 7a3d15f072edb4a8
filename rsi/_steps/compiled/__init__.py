"""The steps for NumPy arrays, compiled by Numba. The generic step of each name says what it computes."""

from contextlib import AbstractContextManager
from typing import Any

from rsi._steps.compiled.beams import cheapest, leverages
from rsi._steps.compiled.bundle import Bundle
from rsi._steps.compiled.frames import contiguous, gaussian_tails
from rsi._steps.compiled.pivots import maxvol, pivoted_qr, prrlu
from rsi._steps.compiled.rounding import cut, split
from rsi._steps.compiled.sampling import draw_values
from rsi._steps.compiled.weights import unweighted, weighted
from rsi._typing import HostArray
from rsi.backends._threads import limited

__all__ = [
    "Bundle",
    "cheapest",
    "contiguous",
    "cut",
    "draw_values",
    "gaussian_tails",
    "leverages",
    "maxvol",
    "pivoted_qr",
    "prrlu",
    "scope",
    "split",
    "unweighted",
    "weighted",
]


def scope(like: HostArray, size: int) -> AbstractContextManager[Any]:
    """Return a context in which the threads go to SciPy's BLAS, which the kernels call."""
    return limited(size, compiled=True)
