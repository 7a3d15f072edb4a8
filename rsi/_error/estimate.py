"""The error of a train, estimated from fresh entries by importance sampling."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rsi._error.values import Look, Values, distinct
from rsi._steps import Bundle
from rsi._typing import HostArray

POOR = 0.1  # a result that misses this much may overshoot, so its own norm is no measure


class Sample:
    """The entries `exact` of a source beside those of a result with the norm `2**log2_norm`."""

    def __init__(self, look: Look, exact: Values, approximate: Values, log2_norm: float) -> None:
        self.indices = look.indices
        # Whole powers of two go to the exponents, so that weighting costs a difference no digits.
        shifts = np.floor(look.weights / 2)
        top = (shifts + np.maximum(exact.exponents, approximate.exponents)).max()
        self._shifts, self._weights = shifts - top, np.exp2(look.weights / 2 - shifts)
        self._exact, self._norm = exact.shifted(self._shifts), 2.0 ** min(log2_norm - float(top), 1000)
        self._misses = self._misses_of(approximate.shifted(self._shifts))

    def _misses_of(self, entries: HostArray) -> HostArray:
        return np.abs(entries - self._exact) * self._weights

    @cached_property
    def _source_norm(self) -> float:
        """For a sample that covers the whole tensor."""
        is_poor = math.sqrt(self._misses @ self._misses) >= POOR * self._norm
        return float(np.linalg.norm(self._exact * self._weights)) if is_poor else self._norm

    def _relative(self, misses: HostArray) -> float:
        distance = math.sqrt(misses @ misses)
        return distance / self._source_norm if self._source_norm else math.inf if distance else 0.0

    @cached_property
    def error(self) -> float:
        return self._relative(self._misses)

    @cached_property
    def least_error(self) -> float:
        """For a sample that may cover only a part."""
        distance = math.sqrt(self._misses @ self._misses)
        return distance / math.hypot(self._norm, distance) if distance else 0.0

    def error_of(self, other: Values, scale: complex = 1) -> float:
        return self._relative(self._misses_of(scale * other.shifted(self._shifts)))

    def best_scale(self, other: Values) -> complex:
        """The multiple of `other` that is nearest the source."""
        weighted = other.shifted(self._shifts) * self._weights
        mass = np.vdot(weighted, weighted).real
        return (np.vdot(weighted, self._exact * self._weights) / mass).item() if mass else 1.0

    def worst(self, count: int) -> HostArray:
        """Distinct indices, those that add most to the error first."""
        return distinct(self.indices[np.argsort(-self._misses, kind="stable")[: 8 * count]])[:count]


def pooled(draws: Sequence[tuple[Look, Values, Values]]) -> tuple[Look, Values, Values]:
    """Return independent samples of a whole tensor as one, in which each counts by its size."""
    if len(draws) == 1:
        return draws[0]
    looks, exact, approximate = zip(*draws, strict=True)
    indices = np.concatenate([look.indices for look in looks])
    weights = np.concatenate([look.weights + math.log2(len(look.indices) / len(indices)) for look in looks])
    return Look(indices, weights), Values.joined(exact), Values.joined(approximate)


def entries_of(train: Bundle, indices: HostArray) -> Values:
    return Values.of(*train.entries(0, indices))
