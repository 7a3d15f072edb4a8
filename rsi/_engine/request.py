"""What the caller asked for: checked once, and with the defaults filled in."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from rsi._base.accuracy import resolved_accuracy
from rsi._base.arrays import epsilon
from rsi._base.checks import checked_count, checked_rank, checked_rtol, itemsize
from rsi._engine import strategies
from rsi._engine.policy import StopReason
from rsi._typing import Array, Seed
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch

# Without max_rank, growth stops at this rank or this size of train, which bounds time and memory.
RANK_CEILING = 1024
CEILING_BYTES = 2**30


@dataclass(frozen=True, kw_only=True)
class Refine:
    """How far refinement may go.

    With `max_rank`, the sweeps grow to rank `headroom * max_rank + 12`, and go higher only while
    they miss too much beside what the final rounding drops. By default `headroom` is from 1.3 to 3:
    the more slowly the spectrum falls, the larger. At most `max_sweeps` sweeps on true entries are made.
    """

    headroom: float | None = None
    max_sweeps: int = 24

    def __post_init__(self) -> None:
        headroom = self.headroom
        if headroom is not None and not (isinstance(headroom, Real) and 1 <= float(headroom) < math.inf):
            raise ValueError(f"headroom multiplies max_rank and must be at least 1; got {self.headroom!r}")
        checked_count("max_sweeps", self.max_sweeps)


_DEFAULT_REFINE = Refine()


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of one call."""

    rtol: float | None
    max_rank: int | None
    refine: Refine | None  # `None` for the single pass
    open_sites: int
    floor: float  # pivots below this are round-off
    rng: np.random.Generator
    sketch: Sketch  # wrapped in checks, if it is a user's own
    selector: PivotSelector  # the same
    sketch_as_given: Sketch  # without those checks
    selector_as_given: PivotSelector
    sketch_is_named: bool  # by the caller, who then expects it to be used
    route_is_free: bool  # nothing was named that only sweeps would honour
    progress: bool | None
    return_report: bool

    def limited_by(self, is_by_rank: bool) -> StopReason:
        """Return the stop reason of a result that is limited by its rank, or else by round-off."""
        if not is_by_rank:
            return "round_off"
        return "max_rank" if self.max_rank else "rank_ceiling"


def checked_request(
    like: Array,
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    sketch: Sketch | str | None = None,
    pivot: PivotSelector | str | None = None,
    refine: bool | Refine = True,
    open_sites: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> Request:
    """Return the request for a tensor in the precision of `like`, or raise if a keyword is wrong."""
    rtol, max_rank = resolved_accuracy(rtol, max_rank)
    max_rank = checked_rank(max_rank)
    rtol = default_rtol(like) if rtol is None and max_rank is None else rtol
    if not isinstance(refine, Refine):
        _check_flag("refine", refine, "True, False or an rsi.Refine")
    _check_flag("return_report", return_report, "True or False")
    if progress is not None:
        _check_flag("progress", progress, "True, False or None")
    if open_sites is None:
        opened = 2 if not refine and rtol is None else 1  # the paper's pass leaves one more site unsketched
    else:
        opened = checked_count("open_sites", open_sites)
    generator = np.random.default_rng(rng)
    named_sketch = strategies.resolve_sketch("gaussian" if sketch is None else sketch)
    named_selector = strategies.resolve_selector(("qr" if refine else "prrlu") if pivot is None else pivot)
    return Request(
        rtol=None if rtol is None else checked_rtol(rtol, allow_zero=False),
        max_rank=max_rank,
        refine=refine if isinstance(refine, Refine) else _DEFAULT_REFINE if refine else None,
        open_sites=opened,
        floor=pivot_floor(like),
        rng=generator,
        sketch=strategies.guarded_sketch(named_sketch),
        selector=strategies.guarded_selector(named_selector, generator),
        sketch_as_given=named_sketch,
        selector_as_given=named_selector,
        sketch_is_named=sketch is not None,
        route_is_free=sketch is None and pivot is None and refine is True and open_sites is None,
        progress=progress,
        return_report=bool(return_report),
    )


def ceiling(shape: tuple[int, ...], like: Array, input_rank: int) -> int:
    """Return the rank at which growth stops when there is no `max_rank`."""
    # The largest site sets the size of the matrices that are factorised, and all set the train's.
    entries = CEILING_BYTES // itemsize(like) // max(sum(shape), 16 * max(shape))
    return max(1, min(max(RANK_CEILING, 2 * input_rank), math.isqrt(entries)))


def pivot_floor(like: Array) -> float:
    """Return the relative size below which a pivot is round-off. Dividing by a smaller one can overflow."""
    return 8 * epsilon(like)


def default_rtol(like: Array) -> float:
    """Return the tolerance of a call that gives neither `rtol` nor `max_rank`, in the precision of `like`."""
    return 1e-5 if epsilon(like) > 1e-10 else 1e-10


def _check_flag(name: str, value: Any, allowed: str) -> None:
    """Raise unless `value` is a boolean. The message says what is `allowed`."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be {allowed}; got {value!r}")
