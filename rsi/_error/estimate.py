"""The error of a train, estimated from fresh entries by importance sampling."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores
from rsi._error.laws import Leverage, Proposal
from rsi._train.entries import entries_at
from rsi._typing import Array, HostArray

SAMPLES = 1024
JITTER_EXCESS = 4  # by how much the jitter tends to overstate true round-off
_LOG_ZERO = -1e9


class Values(NamedTuple):
    """Numbers `mantissas · 2**exponents` on the host. Entries of long trains do not fit a float."""

    mantissas: HostArray
    exponents: HostArray

    @classmethod
    def of(cls, mantissas: Array, exponents: Array | None = None) -> "Values":
        host = download(mantissas)
        host = host.astype(np.result_type(host, np.float64))
        return cls(
            host, np.zeros(len(host)) if exponents is None else download(exponents).astype(np.float64)
        ).tidy()

    def tidy(self) -> "Values":
        shifts = np.clip(np.frexp(np.abs(self.mantissas))[1], -1000, 1000)
        exponents = np.where(self.mantissas == 0, _LOG_ZERO, self.exponents + shifts)
        return Values(self.mantissas * np.ldexp(1.0, -shifts), exponents)

    def times(self, other: "Values") -> "Values":
        return Values(self.mantissas * other.mantissas, self.exponents + other.exponents).tidy()

    def log2(self) -> HostArray:
        return np.log2(np.maximum(np.abs(self.mantissas), 1e-300)) + self.exponents


class Sampleable(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def mirror(self) -> Self: ...

    @property
    def is_product(self) -> bool: ...

    @property
    def proposals(self) -> list[Proposal]: ...

    def values(
        self, indices: HostArray, jitter: np.random.Generator | None = None
    ) -> tuple[Values, list[Values]]: ...


def sample(
    shape: tuple[int, ...], laws: Sequence[Proposal | Leverage], count: int, rng: np.random.Generator
) -> HostArray:
    """At least `count` indices, in equal parts from the uniform law and each of `laws` that is not zero."""
    live = [law for law in laws if isinstance(law, Leverage) or law.log2_norm > -math.inf]
    share = -(-count // (len(live) + 1))
    return np.concatenate(
        [*(law.draw(share, rng) for law in live), rng.integers(0, shape, (share, len(shape)))]
    )


class Estimate:
    """A comparison of `result` with `source` on entries that neither sweep nor pivots have seen.

    A `quick` one takes a quarter of the samples, and none by the size of the inputs. The distinct
    indices `visited` are compared too. `backwards` evaluates the source from its last site.
    """

    def __init__(
        self,
        source: Sampleable,
        result: Proposal,
        rng: np.random.Generator,
        quick: bool = False,
        visited: Sequence[HostArray] = (),
        backwards: bool = False,
    ) -> None:
        self._rng = rng
        proposals = [result] if quick else [result, *source.proposals]
        # A map can put jumps where no input has one, and the result may misplace them.
        zoom = not (quick or source.is_product) and len(source.shape) > 1 and result.log2_norm > -math.inf
        leverage = [Leverage(result)] if zoom else []
        drawn = sample(
            source.shape, [*proposals, *leverage], SAMPLES // 4 if quick else SAMPLES * (1 + zoom), rng
        )
        self._indices = np.vstack([drawn, *visited])
        self._values = (
            partial(source.mirror.values, self._indices[:, ::-1])
            if backwards
            else partial(source.values, self._indices)
        )
        exact, inputs = self._values()
        approximate = Values.of(*entries_at(result.train, self._indices))

        densities = [np.full(len(self._indices), -float(np.sum(np.log2(source.shape))))]
        densities += [law.log2_density(self._indices) for law in leverage]
        for proposal, values in zip(proposals, [approximate, *inputs], strict=False):
            if proposal.log2_norm > -math.inf:
                densities.append(2 * (values.log2() - proposal.log2_norm))
        if len(visited):  # each is taken exactly once, where each law is drawn from many times
            keys, once = {row.tobytes() for row in visited}, math.log2(len(densities) / len(drawn))
            densities.append(np.array([once if row.tobytes() in keys else -np.inf for row in self._indices]))
        # Whole powers of two go to the exponents, so that weighting costs a difference no digits.
        weights = -np.logaddexp2.reduce(densities, axis=0) / 2
        self._shifts, self._weights = np.floor(weights), 2 ** (weights - np.floor(weights))
        self._shifts -= np.max(self._shifts + np.maximum(exact.exponents, approximate.exponents))
        self._exact, self._approximate = self._weighted(exact), self._weighted(approximate)
        self.error = self._distance(self._approximate)

    def _weighted(self, values: Values) -> HostArray:
        return values.mantissas * 2.0 ** np.clip(values.exponents + self._shifts, -1000, 200)

    def _distance(self, other: HostArray) -> float:
        difference = float(np.linalg.norm((other - self._exact) * self._weights))
        norm = float(np.linalg.norm(self._exact * self._weights))
        return difference / norm if norm else math.inf if difference else 0.0

    @cached_property
    def noise(self) -> float:
        """The relative error that round-off alone puts on the source's entries."""
        return self._distance(self._weighted(self._values(self._rng)[0]))

    def with_noise(self, error: float) -> float:
        """An `error` that is due to round-off, with the part that the source's own entries share."""
        return max(error, min(1.0, self.noise / JITTER_EXCESS))

    def worst(self, count: int) -> HostArray:
        """Distinct sampled indices, those that add most to the error first."""
        order = np.argsort(-np.abs(self._approximate - self._exact) * self._weights, kind="stable")
        distinct = {self._indices[row].tobytes(): row for row in order}
        return self._indices[list(distinct.values())[:count]]

    def best_scale(self, train: ScaledCores) -> tuple[complex, float]:
        """The multiple of `train` that is nearest the source, and its relative error."""
        values = self._weighted(Values.of(*entries_at(train, self._indices)))
        weighted = values * self._weights
        norm = np.vdot(weighted, weighted).real
        scale = (np.vdot(weighted, self._exact * self._weights) / norm).item() if norm else 1.0
        return scale, self._distance(scale * values)


def second_look(
    first: Estimate, source: Sampleable, result: Proposal, singular: Proposal, rng: np.random.Generator
) -> Estimate:
    """`first`, or an estimate on the landmarks of the inputs and of the result if that is worse.

    Samples by size miss the faint, isolated features that a sketch may lose or a sweep may invent.
    And `first` misses round-off that it shares with the sweep, so this look evaluates backwards.
    `singular` is `result` in the gauge of that name, and may be rounded.
    """
    visited: dict[bytes, HostArray] = {}
    for train in singular, *(each.singular for each in source.proposals):
        if len(source.shape) > 1 and train.log2_norm > -math.inf:
            rank = max(core.shape[2] for core in train.train.cores)
            visited |= {row.tobytes(): row for row in train.landmarks(max(SAMPLES // 4, 2 * rank), rng)}
    second = Estimate(source, result, rng, quick=True, visited=list(visited.values()), backwards=True)
    return second if second.error > first.error else first
