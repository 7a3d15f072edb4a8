"""The search behind `argmax` and `argmin`.

A beam search from each end proposes indices, and coordinate ascent improves them. A "head" is a choice of
values for the first sites: a row vector, which stands for all entries that begin so.
"""

import numpy as np

from rsi._base.arrays import backend_of, download, is_complex, mirrored, namespace, squared_norms, upload
from rsi._base.scaling import ScaledCores, rescaled
from rsi._steps import Bundle, Frames, balanced, beam, bundled, update_coordinates
from rsi._typing import Array, Cores, HostArray

WIDTH = 128  # heads that the beam keeps for each of the `DEVIATIONS`; the time is linear in it
# A head is scored by its entries' mean plus this many standard deviations. The small number suits smooth
# tensors, and the large one those with a narrow peak.
DEVIATIONS = np.array([1.0, 4.0, 16.0])
CLIMBS = 2  # passes of coordinate ascent


def largest(cores: Cores, sign: int) -> tuple[int, ...]:
    """Return the index of the largest entry of `sign · train` that the search finds."""
    if is_complex(cores[0]):
        raise TypeError("complex numbers have no order; search train.real, train.imag or abs(train)")
    first, *others = balanced(cores).cores
    forwards = ScaledCores([sign * first, *others])
    backwards = ScaledCores(mirrored(forwards.cores))
    indices = np.concatenate([_candidates(forwards), _candidates(backwards)[:, ::-1]])
    train = bundled(forwards)
    for _ in range(CLIMBS):
        indices, values = _climbed(train, np.unique(indices, axis=0))
    return tuple(indices[values.argmax()].tolist())


def _candidates(train: ScaledCores) -> HostArray:
    """Return the indices `(count, sites)` that a beam search from the left ends with.

    It scores a head by the mean and the spread of its entries, since on a wave the means alone are all zero.
    """
    moments = _moments(train.cores)

    def kept(heads: Frames, site: int) -> HostArray:
        parts = heads.array @ moments[site]
        mean, spread = download(parts[:, 0]), np.sqrt(download(squared_norms(parts[:, 1:])))
        best = np.argsort(-mean[:, None] - DEVIATIONS * spread[:, None], axis=0, kind="stable")[:WIDTH]
        return np.unique(best)

    return beam(bundled(train), kept)


def _moments(cores: Cores) -> list[Array]:
    """Return for each site a matrix `(right, 1 + k)` that gives the statistics of the heads that end there.

    A head times the first column is the mean of its entries. Times the others, it is a vector whose norm is
    their standard deviation. Each matrix has a scale of its own.
    """
    xp = namespace(cores[0])
    moments = [upload([[1.0, 0.0]], cores[0])]
    for core in reversed(cores[1:]):
        (left, size, _), parts = core.shape, core @ moments[-1]
        mean = xp.mean(parts[:, :, :1], axis=1, keepdims=True)
        spread = (
            xp.reshape(xp.concat([parts[:, :, :1] - mean, parts[:, :, 1:]], axis=2), (left, -1)) / size**0.5
        )
        if spread.shape[1] > left:
            spread = backend_of(core).r_factor(spread.T).T
        moments.append(rescaled(xp.concat([mean[:, 0, :], spread], axis=1)).array)
    return moments[::-1]


def _climbed(train: Bundle, indices: HostArray) -> tuple[HostArray, HostArray]:
    """Return `indices` `(count, sites)` after each site in turn has got its best value, and their entries.

    The entries share one unknown positive factor.
    """
    fibres = []

    def best(frames: tuple[Frames, Frames]) -> Array:
        heads, tails = frames
        fibres.append(download(train.fibres(heads, tails._replace(exponents=-heads.exponents))[0]))
        return upload(np.arange(len(indices)) * fibres[-1].shape[1] + fibres[-1].argmax(axis=1), train.like)

    update_coordinates([train], best, indices)
    return np.stack([each.argmax(axis=1) for each in fibres], axis=1), fibres[-1].max(axis=1)
