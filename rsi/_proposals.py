"""Laws to draw indices from, each with its density."""

import math
from functools import cached_property

import numpy as np

from rsi._arrays import absorb_left, download, epsilon, mirrored, namespace, ones, squared_norms, upload
from rsi._entries import advance, normalised_rows
from rsi._rounding import rounded, tail_factors
from rsi._scaling import Scaled, ScaledCores
from rsi._typing import Array, HostArray


class Proposal:
    """The law ∝ |entry|² of a train."""

    def __init__(self, train: ScaledCores) -> None:
        self.train = train

    @cached_property
    def factors(self) -> list[Scaled]:
        return tail_factors(self.train.cores)

    @cached_property
    def log2_norm(self) -> float:
        norm = abs(download(self.factors[0].array).item())
        return math.log2(norm) + self.factors[0].exponent + self.train.exponent if norm else -math.inf

    def draw(self, count: int, rng: np.random.Generator) -> HostArray:
        cores = self.train.cores
        indices, frame = np.empty((count, len(cores)), np.intp), ones((count, 1), cores[0])
        for site, core in enumerate(cores):
            children = absorb_left(frame, core)
            indices[:, site], frame = _choose(children, children @ self.factors[site + 1].array, count, rng)
        return indices


class Leverage:
    """A law that favours where a train has structure, however little of the norm lies there.

    It picks a bond, a head by its leverage on the train's column space there, and a uniform tail.
    On a grid this zooms in on each jump and kink at every scale.
    """

    def __init__(self, result: Proposal) -> None:
        noise = 1e3 * epsilon(result.train.cores[0])
        # Rounding leaves all cores but the last orthonormal.
        self._cores = rounded(result.train, None, noise, result.factors).train.cores
        self._shape = [core.shape[1] for core in self._cores]

    def draw(self, count: int, rng: np.random.Generator) -> HostArray:
        indices = rng.integers(0, self._shape, (count, len(self._shape)))
        last_sites, xp = rng.integers(0, len(self._shape) - 1, count), namespace(self._cores[0])
        frame = ones((count, self._cores[-1].shape[0]), self._cores[0])
        for site, core in zip(range(len(self._shape) - 2, -1, -1), mirrored(self._cores[:-1]), strict=True):
            # Walk from a random basis vector at the bond back to the first site.
            starts = np.eye(core.shape[0])[rng.integers(0, core.shape[0], count)]
            waiting = upload((last_sites <= site).astype(float), core)[:, None] > 0
            children = absorb_left(xp.where(waiting, upload(starts, core, core.dtype), frame), core)
            values, frame = _choose(children, children, count, rng)
            indices[:, site] = np.where(last_sites >= site, values, indices[:, site])
        return indices

    def log2_density(self, indices: HostArray) -> HostArray:
        frame, exponents, terms = ones((len(indices), 1), self._cores[0]), np.zeros(len(indices)), []
        for site, core in enumerate(self._cores[:-1]):
            frame, shifts = normalised_rows(advance(frame, core, indices[:, site]))
            exponents += download(shifts)
            masses = download(squared_norms(frame)).astype(np.float64) / core.shape[2]
            logs = np.where(masses > 0, np.log2(np.maximum(masses, 1e-300)) + 2 * exponents, -np.inf)
            terms.append(logs - np.sum(np.log2(self._shape[site + 1 :])))
        return np.logaddexp2.reduce(terms, axis=0) - math.log2(len(terms))


def _choose(
    children: Array, weighted: Array, count: int, rng: np.random.Generator
) -> tuple[HostArray, Array]:
    """For each of `count` walkers, a site value ∝ the squared norm of its row in `weighted`."""
    masses = download(squared_norms(weighted)).astype(np.float64).reshape(count, -1)
    cumulative = np.cumsum(masses, axis=1)
    values = np.sum(cumulative[:, :-1] <= rng.random((count, 1)) * cumulative[:, -1:], axis=1)
    chosen = upload(np.arange(count) * masses.shape[1] + values, children)
    return values, normalised_rows(namespace(children).take(children, chosen, axis=0))[0]
