"""Convert between arrays and quantics trains."""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from rsi._base.accuracy import resolved_cut
from rsi._base.arrays import backend_of, namespace, upload
from rsi._base.checks import checked_array, itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import Scaled, ldexp, rescaled
from rsi._linear import Rounded, product_core
from rsi._steps import balanced
from rsi._train import TensorTrain, scope, trusted
from rsi._train.dense import dense_split, from_flat, to_flat
from rsi._train.layout import Bit
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Cores, HostArray
from rsi.qtt._layout import Layout


def checked_dense(array: Any) -> Array:
    """Return a user's dense array, checked."""
    if isinstance(array, TensorTrain):
        raise TypeError("from_array takes a dense array, but this is a train already")
    return checked_array(array, "the array")


@shares_memory
def compress(layout: Layout, array: Array, rtol: float | None, max_rank: int | None) -> TensorTrain:
    """Return the train of an array with `2**bits` entries along each axis, by SVDs."""
    rtol, max_rank = resolved_cut(rtol, max_rank)
    if tuple(array.shape) != tuple(2**count for count in layout.bits):
        raise ValueError(
            f"the array has shape {tuple(array.shape)}, but the grid has 2**{layout.bits} points; "
            "pad or resample it"
        )
    with backend_of(array).scope(array):
        return trusted(rounded_array(layout, array, rtol, max_rank).train.merged(), layout.sites)


def rounded_array(layout: Layout, array: Array, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return the TT-SVD of an array with `2**bits` entries per axis."""
    with backend_of(array).scope(array, math.isqrt(math.prod(array.shape))):
        flat = _reordered(namespace(array).reshape(array, (-1,)), sorted(layout.chain), layout.chain)
        return from_flat(flat, layout.shape, max_rank, rtol or 0.0)


def array_and_noise(layout: Layout, cores: Cores) -> tuple[Scaled, float]:
    """Return a train's array with a peak near 1, and its relative round-off, which cancellation enlarges."""
    xp, exponent, scaled = namespace(cores[0]), 0, []
    cores, shift = balanced(cores)
    for core in cores:
        power = math.frexp(backend_of(core).peak(core))[1]
        scaled.append(ldexp(core, -power))
        exponent += power
    flat, power = rescaled(to_flat(scaled))
    # A factor that is no power of two changes how each term is rounded, and nothing else.
    again = ldexp(to_flat([core * 1.1 for core in scaled]), -power) * 1.1 ** -len(cores)
    size, distance = (float(xp.linalg.vector_norm(each)) for each in (flat, again - flat))
    array = xp.reshape(_reordered(flat, layout.chain, sorted(layout.chain)), tuple(2**n for n in layout.bits))
    return Scaled(array, exponent + shift + power), distance / size if size else 0.0


@shares_memory
def expanded(
    layout: Layout,
    train: TensorTrain,
    bits: Sequence[int],
    signed: Collection[int],
    max_bytes: float | None = None,
) -> Array:
    """Return the values on a grid with `bits` for each axis, in an array with `2**bits` entries along each.

    An axis keeps its most significant bits. A `signed` one keeps its least, which are its low wave numbers.
    """
    kept = [
        range(full - few, full) if axis in signed else range(few)
        for axis, (few, full) in enumerate(zip(bits, layout.bits, strict=True))
    ]
    chain, cores = [(axis, level) for axis, level in layout.chain if level in kept[axis]], train.cores
    with scope(train):
        if len(chain) < sum(layout.bits):
            selection = layout.operator(dict(enumerate(map(_selection, layout.bits, kept))))
            cores = tuple(
                product_core(upload(matrix, core, core.dtype), core)
                for matrix, core in zip(selection, cores, strict=True)
            )
        size = dense_split(cores)[1] * itemsize(cores[0])
        check_bytes("to_array", size, "take fewer points, with a Grid's to_array(train, bits=...)", max_bytes)
        flat = _reordered(to_flat(cores), chain, sorted(chain))
        return namespace(flat).reshape(flat, tuple(2**count for count in bits))


def _selection(count: int, kept: range) -> list[HostArray]:
    """Return cores `(coarser bond, out, in, finer bond)` that leave only the `kept` of an axis's levels.

    They set the finer levels to zero. The coarser ones repeat the first kept bit, as a sign bit is repeated.
    """
    same, zero = np.eye(2), np.array([1.0, 0.0]).reshape(1, 1, 2, 1)
    cores = [same[None, :, :, None] if level in kept else zero for level in range(count)]
    if kept and kept.start:
        repeat = same[:, :, None] * same
        cores[: kept.start + 1] = [same[None, None], *[repeat[:, None]] * (kept.start - 1), repeat[..., None]]
    return cores


def _reordered(flat: Array, old: list[Bit], new: list[Bit]) -> Array:
    """Return `flat` with the bits of its index moved from the order `old` to the order `new`.

    It does not transpose, since an axis for each bit would be more than some libraries allow.
    """
    if old == new:
        return flat
    positions = np.zeros(1, np.intp)
    for site in reversed(new):
        positions = np.concatenate([positions, positions + 2 ** old[::-1].index(site)])
    return namespace(flat).take(flat, upload(positions, flat))
