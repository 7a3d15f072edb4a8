"""What a call did, stage by stage."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from rsi._base.progress import Progress

Name: TypeAlias = Literal["sketch", "sweep", "search", "estimate", "rounding"]


@dataclass(frozen=True, kw_only=True)
class Stage:
    """One record of `Report.trace`."""

    name: Name
    """`"sketch"`, `"sweep"`, `"search"`, `"estimate"` or `"rounding"`."""
    seconds: float
    """By the host's clock."""
    ranks: tuple[int, ...] | None = None
    """Per inner bond, from left to right."""
    residuals: tuple[float, ...] | None = None
    """Per inner bond, the relative norm left out: of its matrix in a pass, of the tensor in rounding."""
    error: float | None = None
    """What an estimate or a search found that the last sweep misses."""
    decision: str | None = None
    """What came next: `"accept"`, `"sweep again"`, `"sketch again"`, `"tighten"`, `"grow"` or `"give up"`.
    A solve also has `"add digits"`, and `"condition"` after its search for the weakest mode."""
    reason: str | None = None
    """Why."""


class Log:
    """The progress bar of one call, and its trace if there is to be a report. `with` closes the bar."""

    def __init__(self, progress: Progress | None = None, is_recording: bool = False) -> None:
        self._progress = progress or Progress(False, 0)
        self.begin, self.tick = self._progress.stage, self._progress.tick
        self.is_recording, self._since = is_recording, time.perf_counter()
        self.stages: list[Stage] = []

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        self._progress.__exit__()

    def record(
        self,
        name: Name,
        ranks: Sequence[int] | None = None,
        residuals: Sequence[float] | None = None,
        forward: bool = True,
        error: float | None = None,
    ) -> None:
        """Add the stage that has just ended, with all the time since the one before.

        `ranks` and `residuals` are in the order of a pass that ran `forward` or not.
        """
        if self.is_recording:
            now, step = time.perf_counter(), 1 if forward else -1
            ranks = None if ranks is None else tuple(map(int, ranks[::step]))
            residuals = None if residuals is None else tuple(map(float, residuals[::step]))
            self.stages.append(
                Stage(name=name, seconds=now - self._since, ranks=ranks, residuals=residuals, error=error)
            )
            self._since = now

    def note(self, decision: str, reason: str) -> None:
        """Note a decision on the last stage."""
        if self.is_recording:
            self.stages[-1] = replace(self.stages[-1], decision=decision, reason=reason)
