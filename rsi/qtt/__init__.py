"""Quantics trains: functions on grids of 2**bits points, with a site per bit, most significant first.

The transforms `fft`, `ifft` and `convolve` are one-dimensional.
"""

from rsi.qtt._convolution import convolve
from rsi.qtt._dense import from_array, to_array
from rsi.qtt._fourier import fft, ifft
from rsi.qtt._function import from_function

__all__ = ["convolve", "fft", "from_array", "from_function", "ifft", "to_array"]
