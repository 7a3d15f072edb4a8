"""The refusals that the formats share. `load` puts the path in front."""

import errno
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from rsi._base.limits import check_bytes

LISTED = 20  # names in one message
NO_MEMORY = re.compile(r"memory (re)?allocation failed|(unable to|can't) allocate|out of memory|Error -4 ")
BAD_OFFSETS = (None, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)  # the only system errors that bytes cause
# Plain arrays do not say which site axis is `out`, and a wrong guess would silently transpose the operator.
OPERATOR_BY_HAND = "read its arrays yourself, and pass them to rsi.apply as a list of (left, out, in, right)"
NO_OUT_AXIS = f"which do not say which axis of an operator is `out`; {OPERATOR_BY_HAND}"


def damaged(cause: str) -> ValueError:
    """Return the error for a file whose bytes are at fault."""
    return ValueError(f"it is truncated or damaged ({cause}); write or copy it again")


@contextmanager
def as_damage(*kinds: type[Exception]) -> Iterator[None]:
    """Turn these `kinds` of a parser's errors into `damaged`, unless memory or the disk is at fault."""
    try:
        yield
    except kinds as error:
        if getattr(error, "errno", None) == errno.ENOMEM or NO_MEMORY.search(str(error)):
            raise MemoryError(str(error)) from error
        if getattr(error, "errno", None) not in BAD_OFFSETS:  # such as a lock, or a failing disk
            raise
        raise damaged(str(error) or "it ends early") from error


def check_version(what: str, version: int, known: int) -> None:
    """Refuse a format version above the one that is `known`."""
    if version > known:
        raise ValueError(
            f"{what} has format version {version}, newer than version {known} that this release reads; "
            "upgrade rsi-tt"
        )


def check_declared(what: str, size: int, max_bytes: float | None) -> None:
    """Refuse a `size` in bytes that a file declares, before anything is allocated for it."""
    check_bytes(what, size, "check where the file came from", max_bytes)


def choices(names: Collection[str]) -> str:
    """Return the advice to pick one of `names`."""
    more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
    return f"choose with group= from {', '.join(map(repr, list(names)[:LISTED]))}{more}"
