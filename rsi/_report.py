"""Where saved pickles look for a report."""

from rsi._engine.report import AccuracyWarning, Pivots, Report

__all__ = ["AccuracyWarning", "Pivots", "Report"]
