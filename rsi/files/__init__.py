"""Trains and operators on disk."""

from rsi.files._io import load, load_operator, save

__all__ = ["load", "load_operator", "save"]
