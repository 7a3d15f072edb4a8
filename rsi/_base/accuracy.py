"""The accuracy of calls that name none."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rsi._base.checks import checked_rank, checked_rtol

_setting: ContextVar[tuple[float | None, int | None]] = ContextVar("rsi.accuracy", default=(None, None))


@contextmanager
def accuracy(*, rtol: float | None = None, max_rank: int | None = None) -> Iterator[None]:
    """Set the `rtol` and `max_rank` of operators such as `a * b`, and of calls that are given neither.

    A call that names one of the two takes nothing from here. An inner block replaces both, so
    `accuracy()` brings the defaults back. The setting belongs to the thread or asyncio task that
    made it: to use it in a pool of workers, open the block in the function that they run.

    Examples
    --------
    >>> import rsi
    >>> a = rsi.TensorTrain.random((2,) * 12, rank=4, rng=0)
    >>> with accuracy(max_rank=5):
    ...     max(rsi.hadamard(a, a).ranks)
    5
    """
    rtol = None if rtol is None else checked_rtol(rtol, allow_zero=False)
    token = _setting.set((rtol, checked_rank(max_rank)))
    try:
        yield
    finally:
        _setting.reset(token)


def resolved_accuracy(rtol: float | None, max_rank: int | None) -> tuple[float | None, int | None]:
    """Return a call's own `rtol` and `max_rank`, or those of the enclosing `accuracy` if it has neither."""
    return _setting.get() if rtol is None and max_rank is None else (rtol, max_rank)


def resolved_cut(rtol: float | None, max_rank: int | None) -> tuple[float, int | None]:
    """Return `resolved_accuracy`, checked, for a rounding. No `rtol` becomes 0: only round-off goes."""
    rtol, max_rank = resolved_accuracy(rtol, max_rank)
    return checked_rtol(0.0 if rtol is None else rtol), checked_rank(max_rank)
