"""The keywords that all calls share: checked once, and with the defaults filled in."""

from typing import Any, NamedTuple

import numpy as np

from rsi._base.accuracy import resolved_accuracy
from rsi._base.arrays import epsilon
from rsi._base.checks import checked_rank, checked_rtol
from rsi._base.progress import Progress
from rsi._report.trace import Log
from rsi._typing import Array, Seed


class Request(NamedTuple):
    """The accuracy that a call is to reach, its random numbers, and where its work is recorded."""

    rtol: float | None
    max_rank: int | None
    rng: np.random.Generator
    log: Log


def checked_request(
    like: Array,
    sites: int = 0,
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> Request:
    """Return the request for a tensor in the precision of `like`, or raise if a keyword is wrong.

    The progress bar counts so many `sites` for each pass.
    """
    rtol, max_rank = resolved_accuracy(rtol, max_rank)
    max_rank = checked_rank(max_rank)
    rtol = default_rtol(like) if rtol is None and max_rank is None else rtol
    check_flag("return_report", return_report, "True or False")
    if progress is not None:
        check_flag("progress", progress, "True, False or None")
    return Request(
        None if rtol is None else checked_rtol(rtol, allow_zero=False),
        max_rank,
        np.random.default_rng(rng),
        Log(Progress(progress, sites), bool(return_report)),
    )


def default_rtol(like: Array) -> float:
    """Return the tolerance of a call that gives neither `rtol` nor `max_rank`, in the precision of `like`."""
    return 1e-5 if epsilon(like) > 1e-10 else 1e-10


def check_flag(name: str, value: Any, allowed: str) -> None:
    """Raise unless `value` is a boolean. The message says what is `allowed`."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be {allowed}; got {value!r}")
