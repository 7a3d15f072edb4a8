"""Arrays with a separate integer exponent, so that long or badly scaled trains stay in range.

A product of a thousand cores easily passes 1e308. So partial products are kept near 1, and their size is
counted in the exponent. Scaling by a power of two is exact, so none of this changes a digit.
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
        """Return the plain array, which may overflow or underflow."""
        return ldexp(self.array, self.exponent)


class ScaledCores(NamedTuple):
    """The train of `cores`, times `2**exponent`."""

    cores: Cores
    exponent: int = 0

    @property
    def ranks(self) -> list[int]:
        """Those of the inner bonds."""
        return [core.shape[2] for core in self.cores[:-1]]

    def merged(self) -> list[Array]:
        """Return plain cores, with the exponent multiplied in.

        The last core takes it if that is safe. Otherwise all cores are scaled to peaks of one size.
        """
        backend, count = backend_of(self.cores[0]), len(self.cores)
        limit = max_exponent(self.cores[0])
        # Within a quarter of the range, products of a few such cores cannot overflow.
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
    """Return the power of two at which the array's type overflows."""
    xp = namespace(array)
    return 128 if array.dtype == xp.float32 or array.dtype == xp.complex64 else 1024


def ldexp(array: Array, exponent: int) -> Array:
    """Return `array · 2**exponent`, even where `2**exponent` itself is out of range."""
    limit = max_exponent(array) - 2
    exponent = max(-3 * limit, min(exponent, 3 * limit))  # three steps take any float to 0 or infinity
    while exponent:
        step = max(-limit, min(exponent, limit))
        array, exponent = array * 2.0**step, exponent - step
    return array


def ldexp_each(array: Array, exponents: Array) -> Array:
    """Return `array · 2**exponents`, entry by entry. The exponents are whole, but may be held as floats."""
    xp, limit = namespace(array), max_exponent(array) - 2
    if isinstance(exponents, np.ndarray) and np.abs(exponents).max(initial=0) <= limit:
        return array * powers_of_two(exponents).astype(array.real.dtype, copy=False)
    edge = xp.full_like(exponents, limit)  # `clip` would wait for a GPU
    for _ in range(3):
        step = xp.maximum(xp.minimum(exponents, edge), -edge)
        array, exponents = array * powers_of_two(step), exponents - step
    return xp.asarray(array)


def powers_of_two(exponents: Array) -> Array:
    """Return `2**exponents` exactly, which a GPU's `pow` does not. They are whole and in the normal range."""
    if isinstance(exponents, np.ndarray):
        return np.ldexp(exponents.dtype.type(1), exponents.astype(np.intc))
    xp, limit = namespace(exponents), max_exponent(exponents) - 2
    table = upload(np.ldexp(1.0, np.arange(-limit, limit + 1)), exponents)
    places = xp.astype(xp.reshape(exponents, (-1,)) + limit, xp.int32)
    return xp.reshape(xp.take(table, places), exponents.shape)


def rescaled(array: Array, exponent: int = 0, peak: float | None = None) -> Scaled:
    """Return the value `array · 2**exponent`, with the array scaled to a largest magnitude near 1.

    An array within a sixteenth of the range of exponents is near enough, and is not copied. `peak` is its
    largest magnitude, if that is known.
    """
    shift = math.frexp(backend_of(array).peak(array) if peak is None else peak)[1]
    if abs(shift) <= max_exponent(array) // 16:
        return Scaled(array, exponent)
    return Scaled(ldexp(array, -shift), exponent + shift)


def equalised(matrix: Array) -> Array:
    """Return `matrix` with each column scaled to a largest magnitude from 1/8 to 1.

    A column under 64 epsilons of the largest is taken for round-off. It is scaled as the largest is, so that
    it stays small.
    """
    xp = namespace(matrix)
    peaks = download(xp.max(xp.abs(matrix), axis=0))
    largest = peaks.max()
    small = (peaks > 64 * epsilon(matrix) * largest) & (8 * peaks < largest)
    return matrix / upload(divisors(np.where(small, 8 * peaks, largest)), matrix)


def divisors(sizes: Array) -> Array:
    """Return `sizes` with 1 in place of each that is too near underflow to divide by."""
    xp = namespace(sizes)
    return xp.where(sizes > 2.0 ** (16 - max_exponent(sizes)), sizes, xp.ones_like(sizes))
