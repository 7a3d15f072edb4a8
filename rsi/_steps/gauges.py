"""Bring a user's trains into range. A quick check spares most of them any change."""

import math
from collections.abc import Sequence

import numpy as np

from rsi._base.arrays import backend_of, download
from rsi._base.gauge import can_rescale, is_short, regauged
from rsi._base.scaling import ScaledCores, ldexp, max_exponent
from rsi._steps.choice import bundled
from rsi._steps.generic.bundle import Bundle, frames_along
from rsi._typing import Array, Cores

# Random heads whose partial products are checked, and the sites between two checks. Drift is a few bits a
# site, so the spacing leaves it far from the end of the range.
TRIAL_HEADS, TRIAL_SPACING = 4, 8


def needs_no_gauge(cores: Cores) -> bool:
    """Return whether the train's partial products are sure to stay in range as they are."""
    return _stays_in_range(bundled(ScaledCores(cores)))


def _stays_in_range(trains: Bundle) -> bool:
    """Return whether the cores' entries are in range, and on a long chain some true partial products too."""
    if not trains.is_in_range():
        return False
    if is_short(trains.trains[0].cores):
        return True
    draws = np.random.default_rng(0).random((len(trains.shape), TRIAL_HEADS))
    least = 2.0 ** -(max_exponent(trains.like) // 4)
    for site, heads in enumerate(frames_along(trains, (draws.T * trains.shape).astype(np.int64))):
        if site % TRIAL_SPACING == 0:
            sizes, starts = np.abs(download(heads.array)).max(axis=0), heads.edges[:-1]
            if (np.minimum.reduceat(sizes, starts) <= least * np.maximum.reduceat(sizes, starts)).any():
                return False
    return True


def balanced(cores: Cores, by_norm: bool = False) -> ScaledCores:
    """Return the same train in a gauge where no partial product leaves the range. See `regauged`."""
    return ScaledCores(list(cores)) if needs_no_gauge(cores) else regauged(cores, by_norm)


def balanced_bundle(trains: Sequence[Cores], names: Sequence[int], by_norm: bool = False) -> Bundle:
    """Return a user's trains side by side, `balanced`. An error gives a train's number in `names`."""
    if _stays_in_range(bundle := bundled(*map(ScaledCores, trains))):
        return bundle
    scaled = []
    for name, cores in zip(names, trains, strict=True):
        try:
            scaled.append(balanced(cores, by_norm))
        except ValueError as error:
            raise ValueError(f"train {name}, {error}") from None
    return bundled(*scaled)


def in_range(cores: Cores, like: Array) -> ScaledCores:
    """Return the same train with no core far from size 1, so that it fits the type of `like`.

    Whole cores are scaled if that will do. It loses no term, which any choice of a gauge might.
    """
    if max_exponent(like) >= max_exponent(cores[0]) and bundled(ScaledCores(cores)).is_in_range():
        return ScaledCores(list(cores))
    if not can_rescale(cores, like):
        return regauged(cores, by_norm=False)
    shifts = [math.frexp(backend_of(core).peak(core))[1] for core in cores]
    return ScaledCores([ldexp(core, -shift) for core, shift in zip(cores, shifts, strict=True)], sum(shifts))
