"""Bring a user's trains into range. A quick check spares most of them any change."""

import math
from collections.abc import Sequence

from rsi._base.arrays import backend_of
from rsi._base.gauge import can_rescale, is_short, regauged
from rsi._base.scaling import ScaledCores, ldexp, max_exponent
from rsi._steps.choice import bundled
from rsi._steps.generic.bundle import Bundle
from rsi._typing import Array, Cores


def needs_no_gauge(cores: Cores) -> bool:
    """Return whether the train's partial products are sure to stay in range as they are."""
    return is_short(cores) and bundled(ScaledCores(cores)).is_in_range()


def balanced(cores: Cores, by_norm: bool = False) -> ScaledCores:
    """Return the same train in a gauge where no partial product leaves the range. See `regauged`."""
    return ScaledCores(list(cores)) if needs_no_gauge(cores) else regauged(cores, by_norm)


def balanced_bundle(trains: Sequence[Cores], names: Sequence[int], by_norm: bool = False) -> Bundle:
    """Return a user's trains side by side, `balanced`. An error gives a train's number in `names`."""
    if is_short(trains[0]) and (bundle := bundled(*map(ScaledCores, trains))).is_in_range():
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
