"""The numbers that may meet a train in arithmetic."""

import math
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from rsi._base.arrays import is_complex
from rsi._base.checks import checked_array
from rsi.backends._registry import is_array


def is_number(value: Any) -> bool:
    """Return whether `value` is a number, or an array with no axes."""
    return isinstance(value, Complex) or (is_array(value) and value.ndim == 0)


def plain(number: Any) -> complex:
    """Return `number` as a Python int, float or complex, which leaves an array's precision alone."""
    if not is_number(number):
        raise TypeError(
            f"a train is combined with a number or another train; got {type(number).__name__}. Compress an "
            "array with TensorTrain.from_dense, or convert another library's train with rsi.as_train"
        )
    if isinstance(number, Integral):
        return int(number)
    if is_array(number) and not isinstance(number, np.inexact):
        number = checked_array(number, "the scalar")
        return complex(number) if is_complex(number) else float(number)
    return float(number) if isinstance(number, Real) else complex(number)


def split(number: Any) -> tuple[complex, int]:
    """Return a finite number as `(mantissa, exponent)`, whose value is `mantissa · 2**exponent`."""
    value = plain(number)
    if isinstance(value, int):  # such as 2**1500, which no float holds
        return value / 2 ** value.bit_length(), value.bit_length()
    if not (math.isfinite(value.real) and math.isfinite(value.imag)):
        raise ValueError(f"a train is combined with a finite number; got {number}")
    exponent = math.frexp(max(abs(value.real), abs(value.imag)))[1]
    real, imag = math.ldexp(value.real, -exponent), math.ldexp(value.imag, -exponent)
    return complex(real, imag) if isinstance(value, complex) else real, exponent
