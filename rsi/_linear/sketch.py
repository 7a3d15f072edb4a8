"""Sketched tails, and the bases that they reveal.

The sketch is made of random trains with orthogonal cores. A train of rank p gives p columns at each bond.
It distorts the relative sizes of a tensor's parts by about exp(±√(sites / p)), so p grows with the chain.
Product states, as in `Gaussian`, would be the case p = 1, and can hide a whole term on a long chain.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import adjoint, download, namespace, squared_norms, upload
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised, rescaled
from rsi._linear.projection import Basis, round_off
from rsi._linear.terms import Terms, contracted
from rsi._steps import Frames, steps_for
from rsi._typing import Array, HostArray

LEAST_TRAIN_RANK = 16  # with this many columns, an error's estimate was within 0.8 to 1.35 of the truth
SITES_PER_RANK = 4  # keeps the distortion near exp(±2), far from the factor of 10 that could hide an error
# Shares of a bond's tolerance. A basis is fitted to the first, and accepted if the probe finds the second.
FITTED, ACCEPTED = 0.15, 0.4
# A basis that uses more than this share of its columns fits them, and not the tensor.
CROWDED = 0.7

# Reduces a frame with a row per (column so far, value of the given site) to a row per new column.
Reduce: TypeAlias = Callable[[Frames, int], Frames]
# Draws a user's sketch with at least so many columns.
Draw: TypeAlias = Callable[[int], Reduce]


def train_rank(sites: int) -> int:
    """Return the rank of the sketch's random trains for a chain of this length."""
    return max(LEAST_TRAIN_RANK, -(-sites // SITES_PER_RANK))


class SketchedBases:
    """Chooses the basis of each bond from a sketch, and adds columns to it when they fall short.

    The first random train is kept apart as a probe. It measures what a basis leaves out, and so decides
    when to add columns. Those come from `draw` if the user named a sketch. Past `most_columns` it gives up.
    """

    def __init__(
        self,
        terms: Terms,
        columns: int,
        most_columns: float,
        max_rank: int,
        tolerance: float,
        rng: np.random.Generator,
        draw: Draw | None,
    ) -> None:
        self._terms, self._rng, self._draw = terms, rng, draw
        self._max_rank, self._tolerance, self._most_columns = max_rank, tolerance, most_columns
        self._probe, self._noise, self._asked = train_rank(len(terms.shape)), 0.0, columns
        own = self._random_trains(self._probe + (0 if draw else columns))
        # Each batch of columns has a frame per bond, the last first.
        self._batches = [self._tails(own, self._probe + columns, 0)]
        if draw:
            self._batches.append(self._tails(draw(columns), columns, 0))

    def __call__(self, carry: Frames, block: Frames, site: int) -> Basis | None:
        xp, tails = namespace(block.array), [batch.pop() for batch in self._batches]
        own, exponent = rescaled(*contracted(block, tails[0]))
        masses = download(squared_norms(own)).real.astype(np.float64)
        noise, uncertainty = round_off(self._terms, carry, site, tails[0], masses.sum(), exponent)
        # No basis can tell the tensor from the round-off of this site and the one before.
        floor, self._noise = 2 * math.hypot(noise, self._noise), noise
        probe, probe_mass = own[: self._probe, :], masses[: self._probe].sum()
        samples = [
            own[self._probe :, :] / math.sqrt(masses.mean() or 1),
            *(self._samples(block, each) for each in tails[1:]),
        ]
        fitted = max(FITTED * self._tolerance, floor)
        while True:
            sketch = xp.concat(samples) if len(samples) > 1 else samples[0]
            columns = _basis(sketch.T, self._max_rank, fitted)
            left_out = probe - (probe @ adjoint(columns).T) @ columns.T
            residual = math.sqrt(_mass(left_out) / probe_mass) if probe_mass else 0.0
            (height, rank), count = columns.shape, sketch.shape[0]
            is_full = rank >= min(self._max_rank, height, block.array.shape[1])
            if residual <= max(ACCEPTED * self._tolerance, 3 * floor) or is_full:
                break
            if rank < CROWDED * count and fitted > floor:
                fitted = max(fitted / 3, floor)
            elif self._draw and not self._asked <= count < self._most_columns:
                break  # the user's sketch has a fixed size, or no number of its columns would help
            elif 1.5 * count > self._most_columns and not self._draw:
                return None
            else:
                samples.append(self._samples(block, self._grown(count // 2 + 1, site)))
        return Basis(columns, residual, noise, uncertainty)

    def _samples(self, block: Frames, tails: Frames) -> Array:
        """Return the block contracted with a batch of tails, in rows whose norms are near 1."""
        matrix = rescaled(contracted(block, tails).array).array
        matrix = equalised(matrix.T).T if self._draw else matrix
        return matrix / math.sqrt(_mass(matrix) / matrix.shape[0] or 1)

    def _grown(self, columns: int, site: int) -> Frames:
        """Add a batch of columns for the bonds from `site` on, and return its frame for that site."""
        self._asked += columns
        self._batches.append(self._tails((self._draw or self._random_trains)(columns), self._asked, site))
        return self._batches[-1].pop()

    def _tails(self, reduce: Reduce, columns: int, first: int) -> list[Frames]:
        """Return a sketch's frames for the bonds after the sites from `first` on, the last bond first."""
        terms, sites = self._terms, len(self._terms.shape)
        entries = columns * (sum(terms.ranks) + 2 * max(terms.ranks) * max(terms.shape))
        check_bytes(
            f"a sketch of {terms}", entries * itemsize(terms.like), "round the inputs, or set max_rank"
        )
        tails = [terms.mirror.origin()]
        for site in range(sites - 1, first, -1):
            tails.append(reduce(terms.mirror.extend(tails[-1], sites - 1 - site), site))
        return tails[1:]

    def _random_trains(self, columns: int) -> Reduce:
        """Return the sketch by enough random trains for `columns`."""
        like, rank, rng = self._terms.like, self._probe, self._rng
        xp, count, shape = namespace(like), -(-columns // rank), self._terms.shape

        def reduce(opened: Frames, site: int) -> Frames:
            cores = _orthogonal(rank, shape[site]) * np.copysign(
                1.0, rng.random((count, 1, rank * shape[site])) - 0.5
            )
            if site == len(shape) - 1:  # all columns start from the one empty tail
                cores = cores.reshape(count, rank, rank, -1).sum(axis=2) / math.sqrt(rank)
            slabs = xp.reshape(opened.array, (-1, cores.shape[2], opened.array.shape[1]))
            array = xp.reshape(upload(cores, like, like.dtype) @ slabs, (count * rank, -1))
            return Frames(array, opened.exponents, opened.edges)

        return reduce


@lru_cache(maxsize=8)
def _orthogonal(rank: int, size: int) -> HostArray:
    """Return a core `(rank, rank · size)` that is an orthogonal matrix for each value of its site.

    With a random sign on each column it keeps squared norms on average, and scatters them no more than a
    uniformly random core does, at a small part of the cost of drawing one.
    """
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.standard_normal((rank, rank)))[0]
    return np.stack([matrix[:, rng.permutation(rank)] for _ in range(size)], axis=2).reshape(rank, -1)


def _basis(matrix: Array, max_rank: int, tolerance: float) -> Array:
    """Return orthonormal columns that span those of `matrix` to about this relative Frobenius error."""
    steps, masses = steps_for(matrix), download(squared_norms(matrix)).real
    # Pivoting stops at a row's norm. The rows that are left then keep about half of that each.
    stop = 2 * tolerance * math.sqrt(masses.mean() / masses.max()) if masses.any() else 0.0
    coefficients = steps.pivoted_qr(matrix, max_rank, stop)[1]
    return steps.orthonormal_columns(coefficients)


def _mass(matrix: Array) -> float:
    return float(download(squared_norms(namespace(matrix).reshape(matrix, (1, -1))))[0].real)
