"""Operators, sums and rounding, by projection on bases that a sketch reveals. It works on lists of cores."""

from rsi._linear.compression import SEED, compressed, exactly_compressed
from rsi._linear.operator import Operator, product_core
from rsi._linear.projection import expectation
from rsi._linear.rounding import Orthonormal, Rounded, orthonormal, round_off_cut, truncated, zeros_like
from rsi._linear.terms import Terms

__all__ = [
    "SEED",
    "Operator",
    "Orthonormal",
    "Rounded",
    "Terms",
    "compressed",
    "exactly_compressed",
    "expectation",
    "orthonormal",
    "product_core",
    "round_off_cut",
    "truncated",
    "zeros_like",
]
