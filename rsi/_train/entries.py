"""Entries of a train at many indices at once, and random walks through it."""

import numpy as np

from rsi._base.arrays import absorb_left, download, dtype_like, namespace, ones, squared_norms, upload
from rsi._base.scaling import ScaledCores, bounded, divisors, max_exponent, powers_of_two
from rsi._typing import Array, Cores, HostArray

GROUP_FROM = 96  # site size × rank from which it pays to multiply by only the wanted slice


def entries_at(
    train: ScaledCores,
    indices: HostArray,
    jitter: np.random.Generator | None = None,
    masses: list[Array] | None = None,
) -> tuple[Array, Array]:
    """The entries at the rows of `indices`, as mantissas and exponents.

    `jitter` adds random errors as large as round-off, to show how much round-off matters. `masses`
    receives, per site, log₂ of the squared norms of the cores' products up to there.
    """
    first, xp = train.cores[0], namespace(train.cores[0])
    frame = ones((len(indices), 1), first)
    exponents = 0 * ones((len(indices),), first, dtype_like(first, complex=False))
    for core, values in zip(train.cores, indices.T, strict=True):
        if jitter is not None:
            frame = (
                frame + frame * upload(jitter.uniform(-2, 2, frame.shape), first) * xp.finfo(first.dtype).eps
            )
        frame, shifts = normalised_rows(advance(frame, core, values))
        exponents = exponents + shifts
        if masses is not None:
            with np.errstate(divide="ignore"):
                masses.append(xp.log2(squared_norms(frame)) + 2 * exponents)
    return frame[:, 0], exponents + float(train.exponent)


def walk(cores: Cores, bonds: HostArray, vectors: HostArray, draws: HostArray) -> HostArray:
    """Per walker, a tail ∝ |entry|² from its basis vector at its bond, and zeros before that.

    The cores have orthonormal rows, `bonds` rise, and `draws` has a row of uniform numbers per site.
    """
    xp, count, steps = namespace(cores[0]), len(bonds), []
    frame, rows = 0 * ones((count, cores[0].shape[0]), cores[0]), upload(np.arange(count), cores[0])
    for site, core in enumerate(cores):
        if (starting := bonds == site).any():
            starts = np.zeros(frame.shape)
            starts[starting, vectors[starting]] = 1
            frame = frame + upload(starts, core)
        children = absorb_left(frame, core)
        masses = xp.reshape(squared_norms(children), (count, -1))
        values, chosen = drawn(masses, upload(draws[site], core))
        frame = xp.take(children, rows * core.shape[1] + values, axis=0) / xp.sqrt(divisors(chosen))[:, None]
        steps.append(values)
    return np.where(np.arange(len(cores)) < bonds[:, None], 0, download(xp.stack(steps, axis=1)))


def drawn(masses: Array, draws: Array) -> tuple[Array, Array]:
    """Per row, a column with probability ∝ `masses`, and its mass. `draws` are uniform from 0 to 1."""
    xp = namespace(masses)
    sums = xp.cumulative_sum(masses, axis=1)
    columns = xp.count_nonzero(sums[:, :-1] < draws[:, None] * sums[:, -1:], axis=1)
    return columns, xp.take_along_axis(masses, columns[:, None], axis=1)[:, 0]


def advance(frame: Array, core: Array, values: HostArray) -> Array:
    """Row i of the result is `frame[i] @ core[:, values[i], :]`. A single row serves for all."""
    xp, (_, size, rank) = namespace(core), core.shape
    if frame.shape[0] == 1:
        return xp.take(absorb_left(frame, core), upload(values, core), axis=0)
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
