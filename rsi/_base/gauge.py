"""Choose the scale of each bond index, so that no term of a train leaves the floating-point range.

The terms of a sum may hold their sizes in different cores. Side by side in one array, the partial products
of one would then underflow beside the other's. Scaling by powers of two changes no digit.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    backend_of,
    download,
    epsilon,
    namespace,
    ones,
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
    """Return the same train, with the partial products that end in each bond index of moderate size.

    Their size is their norm over all heads if `by_norm`, and else that of the largest head found. The two
    differ by up to 2**(sites / 2), so norms need the first gauge, and single entries the second.
    """

    def advance(heads: Array, core: Array) -> Array:
        xp, heads = namespace(core), absorb_left(heads, core)
        if by_norm:
            return backend_of(core).r_factor(heads) if heads.shape[0] > heads.shape[1] else heads
        return xp.take(heads, xp.argmax(xp.abs(heads), axis=0), axis=0)

    (result,), _, exponent = in_step([cores], advance, sees_all=by_norm)
    return ScaledCores(result, exponent)


def in_step(
    chains: Sequence[Cores], advance: Callable[..., Array], sees_all: bool = True
) -> tuple[list[list[Array]], Array, int]:
    """Return chains that are contracted together, each bond index scaled to what it holds there.

    The partial contraction has an axis of rows, and one for the bond of each chain. `advance` takes it and
    each chain's next core, and returns the next one. If that does not see all heads, a small size proves
    nothing. Also return the whole contraction, and the power of two that was taken out of the chains.
    """
    like, total = chains[0][0], 0
    xp, axes, limit = namespace(like), range(len(chains) + 1), max_exponent(like)
    # Powers of two by which a size may be off. To tell cancellation from drift, there must be next to none.
    slack = limit // 16 if sees_all else 2
    frame, results = ones((1,) * len(axes), like), [list[Array]() for _ in chains]
    exponents = [np.zeros(1) for _ in chains]  # per chain, what each bond index still has to hand on
    for site, given in enumerate(zip(*chains, strict=True)):
        cores = []
        for number, core in enumerate(given):
            core, exponents[number], common = _absorbed(core, exponents[number], slack, site)
            cores.append(core)
            total += common
        frame = advance(frame, *cores)
        for number, core in enumerate(cores):
            sizes = download(xp.max(xp.abs(frame), axis=(*axes[: number + 1], *axes[number + 2 :])))
            if not 2.0**-slack < sizes.min() <= sizes.max() < 2.0**slack:
                shifts = np.frexp(sizes)[1].clip(-limit // 4) * (
                    sees_all | (sizes > 64 * epsilon(like) * sizes.max())
                )
                factors = upload(np.ldexp(1.0, -shifts), like)
                core, frame = (
                    core * factors,
                    frame * xp.reshape(factors, (-1, *[1] * (len(chains) - 1 - number))),
                )
                exponents[number] = np.where(sees_all & (sizes == 0), NO_EXPONENT, exponents[number] + shifts)
            results[number].append(core)
    rest = sum(each[0] for each in exponents)
    return results, frame, total + int(rest) if rest > NO_EXPONENT / 2 else 0


def _absorbed(core: Array, left: HostArray, slack: int, site: int) -> tuple[Array, HostArray, int]:
    """Return a core that has taken in the powers of two `left`, with columns within `2**slack` of 1.

    Also return the powers that this leaves for each right index, and one that they all share.
    """
    xp = namespace(core)
    sizes = download(xp.max(xp.abs(core), axis=1))
    columns = sizes.max(axis=0)
    if not left.any() and 2.0**-slack < columns.min() <= columns.max() < 2.0**slack:
        return core, np.zeros(len(columns)), 0
    if not np.isfinite(columns).all() and not bool(xp.all(xp.isfinite(core))):
        # A train shares its cores, so they may have changed since its checks.
        raise ValueError(f"site {site}: it holds NaN or infinity; all values must be finite")
    is_live = (sizes > 0) & (left[:, None] > NO_EXPONENT)
    logs = np.frexp(np.minimum(sizes, np.finfo(sizes.dtype).max))[1]
    right = np.where(is_live, logs + left[:, None], NO_EXPONENT).max(axis=0)
    common = right.max() if is_live.any() else 0
    right[right > common - slack / 2] = common  # so that the next core is likely to need no scaling
    core = ldexp_each(core, upload(np.where(is_live, left[:, None] - right, NO_EXPONENT), core)[:, None, :])
    return core, np.where(right > NO_EXPONENT, right - common, NO_EXPONENT), int(common)


def can_rescale(cores: Cores, like: Array) -> bool:
    """Return whether the type of `like` holds all entries of each core, once its peak is near 1."""
    xp, ratios = namespace(cores[0]), []
    with np.errstate(all="ignore"):
        for core in cores:
            sizes = xp.abs(core)
            ratios.append(xp.min(xp.where(sizes == 0, xp.max(sizes), sizes)) / xp.max(sizes))
        return bool((download(xp.stack(ratios)) > 2.0 ** -(3 * max_exponent(like) // 4)).all())
