"""Between arrays and quantics trains."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import backend_of, namespace, upload
from rsi._base.checks import checked_array, checked_rank, checked_rtol, itemsize
from rsi._base.limits import check_bytes
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import dense_split, from_flat, to_flat
from rsi._typing import Array
from rsi.qtt._layout import Order, as_quantics, checked_bits, site_layout


def from_array(
    array: Array, *, order: Order = "serial", rtol: float = 0.0, max_rank: int | None = None
) -> TensorTrain:
    """Compress an array by SVDs, with a site per bit of its indices.

    Parameters
    ----------
    array
        Of any Array API library. The length of each axis is a power of two.
    order
        `"serial"` puts all bits of the first axis first. `"interleaved"` takes one bit of each axis
        in turn; an axis that runs out of bits is passed over.
    rtol, max_rank
        As in `TensorTrain.from_dense`: by default only round-off is dropped, and `max_rank` wins.

    Examples
    --------
    >>> from_array(np.arange(1024.0), rtol=1e-12)
    TensorTrain(sites=10, size=2, max_rank=2, dtype=float64, device=cpu)
    """
    rtol, max_rank = checked_rtol(rtol), checked_rank(max_rank)
    if isinstance(array, TensorTrain):
        raise TypeError("from_array takes a dense array, but this is a train already")
    array = checked_array(array, "the array")
    bits = [int(length).bit_length() - 1 for length in array.shape]
    if tuple(array.shape) != tuple(2**count for count in bits) or not any(bits):
        raise ValueError(
            f"the array has shape {tuple(array.shape)}, but it needs two entries or more and a power of "
            "two along each axis; pad or resample it"
        )
    sites = site_layout(bits, order)
    with backend_of(array).scope(array, math.isqrt(2 ** len(sites))):
        flat = _reordered(namespace(array).reshape(array, (-1,)), sorted(sites), sites)
        return trusted(from_flat(flat, (2,) * len(sites), max_rank, rtol))


def to_array(
    train: Any,
    bits: int | Sequence[int] | None = None,
    *,
    order: Order = "serial",
    max_bytes: float | None = None,
) -> Array:
    """All values of a quantics train, in its library, device and precision.

    Parameters
    ----------
    train
        Anything that `as_train` takes, with sites of size 2.
    bits
        The bits of each axis of the result. By default there is one axis.
    order
        The one that the train was made with. A train does not record it.
    max_bytes
        A larger result is refused at once. By default the limit is that of `rsi.limits`.

    Examples
    --------
    >>> train = from_array(np.arange(8).reshape(4, 2), order="interleaved")
    >>> np.allclose(to_array(train, (2, 1), order="interleaved"), [[0, 1], [2, 3], [4, 5], [6, 7]])
    True
    """
    train = as_quantics(train)
    count = len(train.shape)
    if bits is None and order == "interleaved":
        raise ValueError('order="interleaved" needs bits, with a count per axis, such as bits=(8, 8)')
    bits = checked_bits(count if bits is None else bits, least=0)
    if sum(bits) != count:
        raise ValueError(f"bits has a count per axis, which must add up to the {count} sites; got {bits}")
    sites = site_layout(bits, order)
    size = dense_split(train.cores)[1] * itemsize(train.cores[0])
    check_bytes("to_array", size, "use the train's evaluate for single entries", max_bytes)
    with scope(train):
        flat = _reordered(to_flat(train.cores), sites, sorted(sites))
        return namespace(flat).reshape(flat, tuple(2**count for count in bits))


def _reordered(flat: Array, old: list[tuple[int, int]], new: list[tuple[int, int]]) -> Array:
    """Permute the bits of the index. An axis per bit would be more than some libraries allow."""
    if old == new:
        return flat
    positions = np.zeros(1, np.intp)
    for site in reversed(new):
        positions = np.concatenate([positions, positions + 2 ** old[::-1].index(site)])
    return namespace(flat).take(flat, upload(positions, flat))
