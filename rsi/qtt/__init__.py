"""Quantics trains: fields on grids of 2**bits points an axis, with a site per bit.

A `Grid` works in any number of dimensions. The functions beside it serve a single call, and their
`fft`, `ifft` and `convolve` are one-dimensional.
"""

from rsi.qtt._grid import Grid
from rsi.qtt._shortcuts import convolve, fft, from_array, from_function, ifft, to_array

__all__ = ["Grid", "convolve", "fft", "from_array", "from_function", "ifft", "to_array"]
