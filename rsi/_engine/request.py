"""The options of one call, checked and with their defaults filled in."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rsi._base.accuracy import resolved_accuracy
from rsi._base.arrays import epsilon
from rsi._base.checks import checked_count, checked_rank, checked_rtol, itemsize
from rsi._base.progress import Progress
from rsi._engine import strategies
from rsi._typing import Array, Seed
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch

RANK_CEILING = 1024
CEILING_BYTES = 2**30


@dataclass(frozen=True, kw_only=True)
class Refine:
    """How far refinement may go.

    With `max_rank`, the sweeps start at rank `headroom * max_rank + 12`, and go higher only while
    they miss too much beside what the final rounding drops. By default `headroom` is 1.5 for small
    ranks, and falls to 1.35 from 228 on. At most `max_sweeps` sweeps on true entries are made.
    """

    headroom: float | None = None
    max_sweeps: int = 24

    def __post_init__(self) -> None:
        headroom = self.headroom
        if headroom is not None and not (isinstance(headroom, Real) and 1 <= float(headroom) < math.inf):
            raise ValueError(f"headroom multiplies max_rank and must be at least 1; got {self.headroom!r}")
        checked_count("max_sweeps", self.max_sweeps)


class Options:
    """What the caller asked for, for a tensor of `shape` in the precision of `like`."""

    def __init__(
        self,
        shape: tuple[int, ...],
        like: Array,
        *,
        rtol: float | None,
        max_rank: int | None,
        sketch: Sketch | str | None,
        pivot: PivotSelector | str | None,
        refine: bool | Refine,
        open_sites: int | None,
        rng: Seed,
        progress: bool | None,
        return_report: bool,
    ) -> None:
        rtol, max_rank = resolved_accuracy(rtol, max_rank)
        self.max_rank = checked_rank(max_rank)
        self.rtol = None if rtol is None else checked_rtol(rtol, allow_zero=False)
        if rtol is None and max_rank is None:
            self.rtol = default_rtol(like)
        if not isinstance(refine, Refine):
            _check_flag("refine", refine, "True, False or an rsi.Refine")
        self.refine = refine if isinstance(refine, Refine) else Refine() if refine else None
        self.is_papers_pass = self.refine is None and self.rtol is None
        opened = (2 if self.is_papers_pass else 1) if open_sites is None else open_sites
        self.open_sites = min(checked_count("open_sites", opened), len(shape) + 1)
        _check_flag("return_report", return_report, "True or False")
        self.return_report = bool(return_report)

        self.sketch_is_named = sketch is not None
        # Estimates take a second look where an error is promised, or the sketch may have blind spots.
        self.looks_twice = self.rtol is not None or self.sketch_is_named
        self.route_is_free = sketch is None and pivot is None and refine is True and open_sites is None
        self.named_sketch = strategies.resolve_sketch("gaussian" if sketch is None else sketch)
        default = "qr" if self.refine else "prrlu"
        self.named_selector = strategies.resolve_selector(default if pivot is None else pivot)
        self.sketch = strategies.guarded_sketch(self.named_sketch)
        self.rng = np.random.default_rng(rng)
        self.selector = strategies.guarded_selector(self.named_selector, self.rng)
        # Only the pivots of refinement's sketched pass live on, so a least-squares fit is wasted there.
        self.first_selector = strategies.resolve_selector("prrlu") if pivot is None else self.selector

        self.floor = 8 * epsilon(like)  # pivots below this are round-off
        self._shape, self._itemsize = shape, itemsize(like)
        if progress is not None:
            _check_flag("progress", progress, "True, False or None")
        self.progress = Progress(progress, len(shape))

    def ceiling(self, input_rank: int) -> int:
        """The rank at which growth stops when there is no `max_rank`."""
        # The largest site sets the size of the matrices that are factorised, and all set the train's.
        entries = CEILING_BYTES // self._itemsize // max(sum(self._shape), 16 * max(self._shape))
        return max(1, min(max(RANK_CEILING, 2 * input_rank), math.isqrt(entries)))


def default_rtol(like: Array) -> float:
    return 1e-5 if epsilon(like) > 1e-10 else 1e-10


def _check_flag(name: str, value: Any, allowed: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be {allowed}; got {value!r}")
