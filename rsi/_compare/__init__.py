"""Comparing strategies on the user's trains. Pickles name `rsi._compare.Comparison`."""

from rsi._compare.comparison import Comparison
from rsi._compare.runs import compare

__all__ = ["Comparison", "compare"]
