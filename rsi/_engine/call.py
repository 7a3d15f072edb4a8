"""All that stays the same during one call."""

from typing import NamedTuple

from rsi._engine.request import Request
from rsi._engine.trace import Log
from rsi._sources.source import Source
from rsi._typing import HostArray


class Call(NamedTuple):
    """A tensor, what was asked of it, and where the work is recorded."""

    source: Source
    request: Request
    log: Log
    known: HostArray  # (count, sites): the indices of `start`, which the result must get right
    has_start: bool  # whether `start` gave any help, by indices or by an earlier result
