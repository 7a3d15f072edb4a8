"""The error of a train, estimated from fresh entries by importance sampling."""

import math
from collections.abc import Sequence

import numpy as np

from rsi._error.values import SampleSet, Values, distinct
from rsi._steps import Bundle
from rsi._typing import HostArray

# A result that misses this much of its own norm may be far too large or too small. Errors are then taken
# relative to the sampled norm of the source, which is less precise.
POOR = 0.1
LEAST_MASS = np.finfo(float).tiny  # below it a sum of squares has lost its digits, and its inverse overflows


class SampledError:
    """The difference between a source and a result on a sample.

    `exact` and `approximate` are their entries at `sample.indices`, and the result's whole norm is
    `2**log2_norm`.
    """

    def __init__(self, sample: SampleSet, exact: Values, approximate: Values, log2_norm: float) -> None:
        self.indices = sample.indices
        # Whole powers of two go to the exponents, so that weighting costs a difference no digits.
        shifts = np.floor(sample.log2_weights / 2)
        top = (shifts + np.maximum(exact.exponents, approximate.exponents)).max()
        self._shifts, self._weights = shifts - top, np.exp2(sample.log2_weights / 2 - shifts)
        self._exact, self._norm = exact.shifted(self._shifts), 2.0 ** min(log2_norm - float(top), 1000)
        self._misses = self._misses_of(approximate.shifted(self._shifts))

        distance = math.sqrt(self._misses @ self._misses)
        is_poor = distance >= POOR * self._norm
        self._source_norm = float(np.linalg.norm(self._exact * self._weights)) if is_poor else self._norm
        self.error = self._relative(distance)
        """The relative error, if the sample stands for the whole tensor."""
        self.partial_error = distance / math.hypot(self._norm, distance) if distance else 0.0
        """The error of the part that the sample stands for, over the whole norm. It is at most 1."""

    def _misses_of(self, entries: HostArray) -> HostArray:
        return np.abs(entries - self._exact) * self._weights

    def _relative(self, distance: float) -> float:
        if not self._source_norm:
            return math.inf if distance else 0.0
        return distance / self._source_norm

    def error_of(self, other: Values, scale: complex = 1) -> float:
        """Return the `error` of a result that has the entries `scale · other` on the sample."""
        misses = self._misses_of(scale * other.shifted(self._shifts))
        return self._relative(math.sqrt(misses @ misses))

    def best_scale(self, other: Values) -> complex:
        """Return the factor that brings the entries `other` nearest to the source's."""
        weighted = other.shifted(self._shifts) * self._weights
        mass = np.vdot(weighted, weighted).real
        return (np.vdot(weighted, self._exact * self._weights) / mass).item() if mass >= LEAST_MASS else 1.0

    def bound(self, log2_cells: HostArray) -> tuple[int, float]:
        """Return the row whose miss would weigh most if its whole cell shared it, and log₂ of that error."""
        with np.errstate(divide="ignore", invalid="ignore"):
            bounds = np.log2(self._misses / self._norm) + log2_cells / 2
        return int(row := bounds.argmax()), float(bounds[row])

    def worst(self, count: int) -> HostArray:
        """Return up to `count` distinct indices, those that add most to the error first."""
        order = (-self._misses).argsort(kind="stable")[: 8 * count]  # some to spare, for repeats
        return distinct(self.indices.take(order, axis=0))[:count]


def pooled(draws: Sequence[tuple[SampleSet, Values, Values]]) -> tuple[SampleSet, Values, Values]:
    """Return independent samples of a whole tensor as one, in which each counts by its size."""
    if len(draws) == 1:
        return draws[0]
    samples, exact, approximate = zip(*draws, strict=True)
    indices = np.concatenate([each.indices for each in samples])
    weights = np.concatenate(
        [each.log2_weights + math.log2(len(each.indices) / len(indices)) for each in samples]
    )
    return SampleSet(indices, weights), Values.joined(exact), Values.joined(approximate)


def entries_of(train: Bundle, indices: HostArray) -> Values:
    """Return the entries of a bundle's first train at indices of shape `(count, sites)`."""
    return Values.of(*train.entries(0, indices))
