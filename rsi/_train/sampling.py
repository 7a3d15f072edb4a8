"""Draw indices of a train at random, one site after another from the exact conditional distributions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rsi._base.arrays import absorb_right, download, mirrored, ones, upload
from rsi._base.checks import checked_count
from rsi._base.limits import check_bytes
from rsi._base.scaling import ScaledCores, rescaled
from rsi._base.warnings import warn
from rsi._linear import orthonormalise
from rsi._steps import Bundle, balanced, bundled, normalised_rows, steps_for
from rsi._typing import Array, Cores, HostArray, Seed

BATCH_ENTRIES = 2**19  # of the walkers' frames at one site; it bounds the memory beside the result
LEAST_BATCH = 256  # walkers, for matrix products that run at full speed
SCALING_SPACING = 4  # sites; a balanced train's frames drift by a few bits a site
# A density's negative part is measured by walkers of its own, so the verdict depends on no seed or count.
TRIAL_WALKERS = 1024
WARNED_SHARE, REFUSED_SHARE = 0.01, 0.1  # of the sum, for its negative parts
MOST_LOST = 10  # times a walker's own mass, which may be near 0; so no one walker raises an alarm

# From uniform numbers `(sites, walkers)` to indices `(walkers, sites)`.
Walk = Callable[[HostArray], HostArray]


def sampled(cores: Cores, count: Any, power: Any, rng: Seed) -> Array:
    """Return the indices `(count, sites)` of `TensorTrain.sample`, beside the cores."""
    count, generator = checked_count("count", count, 0), np.random.default_rng(rng)
    if isinstance(power, bool) or not np.isscalar(power) or power not in (1, 2):
        raise ValueError(f"power must be 2, for |entry|², or 1, for a density; got {power!r}")
    check_bytes("the sample", 8 * count * len(cores), "draw it in parts from one Generator")
    walk = _by_squares(cores) if power == 2 else _by_entries(cores)
    batch = max(
        LEAST_BATCH, BATCH_ENTRIES // max(len(cores), *(core.shape[1] * core.shape[2] for core in cores))
    )
    indices = np.empty((count, len(cores)), np.int64)
    for start in range(0, count, batch):
        rows = indices[start : start + batch]
        rows[:] = walk(generator.random(rows.shape).T.copy())
    return indices if isinstance(cores[0], np.ndarray) else upload(indices, cores[0])


def _by_squares(cores: Cores) -> Walk:
    """Return the walk that reaches an index with a chance ∝ |entry|²."""
    train, log2_norm = orthonormalise(balanced(mirrored(cores), by_norm=True))
    if log2_norm == -np.inf:
        raise ValueError("the train is zero, so there is nothing to draw from")
    bundle = bundled(ScaledCores(mirrored(train.cores)))

    def walk(draws: HostArray) -> HostArray:
        first = np.zeros(draws.shape[1], np.int64)  # all start at the first bond, which has one index
        return bundle.walk(first, first, draws)

    return walk


def _by_entries(cores: Cores) -> Walk:
    """Return the walk that reaches an index with a chance ∝ its entry, or raise if that is no density."""
    cores, tail, sums = balanced(cores).cores, ones((1, 1), cores[0]), list[Array]()
    for core in reversed(cores):
        sums.append(rescaled(absorb_right(core, tail)).array)
        tail = sums[-1] @ ones((core.shape[1], 1), core)
    walk = partial(_density_walk, bundled(ScaledCores(cores)), sums[::-1])

    share = walk(np.random.default_rng(0).random((len(cores), TRIAL_WALKERS)))[1]
    found = f"this train has negative or imaginary parts of {share:.0%} of its sum or more"
    if not download(tail).real > 0 or share > REFUSED_SHARE:
        cause = found if download(tail).real > 0 else "this train's sum is not positive"
        raise ValueError(f"power=1 draws from a density, but {cause}; use power=2, or sample abs(train)")
    if share > WARNED_SHARE:
        warn(f"The sample is biased: {found}. Compute the density to a tighter rtol.")
    return lambda draws: walk(draws)[0]


def _density_walk(train: Bundle, sums: Cores, draws: HostArray) -> tuple[HostArray, float]:
    """Return the walkers' indices, and an estimate of the mass that is not positive, over the sum.

    `sums` are the train's cores, summed over all later sites: each has the shape `(left, site)`.
    """
    indices, chances, left_out = np.empty(draws.shape, np.int64), np.empty(draws.shape[1]), 0.0
    heads = train.origin()
    for site, summed in enumerate(sums):
        scores = np.broadcast_to(download(heads.array @ summed), (draws.shape[1], summed.shape[1]))
        masses, unit = np.maximum(scores.real, 0), np.ones(summed.shape[1])
        own, lost = scores.real @ unit, np.abs(scores - masses) @ unit
        left_out += float(np.mean(lost / np.maximum(own, lost / MOST_LOST + np.finfo(float).tiny)))
        steps_for(masses).draw_values(np.sqrt(masses), draws[site], 0.0, indices[site], chances)
        heads = train.advance(heads, site, indices[site])
        if site % SCALING_SPACING == 0:
            heads = heads._replace(array=normalised_rows(heads.array)[0])
    return indices.T, left_out
