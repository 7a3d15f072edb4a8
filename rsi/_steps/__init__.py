"""The work of one site, or of one pass.

Each step exists twice under one name: for the Array API, and compiled for NumPy.
`steps_for` picks the set, and no caller knows which it got. The generic form of a step says what it
computes. A compiled step that cannot do its work falls back on that form, inside this layer.
"""

from rsi._steps.choice import bundled, compile_all, state, steps_for, steps_scope
from rsi._steps.gauges import balanced, balanced_bundle, in_range, needs_no_gauge
from rsi._steps.generic.beams import beam, cheapest, spelt_out
from rsi._steps.generic.bundle import Bundle, Frames, frame_of, frames_along
from rsi._steps.generic.compression import Projection, SketchRules
from rsi._steps.generic.coordinates import update_coordinates
from rsi._steps.generic.covers import Cover
from rsi._steps.generic.entries import entries_at, normalised_rows
from rsi._steps.generic.passes import nested_rows
from rsi._steps.generic.pivots import scaled_selection
from rsi._steps.generic.terms import RandomTrains, reduced_frames

__all__ = [
    "Bundle",
    "Cover",
    "Frames",
    "Projection",
    "RandomTrains",
    "SketchRules",
    "balanced",
    "balanced_bundle",
    "beam",
    "bundled",
    "cheapest",
    "compile_all",
    "entries_at",
    "frame_of",
    "frames_along",
    "in_range",
    "needs_no_gauge",
    "nested_rows",
    "normalised_rows",
    "reduced_frames",
    "scaled_selection",
    "spelt_out",
    "state",
    "steps_for",
    "steps_scope",
    "update_coordinates",
]
