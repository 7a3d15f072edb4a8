"""Where saved pickles look for a report."""

from rsi._base.warnings import AccuracyWarning
from rsi._engine.report import Pivots, Report

__all__ = ["AccuracyWarning", "Pivots", "Report"]
