"""Laws to draw indices from, each with its density."""

import math
from functools import cached_property

import numpy as np

from rsi._base.arrays import absorb_left, download, epsilon, mirrored, namespace, ones, squared_norms, upload
from rsi._base.scaling import Scaled, ScaledCores
from rsi._train.entries import advance, normalised_rows
from rsi._train.rounding import rounded, tail_factors
from rsi._typing import Cores, HostArray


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

    @cached_property
    def singular(self) -> "Proposal":
        """The same train in the gauge that rounding leaves: each bond index is a singular vector."""
        return Proposal(rounded(self.train, None, 8 * epsilon(self.train.cores[0]), self.factors).train)

    def draw(self, count: int, rng: np.random.Generator) -> HostArray:
        origin = np.zeros(count, np.intp)
        return _walk(self.train.cores, self.factors, origin, origin, rng)

    def landmarks(self, count: int, rng: np.random.Generator) -> HostArray:
        """Indices where a pair of singular vectors is large, however small its singular value.

        These are the train's isolated features. They may carry little of its norm, and most of a
        product's. The train must be in the `singular` gauge.
        """
        indices, bonds, vectors = _from_heads(self.train.cores, count, rng)
        tails = _walk(self.train.cores, self.factors, bonds, vectors, rng)
        return np.where(np.arange(indices.shape[1]) < bonds[:, None], indices, tails)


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
        return _from_heads(self._cores, count, rng)[0]

    def log2_density(self, indices: HostArray) -> HostArray:
        frame, exponents, terms = ones((len(indices), 1), self._cores[0]), np.zeros(len(indices)), []
        for site, core in enumerate(self._cores[:-1]):
            frame, shifts = normalised_rows(advance(frame, core, indices[:, site]))
            exponents += download(shifts)
            masses = download(squared_norms(frame)).astype(np.float64) / core.shape[2]
            logs = np.where(masses > 0, np.log2(np.maximum(masses, 1e-300)) + 2 * exponents, -np.inf)
            terms.append(logs - np.sum(np.log2(self._shape[site + 1 :])))
        return np.logaddexp2.reduce(terms, axis=0) - math.log2(len(terms))


def _from_heads(cores: Cores, count: int, rng: np.random.Generator) -> tuple[HostArray, HostArray, HostArray]:
    """Indices with heads by |singular vector|² and uniform tails, and the random bond and vector of each."""
    shape, ranks = [core.shape[1] for core in cores], np.array([core.shape[0] for core in cores])
    indices, bonds = rng.integers(0, shape, (count, len(cores))), rng.integers(1, len(cores), count)
    vectors = rng.integers(0, ranks[bonds])
    heads = _walk(mirrored(cores[:-1]), None, len(cores) - 1 - bonds, vectors, rng)[:, ::-1]
    np.copyto(indices[:, :-1], heads, where=np.arange(len(cores) - 1) < bonds[:, None])
    return indices, bonds, vectors


def _walk(
    cores: Cores, factors: list[Scaled] | None, bonds: HostArray, vectors: HostArray, rng: np.random.Generator
) -> HostArray:
    """Per walker, a tail ∝ |entry|² from its basis vector at its bond. Values before that mean nothing.

    `factors` are the tail factors, or `None` if the cores are orthonormal.
    """
    xp, count = namespace(cores[0]), len(bonds)
    indices, frame = np.empty((count, len(cores)), np.intp), ones((count, cores[0].shape[0]), cores[0])
    for site, core in enumerate(cores):
        if (waiting := bonds >= site).any():
            starts = upload(np.eye(core.shape[0])[vectors % core.shape[0]], core, core.dtype)
            frame = xp.where(upload(waiting.astype(float), core)[:, None] > 0, starts, frame)
        children = absorb_left(frame, core)
        weighted = children if factors is None else children @ factors[site + 1].array
        masses = np.cumsum(download(squared_norms(weighted)).astype(np.float64).reshape(count, -1), axis=1)
        indices[:, site] = np.sum(masses[:, :-1] <= rng.random((count, 1)) * masses[:, -1:], axis=1)
        chosen = upload(np.arange(count) * core.shape[1] + indices[:, site], core)
        frame = normalised_rows(xp.take(children, chosen, axis=0))[0]
    return indices
