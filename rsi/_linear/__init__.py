"""Operators, sums and rounding, by projection on bases that a sketch reveals. It works on lists of cores."""

from rsi._linear.compression import SEED, compress, compress_exactly
from rsi._linear.operator import OperatorCores, product_core
from rsi._linear.rounding import Orthonormal, Rounded, orthonormalise, round_off_cut, truncate, zeros_like
from rsi._linear.terms import Terms, expectation

__all__ = [
    "SEED",
    "OperatorCores",
    "Orthonormal",
    "Rounded",
    "Terms",
    "compress",
    "compress_exactly",
    "expectation",
    "orthonormalise",
    "product_core",
    "round_off_cut",
    "truncate",
    "zeros_like",
]
