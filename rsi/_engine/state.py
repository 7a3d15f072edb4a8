"""The immutable records that the loop hands from each step to the next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rsi._engine.measurement import Measurement
from rsi._engine.passes import Pass
from rsi._engine.policy import Decision, Facts
from rsi._sources.source import Effort, Survey
from rsi._typing import Array, HostArray

SETTLED = 2  # sweeps, within which a function with no sharp features mostly stops showing new ones


class State(NamedTuple):
    """What the next sweep starts from, and how far it may go."""

    survey: Survey  # what the source found out about itself before the first sweep
    sweeps_left: int
    cap: int  # the largest rank that it may take
    limit: int  # the most to which that cap may grow
    tolerance: float  # for the pivots of one bond
    extra: HostArray  # (count, sites): indices whose tails join its columns
    noise: float = 0.0  # in the source's entries, once some has been found
    noise_bound: float = math.inf  # what that noise is known to be below
    passes: int = 0  # so far, sketched ones included
    rows: Sequence[Array] = ()  # per bond, the pivots of the latest pass that ran forward

    # Only for refinement.
    before: tuple[Pass, ...] = ()  # the passes whose heads become its tails, the latest first
    is_near: bool = True  # they ran over the source or a tensor near it; if not, a function takes two sweeps
    sketch_rank: int = 0  # of the last sketched pass
    sketch_blindness: float = 0.0  # the size of the largest feature that it may have left out

    # Only for the single pass.
    columns: int = 0  # the least number in its sketch

    def sketch_may_hide(self, error: float) -> bool:
        """Return whether the sketched pass left out enough for a feature of this size to be in it."""
        return self.sketch_blindness > error


class History(NamedTuple):
    """What the measurements so far have shown."""

    measurement: Measurement | None = None  # of the last sweep that was measured
    facts: Facts | None = None  # of the same
    round_off: float = 0.0  # in its entries; 0 if its error was too small to ask
    skipped: tuple[Decision, ...] = ()  # on the sweeps since then, which were not measured
    sweeps: int = 0  # so far, all of which called for another
    # The next three stay true once they are, and make later searches harder.
    has_passed_samples: bool = False  # some sweep's sampled error was within what is allowed
    has_hidden_errors: bool = False  # and yet it, or a later one, had an error far above that
    has_unexplained_errors: bool = False  # some sweep's error was far above its own residual

    def effort(self, sketch_may_hide: bool) -> Effort:
        """Return how hard to search the next sweep. A source that has hidden one error may hide others."""
        return Effort(
            sketch_may_hide, self.has_unexplained_errors or self.sweeps >= SETTLED, self.has_hidden_errors
        )

    @property
    def has_met_tolerance(self) -> bool:
        """Whether the error of the last measured sweep was allowed."""
        return self.facts is not None and self.facts.error <= self.facts.allowed
