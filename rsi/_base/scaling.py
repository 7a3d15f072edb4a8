"""Keep powers of two apart from the arrays, so that long or badly scaled trains stay in range.

Scaling by a power of two is exact, so none of this changes a digit.
"""

import math
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import backend_of, download, epsilon, namespace, upload
from rsi._typing import Array, Cores


class Scaled(NamedTuple):
    """The value `array · 2**exponent`."""

    array: Array
    exponent: int = 0

    def value(self) -> Array:
        return ldexp(self.array, self.exponent)


class ScaledCores(NamedTuple):
    """The train of `cores`, times `2**exponent`."""

    cores: Cores
    exponent: int = 0

    def merged(self) -> list[Array]:
        """Plain cores. The last takes the scale if that is safe; otherwise all share it."""
        backend, count = backend_of(self.cores[0]), len(self.cores)
        limit = max_exponent(self.cores[0])
        if abs(math.frexp(backend.peak(self.cores[-1]))[1] + self.exponent) <= limit // 4:
            return [*self.cores[:-1], ldexp(self.cores[-1], self.exponent)]
        peaks = [backend.peak(core) for core in self.cores]
        if min(peaks) == 0:
            return list(self.cores)
        own = [math.frexp(peak)[1] for peak in peaks]
        share, extra = divmod(sum(own) + self.exponent, count)
        if not 2 - limit < share < limit:
            raise OverflowError(
                f"the result is about 1e{(share * count + extra) * math.log10(2):+.0f}, beyond what {count} "
                f"{self.cores[0].dtype} cores can hold; rescale the inputs"
            )
        # The odd powers are spread evenly, so that the partial products grow at a steady rate.
        odd = [(site + 1) * extra // count - site * extra // count for site in range(count)]
        return [ldexp(core, share + odd[site] - own[site]) for site, core in enumerate(self.cores)]


def max_exponent(array: Array) -> int:
    xp = namespace(array)
    return 128 if array.dtype == xp.float32 or array.dtype == xp.complex64 else 1024


def ldexp(array: Array, exponent: int) -> Array:
    """`array · 2**exponent`, in steps that are themselves representable."""
    limit = max_exponent(array) - 2
    exponent = max(-3 * limit, min(exponent, 3 * limit))
    while exponent:
        step = max(-limit, min(exponent, limit))
        array, exponent = array * 2.0**step, exponent - step
    return array


def ldexp_each(array: Array, exponents: Array) -> Array:
    """`ldexp` with an exponent per entry, given as whole real numbers."""
    xp, limit = namespace(array), max_exponent(array) - 2
    if isinstance(exponents, np.ndarray) and np.abs(exponents).max(initial=0) <= limit:
        return array * powers_of_two(exponents).astype(array.real.dtype, copy=False)
    edge = xp.full_like(exponents, limit)  # `clip` would wait for a GPU
    for _ in range(3):
        step = xp.maximum(xp.minimum(exponents, edge), -edge)
        array, exponents = array * powers_of_two(step), exponents - step
    return xp.asarray(array)


def powers_of_two(exponents: Array) -> Array:
    """`2**exponents` exactly, which a GPU's `pow` is not. They are whole, and within the normal range."""
    if isinstance(exponents, np.ndarray):
        return np.ldexp(exponents.dtype.type(1), exponents.astype(np.intc))
    xp, limit = namespace(exponents), max_exponent(exponents) - 2
    table = upload(np.ldexp(1.0, np.arange(-limit, limit + 1)), exponents)
    places = xp.astype(xp.reshape(exponents, (-1,)) + limit, xp.int32)
    return xp.reshape(xp.take(table, places), exponents.shape)


def rescaled(array: Array, exponent: int = 0, peak: float | None = None) -> Scaled:
    """The same value with a peak near 1. Arrays that are near enough are not copied."""
    shift = math.frexp(backend_of(array).peak(array) if peak is None else peak)[1]
    if abs(shift) <= max_exponent(array) // 16:
        return Scaled(array, exponent)
    return Scaled(ldexp(array, -shift), exponent + shift)


def equalised(matrix: Array) -> Array:
    """Columns scaled to peaks from 1/8 to 1, except those that have cancelled to round-off."""
    xp = namespace(matrix)
    peaks = download(xp.max(xp.abs(matrix), axis=0))
    largest = peaks.max()
    small = (peaks > 64 * epsilon(matrix) * largest) & (8 * peaks < largest)
    return matrix / upload(divisors(np.where(small, 8 * peaks, largest)), matrix)


def divisors(sizes: Array) -> Array:
    """`sizes`, with 1 wherever dividing by it would overflow."""
    xp = namespace(sizes)
    return xp.where(sizes > 2.0 ** (16 - max_exponent(sizes)), sizes, xp.ones_like(sizes))
