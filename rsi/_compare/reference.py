"""What `compare` measures errors against."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rsi._base.arrays import epsilon
from rsi._calls.products import elementwise, hadamard
from rsi._compare.comparison import ErrorKind
from rsi._compare.distance import DistanceFrom
from rsi._train import TensorTrain
from rsi.baselines import direct

MARGIN = 10  # a reference this much more accurate than a run measures the run's error to 10%
AFFORDABLE = 1e11  # floating-point operations for one exact product: a few seconds on one core
# Up to this rank of a product, or this many entries of a map, the exact result costs no more than a
# refined one.
SMALL_RANK, SMALL_TENSOR = 64, 2**16
LEAST_GROWTH = 1.25  # a rank cap that fell short is tried again only if it has grown by this factor
ROUND_OFF = 64  # epsilons of error, below which refining a reference again gains nothing


def computation(func: Callable[..., Any] | None, inputs: Sequence[TensorTrain]) -> Callable[..., Any]:
    """Return the product of `inputs`, or their map by `func`, as a function of its keywords."""
    return partial(hadamard, *inputs) if func is None else partial(elementwise, func, *inputs)


class Reference:
    """The exact result, or a refined one that is made again whenever it is too coarse for a measurement.

    Its methods return `None` where no affordable reference is good enough.
    """

    def __init__(
        self, func: Callable[..., Any] | None, inputs: Sequence[TensorTrain], exact: bool | None, runs: int
    ) -> None:
        self._refined = partial(computation(func, inputs), rng=0, progress=False, return_report=True)
        self._train: TensorTrain | None = None
        self._error, self._failed_rank = math.inf, 0
        self._is_final = exact not in (True, None)  # whether no better reference can be had
        self.kind: ErrorKind = "refined"

        # A reference may always have `_free_rank`, and else `_growth` times the rank of a run. Time is
        # cubic in the rank, so it then costs about as much as all the runs together.
        self._growth, self._free_rank = runs ** (1 / 3), 2 * SMALL_RANK
        ranks = [math.prod(bond) for bond in zip(*(train.ranks for train in inputs), strict=True)]
        if func is None and _rounding_cost(inputs[0].shape, ranks) <= AFFORDABLE:
            self._free_rank = max(self._free_rank, *ranks)
        is_small = max(ranks) <= SMALL_RANK if func is None else math.prod(inputs[0].shape) <= SMALL_TENSOR
        if exact or (exact is None and is_small):
            self._adopt(_exact(func, inputs), 0.0)
            self.kind = "exact"

    def error(self, train: TensorTrain) -> float | None:
        """Return the relative error of `train`."""
        if self._train is None:
            return None
        while self._error * MARGIN > (error := self._distance(train)) and not self._is_final:
            if not self._improve_for(error, max(train.ranks)):
                return None
        return error

    def rounded_to_rank(self, rank: int) -> tuple[int, float] | None:
        """Return the largest rank and the error of the SVD rounding to `rank`."""
        if self._train is None and not self._is_final:
            guess = self._refined(max_rank=rank)[1]
            self._improve_for(guess.error_estimate, rank)
        while self._train is not None:
            rounded = self._train.round(max_rank=rank)
            if self._error * MARGIN <= (error := self._distance(rounded)) or self._is_final:
                return max(rounded.ranks), error
            if not self._improve_for(error, rank):
                break
        return None

    def rounded_to_rtol(self, rtol: float, rank: int) -> tuple[int, float] | None:
        """Return the largest rank and the error of the SVD rounding to `rtol`, where a run needed `rank`."""
        if not self._improve_for(rtol, rank) or self._train is None:
            return None
        rounded = self._train.round(rtol=rtol)
        error = self.error(rounded)
        return None if error is None else (max(rounded.ranks), error)

    def _improve_for(self, error: float, rank: int) -> bool:
        """Refine the reference if need be, and return whether it can measure `error` in a train of `rank`."""
        if self._is_final or self._error * MARGIN <= error:
            return self._train is not None
        cap = max(self._free_rank, int(self._growth * rank))
        if cap < LEAST_GROWTH * self._failed_rank or cap <= rank:
            return False
        rtol = max(min(error, 1.0) / (2 * MARGIN), 1e-17)  # an error of 0 asks for round-off
        train, report = self._refined(rtol=rtol, max_rank=cap)
        if report.error_estimate < self._error:
            self._adopt(train, report.error_estimate)
        if report.stop_reason == "round_off":
            self._is_final = True
        elif report.stop_reason != "rtol":
            self._failed_rank = cap
        return self._is_final or self._error * MARGIN <= error

    def _adopt(self, train: TensorTrain, error: float) -> None:
        """Make `train`, with this relative `error`, the reference."""
        self._train, self._error, self._distance = train, error, DistanceFrom(train)
        self._is_final = error <= ROUND_OFF * epsilon(train.cores[0])


def _rounding_cost(shape: Sequence[int], ranks: Sequence[int]) -> int:
    """Return roughly how many operations it takes to round a train by QR and SVD."""
    cores = zip(ranks, shape, ranks[1:], strict=False)
    return sum(5 * left * size * right * max(left, right) for left, size, right in cores)


def _exact(func: Callable[..., Any] | None, inputs: Sequence[TensorTrain]) -> TensorTrain:
    """Return the exact product, or the exact map by way of the dense arrays."""
    try:
        if func is None:
            return direct(*inputs, rtol=0.0)
        arrays = [train.to_dense() for train in inputs]
    except ValueError as error:
        raise ValueError(f"the exact result is too large, so leave out exact=True: {error}") from None
    return TensorTrain.from_dense(func(*arrays), rtol=0.0)
