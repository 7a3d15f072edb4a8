"""What `compare` measures errors against."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rsi._base.arrays import epsilon
from rsi._compare.comparison import ErrorKind
from rsi._compare.distance import DistanceFrom
from rsi._products import elementwise, hadamard
from rsi._train import TensorTrain
from rsi.baselines import direct

MARGIN = 10  # a reference must be this much more accurate than what it measures
AFFORDABLE = 1e11  # operations for one exact product: a few seconds
SMALL_RANK, SMALL_TENSOR = 64, 2**16  # up to these, the exact result costs no more than a refined one


def computation(func: Callable[..., Any] | None, inputs: Sequence[TensorTrain]) -> Callable[..., Any]:
    """The product or the map, waiting for its keywords."""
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
        self._error, self._is_final, self._failed_rank = math.inf, exact not in (True, None), 0
        # Time is cubic in the rank, so a reference this much larger costs a fixed multiple of the runs.
        self._growth, self._free_rank = runs ** (1 / 3), 2 * SMALL_RANK
        self.kind: ErrorKind = "refined"

        ranks = [math.prod(bond) for bond in zip(*(train.ranks for train in inputs), strict=True)]
        cores = zip(ranks, inputs[0].shape, ranks[1:], strict=False)
        is_cheap = func is None and sum(5 * a * size * b * max(a, b) for a, size, b in cores) <= AFFORDABLE
        if is_cheap:
            self._free_rank = max(self._free_rank, *ranks)
        is_small = max(ranks) <= SMALL_RANK if func is None else math.prod(inputs[0].shape) <= SMALL_TENSOR
        if exact or (exact is None and is_small):
            self._adopt(_exact(func, inputs), 0.0)
            self.kind = "exact"

    def error(self, train: TensorTrain) -> float | None:
        """The relative error of `train`."""
        if self._train is None:
            return None
        while self._error * MARGIN > (error := self._distance(train)) and not self._is_final:
            if not self._resolves(error, max(train.ranks)):
                return None
        return error

    def rounded_to_rank(self, rank: int) -> tuple[int, float] | None:
        """The rank and error of the SVD."""
        if self._train is None and not self._is_final:
            guess = self._refined(max_rank=rank)[1]
            self._resolves(guess.error_estimate, rank)
        while self._train is not None:
            rounded = self._train.round(max_rank=rank)
            if self._error * MARGIN <= (error := self._distance(rounded)) or self._is_final:
                return max(rounded.ranks), error
            if not self._resolves(error, rank):
                break
        return None

    def rounded_to_rtol(self, rtol: float, rank: int) -> tuple[int, float] | None:
        """The rank and error of the SVD, where a run needed `rank`."""
        if not self._resolves(rtol, rank) or self._train is None:
            return None
        rounded = self._train.round(rtol=rtol)
        error = self.error(rounded)
        return None if error is None else (max(rounded.ranks), error)

    def _resolves(self, error: float, rank: int) -> bool:
        """Make the reference good enough for `error` in a train of `rank`, if that is affordable."""
        if self._is_final or self._error * MARGIN <= error:
            return self._train is not None
        cap = max(self._free_rank, int(self._growth * rank))
        if cap < 1.25 * self._failed_rank or cap <= rank:
            return False
        rtol = max(min(error, 1.0) / (2 * MARGIN), 1e-17)
        train, report = self._refined(rtol=rtol, max_rank=cap)
        if report.error_estimate < self._error:
            self._adopt(train, report.error_estimate)
        if report.stop_reason == "round_off":
            self._is_final = True
        elif report.stop_reason != "rtol":
            self._failed_rank = cap
        return self._is_final or self._error * MARGIN <= error

    def _adopt(self, train: TensorTrain, error: float) -> None:
        self._train, self._error, self._distance = train, error, DistanceFrom(train)
        self._is_final = error <= 64 * epsilon(train.cores[0])


def _exact(func: Callable[..., Any] | None, inputs: Sequence[TensorTrain]) -> TensorTrain:
    try:
        if func is None:
            return direct(*inputs, rtol=0.0)
        arrays = [train.to_dense() for train in inputs]
    except ValueError as error:
        raise ValueError(f"the exact result is too large, so leave out exact=True: {error}") from None
    return TensorTrain.from_dense(func(*arrays), rtol=0.0)
