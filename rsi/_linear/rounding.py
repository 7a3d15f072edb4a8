"""Rounding: one pass makes a train orthonormal, and one from the far end cuts each bond as an SVD would."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rsi._base.arrays import download, epsilon, ones
from rsi._base.checks import BEYOND_ANY_RANK
from rsi._base.scaling import ScaledCores
from rsi._report import Cause, Method, Outcome
from rsi._steps import steps_for
from rsi._typing import Array, Cores

# A bond's share of the estimated round-off is cut this many times over. That takes sums of equal and of
# cancelling trains of rank 32 on 40 sites back to their true rank.
ROUND_OFF_MARGIN = 8


class Orthonormal(NamedTuple):
    train: ScaledCores  # all cores but the last have orthonormal columns
    log2_norm: float


class Rounded(NamedTuple):
    """A rounded train and the parts of its error, each relative to the norm of the exact tensor."""

    train: ScaledCores
    drops: Sequence[float] = ()  # per inner bond, what rounding cut off; known exactly
    missed: float = 0.0  # before rounding, by a projection or by earlier steps; estimated
    noise: float = 0.0  # round-off, which is large where terms cancel; estimated
    is_capped: bool = False  # whether the limit on the rank forced a cut
    method: Method = "exact"

    @classmethod
    def of(
        cls, train: ScaledCores, drops: Sequence[float], max_rank: int | None, tolerance: float
    ) -> "Rounded":
        """Return the record of a train whose bonds were each allowed to drop `tolerance`."""
        pairs = zip(train.cores, drops, strict=False)
        return cls(
            train,
            drops,
            is_capped=any(core.shape[2] == max_rank and drop > tolerance for core, drop in pairs),
        )

    @property
    def dropped(self) -> float:
        return total_loss(self.drops)

    @property
    def error(self) -> float:
        return min(1.0, math.hypot(self.dropped, self.missed, self.noise))

    def outcome(self, sketch_is_named: bool = False) -> Outcome:
        """Return the train with its error, and with the largest part of that as its cause."""
        cause: Cause = "rank" if self.is_capped else "round_off"
        if self.noise >= max(self.dropped, self.missed):
            cause = "cancellation" if self.noise >= 1 else "round_off"
        elif sketch_is_named and not self.is_capped and self.missed > max(self.dropped, 100 * self.noise):
            cause = "sketch"
        return Outcome(self.train, self.error, cause, self.method)


def total_loss(shares: Sequence[float]) -> float:
    """Return the relative norm that is lost if each bond takes its share of what is left."""
    if (together := math.hypot(*shares)) < 1e-3:  # so little is gone that each share is one of the whole
        return together
    return math.sqrt(-math.expm1(sum(math.log1p(-min(share**2, 1 - 1e-16)) for share in shares)))


def orthonormalise(train: ScaledCores) -> Orthonormal:
    """Return the same tensor with orthonormal columns in all cores but the last."""
    cores, carry, shift = steps_for(train.cores[0]).orthonormalised(train.cores)
    exponent = train.exponent + shift
    cores[-1], norm = cores[-1] * carry, abs(download(carry).item())
    return Orthonormal(ScaledCores(cores, exponent), math.log2(norm) + exponent if norm else -math.inf)


def truncate(train: ScaledCores, max_rank: int | None, tolerance: float, total: float = math.inf) -> Rounded:
    """Return an orthonormal train at lower ranks, with orthonormal rows in all cores but the first.

    All cores of `train` but the last have orthonormal columns. Each bond drops at most `tolerance` of the
    norm, and all together at most `total`, unless `max_rank` forces more.
    """
    cores, shares = steps_for(train.cores[0]).truncated(
        train.cores, max_rank or BEYOND_ANY_RANK, tolerance**2, total**2
    )
    least = min(tolerance, total / math.sqrt(len(shares) or 1))  # that any bond may drop
    return Rounded.of(ScaledCores(cores, train.exponent), list(map(math.sqrt, shares)), max_rank, least)


def round_off_cut(like: Array, bonds: int, noise: float = 0.0) -> float:
    """Return the tolerance for one bond at which no rank is kept for a train's round-off, `noise`."""
    return min(0.5, ROUND_OFF_MARGIN * max(epsilon(like), noise / math.sqrt(max(bonds, 1))))


def zeros_like(cores: Cores) -> ScaledCores:
    """Return the zero train of rank 1 with the sites of `cores`."""
    return ScaledCores([0 * ones((1, core.shape[1], 1), core) for core in cores])
