"""The modules in which the pickles of earlier releases look for their classes."""

import sys
from types import ModuleType
from typing import Any

from rsi import _report
from rsi._base.warnings import AccuracyWarning
from rsi._engine import Refine


class _Fields(tuple[Any, ...]):
    """Stands for a private record. `Pivots.__setstate__` takes what it needs of the fields."""

    def __new__(cls, *fields: Any) -> "_Fields":
        return super().__new__(cls, fields)


MOVED: dict[str, dict[str, type]] = {
    "rsi._options": {"Refine": Refine},
    "rsi._report": {"AccuracyWarning": AccuracyWarning},
    "rsi._engine.delivery": {"AccuracyWarning": AccuracyWarning},
    "rsi._engine.passes": {"Pass": _Fields},
    "rsi._engine.report": {"Report": _report.Report, "Pivots": _report.Pivots},
    "rsi._engine.request": {"Refine": Refine},
    "rsi._engine.sweep": {"Sweep": _Fields},
    "rsi._engine.trace": {"Stage": _report.Stage},
    "rsi._engine.weighting": {"Columns": _Fields},
}

for _name, _classes in MOVED.items():
    vars(sys.modules.setdefault(_name, ModuleType(_name))).update(_classes)

# New pickles name these by paths that need never move.
_report.Report.__module__ = _report.Stage.__module__ = Refine.__module__ = "rsi"
_report.Pivots.__module__ = "rsi._report"
