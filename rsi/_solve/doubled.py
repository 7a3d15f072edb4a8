"""Matrix products with half as many digits again, from three ordinary ones.

The leading digits of two matrices multiply without any rounding (Ozaki, Ogita, Oishi and Rump, 2012), so
only the products of the trailing digits are rounded. That needs nothing but the Array API.
"""

import math
from typing import NamedTuple

from rsi._base import arrays
from rsi._base.arrays import epsilon, is_complex, namespace
from rsi._typing import Array


class Doubled(NamedTuple):
    """The array `high + low`, where the sum is not carried out."""

    high: Array
    low: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.high.shape)

    @property
    def T(self) -> "Doubled":
        return Doubled(self.high.T, self.low.T)

    def __sub__(self, other: "Doubled") -> "Doubled":
        """Return the difference, which keeps all digits where the two nearly cancel."""
        return Doubled(self.high - other.high, self.low - other.low)


def doubled_epsilon(like: Array) -> float:
    """Return the relative round-off of a product of `Doubled` matrices, for sums of up to 2¹⁰ terms."""
    return 2**7 * epsilon(like) ** 1.5


def plain(array: Array | Doubled) -> Array:
    """Return an ordinary array."""
    return array.high + array.low if isinstance(array, Doubled) else array


def reshaped(array: Array | Doubled, *shape: int) -> Array | Doubled:
    """Return an array of either kind in this shape."""
    if isinstance(array, Doubled):
        return Doubled(arrays.reshaped(array.high, *shape), arrays.reshaped(array.low, *shape))
    return arrays.reshaped(array, *shape)


def times(first: Array | Doubled, second: Array | Doubled) -> Array | Doubled:
    """Return `first @ second`, which is `Doubled` if either of them is."""
    if not isinstance(first, Doubled) and not isinstance(second, Doubled):
        return first @ second
    left, right = _split(first, -1), _split(second, -2)
    return Doubled(left.high @ right.high, left.high @ right.low + left.low @ plain(second))


def _split(array: Array | Doubled, axis: int) -> Doubled:
    """Return the same array with so few digits in `high` that sums of products along `axis` are exact."""
    whole = array.high if isinstance(array, Doubled) else array
    xp = namespace(whole)
    # Adding a large number and taking it off again rounds to a multiple of its last digit.
    large = xp.max(xp.abs(whole), axis=axis, keepdims=True) * math.sqrt(
        16 * whole.shape[axis] / epsilon(whole)
    )
    if is_complex(whole):
        large = xp.astype(large, whole.dtype) * (1 + 1j)
    high = (whole + large) - large
    return Doubled(high, (whole - high) + array.low if isinstance(array, Doubled) else whole - high)
