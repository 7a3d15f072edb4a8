"""The steps for NumPy arrays, compiled by Numba. The generic step of each name says what it computes."""

from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from rsi._steps.compiled.beams import extremes, prominent_heads
from rsi._steps.compiled.bundle import Bundle, bundled
from rsi._steps.compiled.compression import on_singular_vectors, on_sketch
from rsi._steps.compiled.covers import cover, walk_to_levels
from rsi._steps.compiled.expectation import overlap
from rsi._steps.compiled.frames import contiguous
from rsi._steps.compiled.overlaps import follow_error
from rsi._steps.compiled.passes import gaussian_tails, nested_frames
from rsi._steps.compiled.pivots import maxvol, pivoted_qr, prrlu
from rsi._steps.compiled.projection import contracted, row_space, triangular_factor
from rsi._steps.compiled.reduced import exact_frames, random_frames
from rsi._steps.compiled.round_off import squared_terms
from rsi._steps.compiled.rounding import orthonormalised, split, truncated
from rsi._steps.compiled.sampling import draw_values
from rsi._steps.compiled.sketched import sketched_basis
from rsi._steps.compiled.sweeps import sweep_by_lu, sweep_by_qr
from rsi._steps.compiled.terms import extended
from rsi._steps.compiled.weights import unweighted, weighted
from rsi._typing import HostArray
from rsi.backends._threads import limited

__all__ = [
    "Bundle",
    "bundled",
    "contiguous",
    "contracted",
    "cover",
    "draw_values",
    "exact_frames",
    "extended",
    "extremes",
    "follow_error",
    "gaussian_tails",
    "maxvol",
    "nested_frames",
    "on_singular_vectors",
    "on_sketch",
    "orthonormalised",
    "overlap",
    "pivoted_qr",
    "prominent_heads",
    "prrlu",
    "random_frames",
    "row_space",
    "scope",
    "sketched_basis",
    "split",
    "squared_terms",
    "sweep_by_lu",
    "sweep_by_qr",
    "triangular_factor",
    "truncated",
    "unweighted",
    "walk_to_levels",
    "weighted",
]


# glibc hands freed memory back to the system, unless it has seen a larger block freed (up to 32 MB; see
# mallopt(3)). A sweep would then fault its matrices in anew at each site, for up to a fifth of its time.
# This block is never touched, and so costs nothing.
np.empty(31 * 2**20, np.uint8)


def scope(like: HostArray, size: int) -> AbstractContextManager[Any]:
    """Return a context in which the threads go to SciPy's BLAS, which the kernels call."""
    return limited(size, compiled=True)
