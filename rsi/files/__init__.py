"""Trains on disk."""

from rsi.files._io import load, save

__all__ = ["load", "save"]
