"""Where saved pickles look for `Refine`."""

from rsi._engine.request import Refine

__all__ = ["Refine"]
