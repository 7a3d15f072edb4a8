"""Several rounded steps in a row: their errors add up, and a last rounding takes most of `rtol`."""

import math

from rsi._base.arrays import (
    device,
    epsilon,
    is_complex,
    namespace,
)
from rsi._base.checks import itemsize
from rsi._base.scaling import ScaledCores
from rsi._linear import Rounded, Terms, compress
from rsi._steps import in_range
from rsi._typing import Array
from rsi.backends._registry import supports

LAST_SHARE = 0.85  # of rtol. That leaves 0.5 for all earlier steps, since errors add up in squares
HEADROOM = 2  # times `max_rank`, for the earlier steps, whose results may need more than the last one


def chained(earlier: Rounded, later: Rounded) -> Rounded:
    """Return the result of a `later` step, which also carries the error of the `earlier` one that fed it."""
    return later._replace(
        missed=math.hypot(earlier.dropped, earlier.missed, later.missed),
        noise=math.hypot(earlier.noise, later.noise),
        is_capped=earlier.is_capped or later.is_capped,
    )


def rounded_last(earlier: Rounded, rtol: float | None, max_rank: int | None) -> Rounded:
    """Return the result of several steps, rounded by the share of `rtol` that they leave."""
    return chained(earlier, compress(Terms.of_sum([earlier.train]), rtol and LAST_SHARE * rtol, max_rank))


def widened(train: ScaledCores) -> ScaledCores:
    """Return the train in double precision, if its device has that.

    In single precision the round-off of many steps adds up to more than the default `rtol`.
    """
    like, xp = train.cores[0], namespace(train.cores[0])
    if itemsize(like) > 4 * (1 + is_complex(like)) or not supports(xp, device(like), "float64"):
        return train
    dtype = xp.complex128 if is_complex(like) else xp.float64
    return train._replace(cores=[xp.astype(core, dtype) for core in train.cores])


def narrowed(result: Rounded, like: Array) -> Rounded:
    """Return a result of a `widened` train in the type of `like` again."""
    if result.train.cores[0].dtype == like.dtype:
        return result
    cores, shift = in_range(result.train.cores, like)
    train = ScaledCores(
        [namespace(like).astype(core, like.dtype) for core in cores], result.train.exponent + shift
    )
    return result._replace(
        train=train, noise=math.hypot(result.noise, epsilon(like) * math.sqrt(len(cores)) / 2)
    )
