"""The keywords that only interpolation takes: checked once, and with the defaults filled in."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

from rsi._base.arrays import epsilon
from rsi._base.checks import checked_count, itemsize
from rsi._base.limits import CEILING_BYTES
from rsi._engine.arguments import strategies
from rsi._report import Method, Request
from rsi._report.request import check_flag
from rsi._sources.source import Source
from rsi._typing import Array
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch

# Without max_rank, growth stops at this rank or at CEILING_BYTES, which bounds time and memory.
RANK_CEILING = 1024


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


class Options(NamedTuple):
    """The route and the strategies of one call."""

    route: Method | None  # `None` if nothing was named that only sweeps would honour
    refine: Refine
    open_sites: int
    sketch: Sketch  # wrapped in checks, if it is a user's own
    selector: PivotSelector  # the same
    named_sketch: Sketch | None  # as the caller gave it, who then expects it to be used
    reported_selector: PivotSelector  # without the checks


class Call(NamedTuple):
    """All that stays the same during one call."""

    source: Source
    request: Request
    options: Options
    floor: float  # the `pivot_floor` of the source's type


def checked_options(
    request: Request,
    sketch: Sketch | str | None = None,
    pivot: PivotSelector | str | None = None,
    refine: bool | Refine = True,
    open_sites: int | None = None,
) -> Options:
    """Return the options for these keywords, or raise if one is wrong."""
    if not isinstance(refine, Refine):
        check_flag("refine", refine, "True, False or an rsi.Refine")
    is_free = sketch is None and pivot is None and refine is True and open_sites is None
    if open_sites is None:  # the paper's pass leaves one more site unsketched
        open_sites = 2 if not refine and request.rtol is None else 1
    named = None if sketch is None else strategies.resolve_sketch(sketch)
    selector = strategies.resolve_selector(("qr" if refine else "prrlu") if pivot is None else pivot)
    return Options(
        None if is_free else "refined" if refine else "single pass",
        refine if isinstance(refine, Refine) else _DEFAULT_REFINE,
        checked_count("open_sites", open_sites),
        strategies.SKETCHES["gaussian"] if named is None else strategies.guarded_sketch(named),
        strategies.guarded_selector(selector, request.rng),
        named,
        selector,
    )


def ceiling(shape: tuple[int, ...], like: Array, input_rank: int) -> int:
    """Return the rank at which growth stops when there is no `max_rank`."""
    # The largest site sets the size of the matrices that are factorised, and all set the train's.
    entries = CEILING_BYTES // itemsize(like) // max(sum(shape), 16 * max(shape))
    return max(1, min(max(RANK_CEILING, 2 * input_rank), math.isqrt(entries)))


def pivot_floor(like: Array) -> float:
    """Return the relative size below which a pivot is round-off. Dividing by a smaller one can overflow."""
    return 8 * epsilon(like)
