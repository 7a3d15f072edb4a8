"""Sketches: how the sites to the right of a bond are reduced to a few columns."""

from rsi.sketches._block_tt import BlockTT
from rsi.sketches._gaussian import Gaussian
from rsi.sketches._pivoted import Pivoted
from rsi.sketches._protocol import Sketch
from rsi.sketches._sampled import Sampled

__all__ = ["BlockTT", "Gaussian", "Pivoted", "Sampled", "Sketch"]
