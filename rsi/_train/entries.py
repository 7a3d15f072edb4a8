"""Entries of a train at many indices at once."""

import numpy as np

from rsi._base.arrays import absorb_left, dtype_like, namespace, ones, upload
from rsi._base.scaling import ScaledCores, bounded, max_exponent, powers_of_two
from rsi._typing import Array, HostArray

GROUP_FROM = 96  # site size × rank from which it pays to multiply by only the wanted slice


def entries_at(
    train: ScaledCores, indices: HostArray, jitter: np.random.Generator | None = None
) -> tuple[Array, Array]:
    """The entries at the rows of `indices`, as mantissas and exponents.

    `jitter` adds random errors as large as round-off, to show how much round-off matters.
    """
    first, xp = train.cores[0], namespace(train.cores[0])
    frame = ones((len(indices), 1), first)
    exponents = ones((len(indices),), first, dtype_like(first, complex=False)) * float(train.exponent)
    for core, values in zip(train.cores, indices.T, strict=True):
        if jitter is not None:
            frame = (
                frame + frame * upload(jitter.uniform(-2, 2, frame.shape), first) * xp.finfo(first.dtype).eps
            )
        frame, shifts = normalised_rows(advance(frame, core, values))
        exponents = exponents + shifts
    return frame[:, 0], exponents


def advance(frame: Array, core: Array, values: HostArray) -> Array:
    """Row i of the result is `frame[i] @ core[:, values[i], :]`."""
    xp, (_, size, rank) = namespace(core), core.shape
    if size * rank < GROUP_FROM or len(values) == 0:
        return xp.take(absorb_left(frame, core), upload(np.arange(len(values)) * size + values, core), axis=0)
    order = np.argsort(values, kind="stable")
    present, starts = np.unique(values[order], return_index=True)
    frame = xp.take(frame, upload(order, core), axis=0)
    groups = zip(present.tolist(), starts.tolist(), [*starts[1:].tolist(), len(values)], strict=True)
    products = xp.concat([frame[start:stop, :] @ core[:, value, :] for value, start, stop in groups])
    return xp.take(products, upload(np.argsort(order), core), axis=0)


def normalised_rows(frame: Array) -> tuple[Array, Array]:
    """Rows scaled by powers of two to a size near 1, and those exponents."""
    xp = namespace(frame)
    magnitudes = xp.abs(frame)
    sizes = magnitudes @ ones((frame.shape[1],), magnitudes)
    shifts = xp.round(xp.log2(xp.where(sizes > 0, sizes, xp.ones_like(sizes))))
    shifts = bounded(shifts, max_exponent(frame) - 2)
    return frame * powers_of_two(-shifts)[:, None], shifts
