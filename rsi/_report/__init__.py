"""What every call is asked, and how it answers: one request, one outcome, one delivery, and the report."""

from rsi._report.delivery import REMEDIES, Cause, Outcome, deliver
from rsi._report.report import Method, Pivots, Report, StopReason
from rsi._report.request import Request, checked_request, default_rtol
from rsi._report.trace import Log, Stage

__all__ = [
    "REMEDIES",
    "Cause",
    "Log",
    "Method",
    "Outcome",
    "Pivots",
    "Report",
    "Request",
    "Stage",
    "StopReason",
    "checked_request",
    "default_rtol",
    "deliver",
]
