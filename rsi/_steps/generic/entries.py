"""Entries of a train at many indices at once, and random walks through it.

Whatever has one number per row is kept on the host, where it costs a device no launches.
"""

from itertools import accumulate

import numpy as np

from rsi._base.arrays import download, epsilon, namespace, ones, upload
from rsi._base.scaling import ScaledCores, max_exponent
from rsi._typing import Array, Cores, HostArray

# Multiplying by only the wanted slices pays from this site size × rank, and from this many terms in all.
GROUP_FROM, GROUP_TERMS = 96, 2**22
HELD_ROWS = 2048  # rows of frames that may wait for one check of their range, which bounds the memory


def unfolded(cores: Cores) -> list[Array]:
    """Return each core as a matrix of shape `(left, site · right)`."""
    xp = namespace(cores[0])
    return [xp.reshape(core, (core.shape[0], -1)) for core in cores]


def entries_at(
    train: ScaledCores,
    indices: HostArray,
    jitter: np.random.Generator | None = None,
    masses: HostArray | None = None,
    matrices: Cores | None = None,
) -> tuple[Array, Array]:
    """Return the entries at indices `(count, sites)`, as vectors of mantissas and exponents.

    `jitter` adds random errors as large as round-off, to show how much round-off matters. `masses`
    receives, per site, log₂ of the squared norms of the cores' products up to there. `matrices` are
    the cores `unfolded`, if they are at hand.
    """
    first, count, sizes = train.cores[0], len(indices), [core.shape[1] for core in train.cores]
    bound, matrices = 2.0 ** (max_exponent(first) // 8), matrices or unfolded(train.cores)
    picks = upload(np.outer(sizes, np.arange(count)) + indices.T, first)

    def step(frame: Array, site: int) -> Array:
        if jitter is not None:
            frame = frame + frame * upload(jitter.uniform(-2, 2, frame.shape) * epsilon(first), first)
        return advance(frame, matrices[site], sizes[site], indices[:, site], picks[site, :])

    # One wait checks a stretch of sites. The work after the first that leaves the range is done again.
    stretch = longest = 1 + HELD_ROWS // max(count, 128)
    frame, exponents, site = ones((count, 1), first), np.zeros(count), 0
    while site < len(sizes):
        with np.errstate(all="ignore"):
            frames = list(accumulate(range(len(sizes))[site : site + stretch], step, initial=frame))[1:]
            squares = _squares(*frames)
            sound = ((1 / bound < squares) & (squares < bound)).all(axis=1)
            kept = len(frames) if sound.all() else int(sound.argmin()) + 1
            frame, logs = frames[kept - 1], np.log2(squares[:kept]) + 2 * exponents
            if not sound.all():
                frame, shifts = normalised_rows(frame)
                exponents = exponents + shifts
                if masses is not None:  # squares leave the range long before the rows do
                    logs[-1] = np.log2(_squares(frame)[0]) + 2 * exponents
        if masses is not None:
            masses[site : site + kept] = logs
        site, stretch = site + kept, min(2 * kept, longest) if sound.all() else kept
    return frame[:, 0], upload(exponents + train.exponent, first)


def _squares(*frames: Array) -> HostArray:
    """Return the squared norms of the frames' rows on the host, with shape `(frames, rows)`."""
    xp = namespace(frames[0])
    parts = [xp.vecdot(frame, frame) for frame in frames]
    return download(xp.stack(parts) if len(parts) > 1 else parts[0][None, :]).real.astype(np.float64)


def walk(
    matrices: Cores, shape: tuple[int, ...], bonds: HostArray, vectors: HostArray, draws: HostArray
) -> HostArray:
    """Return a random tail for each walker, as indices `(walkers, sites)` with zeros before the tail.

    The `unfolded` cores after the first have orthonormal rows. Walker i starts at the bond `bonds[i]` from
    the basis vector `vectors[i]`, and reaches a tail with probability ∝ |entry|². `bonds` must be in rising
    order. `draws` are uniform random numbers of shape `(sites, walkers)`.
    """
    xp, like = namespace(matrices[0]), matrices[0]
    indices, frame = np.zeros((len(bonds), len(shape)), np.int64), None
    for site, (matrix, size) in enumerate(zip(matrices, shape, strict=True)):
        # A basis vector times the core is one of its rows.
        parts = [] if frame is None else [frame @ matrix]
        if (starting := bonds == site).any():
            parts.append(xp.take(matrix, upload(vectors[starting], like), axis=0))
        if not parts:
            continue
        children = xp.reshape(xp.concat(parts) if len(parts) > 1 else parts[0], (-1, matrix.shape[1] // size))
        masses = _squares(children).reshape(-1, size)
        indices[: len(masses), site], chosen = drawn(masses, draws[site, : len(masses)])
        frame = xp.take(
            children, upload(np.arange(len(masses)) * size + indices[: len(masses), site], like), axis=0
        )
        if chosen.min() < 2.0 ** -(max_exponent(like) // 4):
            frame = normalised_rows(frame)[0]
    return indices


def drawn(masses: HostArray, draws: HostArray) -> tuple[HostArray, HostArray]:
    """Return for each row a column with probability ∝ `masses`, and its mass. `draws` are uniform."""
    sums = masses.cumsum(axis=1)
    columns = (sums[:, :-1] < draws[:, None] * sums[:, -1:]).sum(axis=1)
    return columns, masses[np.arange(len(masses)), columns]


def advance(frame: Array, matrix: Array, size: int, values: HostArray, picks: Array | None = None) -> Array:
    """Return the rows `frame[i] @ core[:, values[i], :]`, for an `unfolded` core of site `size`.

    A single row serves for all. `picks` are the numbers `i · size + values[i]` on the device, if at hand.
    """
    xp, (height, width), rank = namespace(matrix), matrix.shape, matrix.shape[1] // size
    if width < GROUP_FROM or frame.shape[0] * height * width < GROUP_TERMS or frame.shape[0] == 1:
        picks = upload(np.arange(frame.shape[0]) * size + values, matrix) if picks is None else picks
        return xp.take(xp.reshape(frame @ matrix, (frame.shape[0] * size, rank)), picks, axis=0)
    order = np.argsort(values, kind="stable")
    present, starts = np.unique(values[order], return_index=True)
    frame = xp.take(frame, upload(order, matrix), axis=0)
    groups = zip((present * rank).tolist(), starts.tolist(), [*starts[1:].tolist(), len(values)], strict=True)
    products = xp.concat(
        [frame[start:stop, :] @ matrix[:, first : first + rank] for first, start, stop in groups]
    )
    return xp.take(products, upload(np.argsort(order), matrix), axis=0)


def normalised_rows(frame: Array) -> tuple[Array, HostArray]:
    """Return the rows scaled by powers of two to a peak near 1, and the exponents taken out."""
    xp, limit = namespace(frame), max_exponent(frame) - 2
    shifts = np.frexp(download(xp.max(xp.abs(frame), axis=1)))[1].clip(-limit, limit)
    return frame * upload(np.ldexp(1.0, -shifts), frame)[:, None], shifts
