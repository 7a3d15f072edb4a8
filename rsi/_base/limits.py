"""Sizes are worked out before the work, and refused past a limit. docs/limits.md lists them."""

import math
import sys
from collections.abc import Iterable, Sequence, Sized
from contextlib import AbstractContextManager, ExitStack
from itertools import islice
from numbers import Real
from typing import Any

DEFAULTS: dict[str, float] = {"max_bytes": 2**32, "max_sites": 100_000, "max_entries": 2**36}
CEILING_BYTES = 2**30  # of a train whose ranks grow with no `max_rank` to stop them

# Each block takes out its own entry, so that blocks in several threads may end in any order.
_settings: dict[object, dict[str, float]] = {}


def limits(
    *, max_bytes: float | None = None, max_sites: float | None = None, max_entries: float | None = None
) -> AbstractContextManager[Any]:
    """Change the sizes past which calls are refused, in all threads of this process.

    A plain call holds from then on, and a `with` block restores the old limits at its end.
    `math.inf` lifts a limit altogether.

    Parameters
    ----------
    max_bytes
        The most that one result or one working array may take: 4 GiB by default.
    max_sites
        The most sites that a shape, a count of bits or a list of cores may have: 100,000 by default.
    max_entries
        The most entries of an array that is passed in, which may still be on disk: 2³⁶ by default.

    Examples
    --------
    >>> import rsi
    >>> with rsi.limits(max_bytes=1000):
    ...     rsi.TensorTrain.random((2,) * 10, rank=1).to_dense()  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    ValueError: to_dense needs 8,192 bytes, above the limit of 1,000; raise max_bytes, ...
    """
    given = {"max_bytes": max_bytes, "max_sites": max_sites, "max_entries": max_entries}
    block = ExitStack()
    _settings[block] = {name: limit(name, value) for name, value in given.items() if value is not None}
    block.callback(_settings.pop, block)
    return block


def limit(name: str, given: Any = None) -> float:
    """Return the limit `name` that is in force, or the one that a call was `given`."""
    if given is None:
        for each in reversed(list(_settings.values())):
            if name in each:
                return each[name]
        return DEFAULTS[name]
    if isinstance(given, bool) or not isinstance(given, Real) or given < 0 or given != given:
        raise ValueError(f"{name} must be a number of {name.removeprefix('max_')}; got {given!r}")
    return given  # type: ignore[return-value]


def check_bytes(what: str, size: int, remedy: str, max_bytes: float | None = None) -> None:
    """Refuse to allocate `size` bytes. Count them in Python's integers, which cannot overflow."""
    _check("max_bytes", what, size, remedy, max_bytes)


def check_sites(what: str, count: int, remedy: str = "use fewer sites") -> None:
    """Refuse `count` sites if that is past `max_sites`."""
    _check("max_sites", what, count, remedy)


def one_per_site(what: str, items: Iterable[Any]) -> list[Any]:
    """Return the items as a list. Refuse more than `max_sites`, even from an endless iterator."""
    return _listed("max_sites", what, items, 1, "use fewer sites")


def listed(what: str, items: Iterable[Any], bytes_each: int, remedy: str) -> list[Any]:
    """Return the items as a list. Refuse so many that, at `bytes_each`, they would pass `max_bytes`."""
    return _listed("max_bytes", what, items, bytes_each, remedy)


def check_entries(what: str, array: Any) -> None:
    """Refuse a view, a dataset or a lazy array by its shape, before anything reads it."""
    shape = (len(array),) if isinstance(array, range) else getattr(array, "shape", None)
    if isinstance(shape, tuple) and None not in shape:
        _check("max_entries", what, math.prod(shape), "sample it with rsi.cross")


def check_train(
    what: str, shape: Sequence[int], ranks: Sequence[int], itemsize: int, remedy: str = "lower the ranks"
) -> None:
    """Refuse to build cores with these `ranks`, which include the two outer ones."""
    check_bytes(what, itemsize * sum(map(math.prod, zip(ranks, shape, ranks[1:], strict=False))), remedy)


def _listed(name: str, what: str, items: Iterable[Any], each: int, remedy: str) -> list[Any]:
    """Return the items as a list, where `each` counts towards the limit `name`."""
    if isinstance(items, Sized):
        _check(name, what, each * len(items), remedy)
    taken = list(islice(items, int(min(limit(name) / each + 1, sys.maxsize))))
    _check(name, f"the start of {what}", each * len(taken), remedy)
    return taken


def _check(name: str, what: str, size: int, remedy: str, given: float | None = None) -> None:
    """Refuse a `size` above the limit `name`. The error says `what` needs it, and ends with `remedy`."""
    if size > (most := limit(name, given)):
        amount = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
        how = f", as in rsi.limits({name}=...)" if given is None else ""
        raise ValueError(
            f"{what} needs {amount} {name.removeprefix('max_')}, above the limit of {most:,.0f}; "
            f"raise {name}{how}, or {remedy}"
        )
