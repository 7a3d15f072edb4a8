"""Choose the scale of each bond index, so that no term of a train leaves the floating-point range.

The terms of a sum may hold their sizes in different cores. Side by side in one array, the partial products
of one would then underflow beside the other's. Scaling by powers of two changes no digit.
"""

from collections.abc import Callable

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    backend_of,
    download,
    epsilon,
    namespace,
    ones,
    squared_norms,
    upload,
)
from rsi._base.scaling import ScaledCores, ldexp_each, max_exponent
from rsi._typing import Array, Cores, HostArray

NO_EXPONENT = -(2.0**22)  # stands for log₂ 0, and is still exact in float32


def is_short(cores: Cores) -> bool:
    """Return whether the chain is so short that `is_in_range` can vouch for it.

    That test sees the sizes of the cores' entries, and not how they add up or cancel. It is off by some
    2 bits a site, and the range has room for that on 48 sites in single precision, and 384 in double.
    """
    return 8 * len(cores) <= 3 * max_exponent(cores[0])


def is_in_range(cores: Cores) -> bool:
    """Return whether all columns of the cores are of moderate size, and no bond index drifts away."""
    xp, limit = namespace(cores[0]), max_exponent(cores[0])
    columns, paths = [], [xp.ones_like(xp.abs(cores[0][:, 0, 0]))]
    with np.errstate(all="ignore"):  # a zero train or NaN fails the test below
        for core in cores:
            sizes = xp.max(xp.abs(core), axis=1)
            columns.append(xp.max(sizes, axis=0))
            largest = xp.max(paths[-1][:, None] * sizes, axis=0)
            paths.append(largest / xp.max(largest))
        reach = xp.concat(paths)
        together = bool(xp.all((reach == 0) | (reach > 2.0 ** -(limit // 4))))
    peaks = download(xp.concat(columns))
    return together and bool(np.isfinite(peaks).all() and np.abs(np.frexp(peaks)[1]).max() <= limit // 16)


def regauged(cores: Cores, by_norm: bool) -> ScaledCores:
    """Return the same train, with the partial products that end in each bond index of size near 1.

    Their size is their norm over all heads if `by_norm`, and else that of the largest head found. The two
    differ by up to 2**(sites / 2), so norms need the first gauge, and single entries the second.
    """
    xp, like = namespace(cores[0]), cores[0]
    summarise: Callable[[Array], tuple[Array, HostArray]] = _by_norm if by_norm else _by_largest
    result, heads, left = [], ones((1, 1), like), np.zeros(1)
    for site, core in enumerate(cores):
        # First by the core's own entries, which brings it into range.
        sizes = download(xp.max(xp.abs(core), axis=1))
        if not np.isfinite(sizes).all() and not bool(xp.all(xp.isfinite(core))):
            # A train shares its cores, so they may have changed since its checks.
            raise ValueError(f"site {site}: it holds NaN or infinity; all values must be finite")
        is_live = (sizes > 0) & (left[:, None] > NO_EXPONENT)
        logs = np.frexp(np.minimum(sizes, np.finfo(sizes.dtype).max))[1]
        right = np.where(is_live, logs + left[:, None], NO_EXPONENT).max(axis=0)
        core = ldexp_each(
            core, upload(np.where(is_live, left[:, None] - right, NO_EXPONENT), like)[:, None, :]
        )

        # Then by the true partial products. An index whose terms have cancelled keeps their scale.
        heads, sizes = summarise(absorb_left(heads, core))
        shifts = np.where(sizes > 64 * epsilon(like), np.frexp(sizes)[1], 0).clip(-max_exponent(like) // 16)
        factors = upload(np.ldexp(1.0, -shifts), like)
        result.append(core * factors)
        heads, left = heads * factors, right + shifts
    return ScaledCores(result, int(left[0]) if left[0] > NO_EXPONENT else 0)


def _by_norm(heads: Array) -> tuple[Array, HostArray]:
    """Return at most a square of rows with the Gram matrix of `heads`, and the norm of each column."""
    heads = backend_of(heads).r_factor(heads) if heads.shape[0] > heads.shape[1] else heads
    return heads, np.sqrt(download(squared_norms(heads, axis=0)))


def _by_largest(heads: Array) -> tuple[Array, HostArray]:
    """Return for each column the row with its largest entry, and the sizes of those entries."""
    xp = namespace(heads)
    sizes = xp.abs(heads)
    return xp.take(heads, xp.argmax(sizes, axis=0), axis=0), download(xp.max(sizes, axis=0))


def can_rescale(cores: Cores, like: Array) -> bool:
    """Return whether the type of `like` holds all entries of each core, once its peak is near 1."""
    xp, ratios = namespace(cores[0]), []
    with np.errstate(all="ignore"):
        for core in cores:
            sizes = xp.abs(core)
            ratios.append(xp.min(xp.where(sizes == 0, xp.max(sizes), sizes)) / xp.max(sizes))
        return bool((download(xp.stack(ratios)) > 2.0 ** -(3 * max_exponent(like) // 4)).all())
