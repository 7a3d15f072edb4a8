"""The steps in the Array API. They serve every backend, and say what the compiled steps compute."""

from contextlib import AbstractContextManager
from typing import Any

from rsi._base.arrays import backend_of
from rsi._steps.generic.beams import extremes, prominent_heads
from rsi._steps.generic.bundle import Bundle, bundled
from rsi._steps.generic.compression import on_singular_vectors, on_sketch
from rsi._steps.generic.covers import cover, walk_to_levels
from rsi._steps.generic.frames import contiguous
from rsi._steps.generic.overlaps import follow_error
from rsi._steps.generic.passes import gaussian_tails, nested_frames
from rsi._steps.generic.pivots import maxvol, pivoted_qr, prrlu
from rsi._steps.generic.projection import contracted, row_space, sketched_basis, triangular_factor
from rsi._steps.generic.rounding import orthonormalised, split, truncated
from rsi._steps.generic.sampling import draw_values
from rsi._steps.generic.sweeps import sweep_by_lu, sweep_by_qr
from rsi._steps.generic.terms import exact_frames, extended, overlap, random_frames, squared_terms
from rsi._steps.generic.weights import unweighted, weighted
from rsi._typing import Array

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


def scope(like: Array, size: int) -> AbstractContextManager[Any]:
    """Return the context in which to run these steps on matrices of about `size` rows beside `like`."""
    return backend_of(like).scope(like, size)
