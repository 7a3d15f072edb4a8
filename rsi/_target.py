"""The accuracy of a call that works by SVDs, and all that such calls need of the engine."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rsi._base.accuracy import resolved_accuracy
from rsi._base.arrays import epsilon
from rsi._base.checks import checked_rank, checked_rtol
from rsi._base.progress import Progress
from rsi._base.scaling import ScaledCores
from rsi._engine.delivery import REMEDIES, warn
from rsi._engine.policy import StopReason
from rsi._engine.request import checked_request, default_rtol
from rsi._engine.routes import computed
from rsi._engine.start import checked_start
from rsi._engine.trace import Log
from rsi._sources.product import Product
from rsi._train import TensorTrain, trusted
from rsi._train.rounding import rounded
from rsi._train.truncation import Orthonormal, truncated
from rsi._typing import Array, Seed

STEP_SHARE, ROUNDING_SHARE = 0.1, 0.7  # of rtol, for each step on the way and for the last rounding


class Estimated(NamedTuple):
    train: ScaledCores
    error: float  # relative
    cause: StopReason = "round_off"


class Target(NamedTuple):
    rtol: float | None
    max_rank: int | None
    floor: float  # a cut below this would keep round-off

    @classmethod
    def of(cls, like: Array, rtol: float | None, max_rank: int | None) -> "Target":
        """With the defaults of `hadamard`."""
        rtol, max_rank = resolved_accuracy(rtol, max_rank)
        if rtol is None and max_rank is None:
            rtol = default_rtol(like)
        rtol = None if rtol is None else checked_rtol(rtol, allow_zero=False)
        return cls(rtol, checked_rank(max_rank), 8 * epsilon(like))

    @property
    def step(self) -> float:
        """The error that one step on the way may make."""
        return max(STEP_SHARE * (self.rtol or 0.0), self.floor)

    @property
    def last(self) -> float:
        """The error that the last rounding may make."""
        return max(ROUNDING_SHARE * (self.rtol or 0.0), self.floor)

    def delivered(self, result: Estimated, *, orthonormal: bool = False) -> TensorTrain:
        """Round to the target. That takes one pass less if all cores but the last are `orthonormal`."""
        if orthonormal:
            bonds = max(len(result.train.cores) - 1, 1)
            cut = truncated(
                Orthonormal(result.train, math.nan), self.max_rank or 2**62, self.last / bonds**0.5
            )
            return self.checked(result._replace(train=cut.train), cut.dropped)
        train, dropped, _ = rounded(result.train, self.max_rank, self.last)
        return self.checked(result._replace(train=train), dropped)

    def checked(self, result: Estimated, dropped: float, remedy: str = "") -> TensorTrain:
        """Warn if the last rounding, which `dropped` this much, and all steps before it miss the target.

        A `remedy` replaces the usual advice on round-off.
        """
        error = min(math.hypot(result.error, dropped), 1.0)
        if self.rtol is not None and error > self.rtol:
            cause = "max_rank" if dropped > max(self.last, result.error) else result.cause
            remedy = remedy if remedy and cause == "round_off" else REMEDIES[cause]
            warn(f"rtol={self.rtol:g} was missed: the estimated error is {error:.1e}. {remedy}.")
        return trusted(result.train.merged())


def estimated_product(
    trains: Sequence[TensorTrain], rtol: float, max_rank: int | None, rng: Seed
) -> Estimated:
    """`hadamard` as one step of a longer call: it gives its error, and leaves the warning to the caller."""
    source = Product(trains)
    request = checked_request(source.like, rtol=rtol, max_rank=max_rank, rng=rng)
    outcome = computed(source, request, checked_start(None, source.shape), Log(Progress(False, 0), False))
    return Estimated(outcome.train, outcome.error, outcome.stop_reason)
