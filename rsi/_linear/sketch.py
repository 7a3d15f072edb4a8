"""Sketched tails, and the bases that they reveal.

The sketch is made of random trains with orthogonal cores. A train of rank p gives p columns at each bond.
It distorts the relative sizes of a tensor's parts by about exp(±√(sites / p)), so p grows with the chain.
Product states, as in `Gaussian`, would be the case p = 1, and can hide a whole term on a long chain.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import namespace, real_times, reshaped
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._linear.projection import Basis, round_off
from rsi._linear.terms import Terms
from rsi._steps import Frames
from rsi._typing import Array, HostArray

LEAST_TRAIN_RANK = 8  # with this many columns, an error's estimate was within a factor of 1.5 of the truth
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
        self._tolerance, self._most_columns = tolerance, most_columns
        tail_counts = accumulate(terms.shape[:0:-1], lambda count, size: min(count * size, max_rank))
        self._max_ranks = [
            min(*pair, max_rank) for pair in zip(terms.ranks[1:], [*tail_counts][::-1], strict=False)
        ]
        self._probe, self._noise, self._asked = train_rank(len(terms.shape)), 0.0, columns
        # A frame per bond, the last first. Its first rows are those of the probe.
        self._tails = self._sketched(self._random_trains(self._probe + (0 if draw else columns)), 0)
        if draw:
            self._join(self._sketched(draw(columns), 0))

    def __call__(self, carry: Frames, block: Frames, site: int) -> Basis | None:
        terms, fitted = self._terms, FITTED * self._tolerance
        matrix, noise, uncertainty = self._contracted(carry, block, site)
        # No basis can tell the tensor from the round-off of this site and the one before.
        floor, self._noise = 2 * math.hypot(noise, self._noise), noise
        while True:
            columns, residual = terms.steps.sketched_basis(
                matrix, self._probe, self._max_ranks[site], max(fitted, floor)
            )
            (height, rank), count = columns.shape, matrix.shape[0] - self._probe
            is_full, is_crowded = rank >= min(height, self._max_ranks[site]), rank >= CROWDED * count
            if is_full or residual <= max(ACCEPTED * self._tolerance, 3 * floor):
                break
            if not is_crowded:
                if fitted <= floor:
                    break  # the basis has all that the columns show above round-off
                fitted /= 3
            elif self._draw and not self._asked <= count < self._most_columns:
                break  # the user's sketch has a fixed size, or no number of its columns would help
            elif 1.5 * count > self._most_columns and not self._draw:
                return None
            else:
                self._asked += (more := count // 2 + 1)
                self._join(self._sketched((self._draw or self._random_trains)(more), site))
                matrix = self._contracted(carry, block, site)[0]
        self._tails.pop()
        return Basis(columns, residual, noise, uncertainty)

    def _contracted(self, carry: Frames, block: Frames, site: int) -> tuple[Array, float, float]:
        """Return the block times the tails, with a row per column of the sketch, and its `round_off`."""
        terms, tails = self._terms, self._tails[-1]
        if not self._draw:
            matrix, exponent, mass = terms.steps.contracted(block, tails)
            return matrix, *round_off(terms, carry, site, tails, mass, exponent)
        # The sizes of a user's columns mean nothing, so each gets an equal say.
        probe, own = (
            tails._replace(array=tails.array[rows, :])
            for rows in (slice(self._probe), slice(self._probe, None))
        )
        matrix, exponent, mass = terms.steps.contracted(block, probe)
        samples = equalised(terms.steps.contracted(block, own)[0].T).T
        return namespace(matrix).concat([matrix, samples]), *round_off(
            terms, carry, site, probe, mass, exponent
        )

    def _join(self, more: list[Frames]) -> None:
        """Add the rows of `more` to the tails of the bonds that are left."""
        for bond, (old, new) in enumerate(zip(self._tails, more, strict=True)):
            if self._draw:  # only its trains' scales relative to each other count
                new = new._replace(exponents=new.exponents + (old.exponents.max() - new.exponents.max()))
            self._tails[bond] = _joined(old, new, self._terms)

    def _sketched(self, reduce: Reduce, first: int) -> list[Frames]:
        """Return a sketch's frames for the bonds after the sites from `first` on, the last bond first."""
        terms, mirror, sites = self._terms, self._terms.mirror, len(self._terms.shape)
        entries = (self._probe + self._asked) * (sum(terms.ranks) + 2 * max(terms.ranks) * max(terms.shape))
        check_bytes(
            f"a sketch of {terms}", entries * itemsize(terms.like), "round the inputs, or set max_rank"
        )
        tails = [mirror.origin()]
        for site in range(sites - 1, first, -1):
            tails.append(reduce(mirror.extend(tails[-1], sites - 1 - site), site))
        return tails[1:]

    def _random_trains(self, columns: int) -> Reduce:
        """Return the sketch by enough random trains for `columns`."""
        rank, shape = self._probe, self._terms.shape
        count, starts = -(-columns // rank), [0, *accumulate(rank * size for size in shape)]
        signs = 1 - 2 * self._rng.integers(2, size=(count, 1, starts[-1]), dtype=np.int8)

        def reduce(opened: Frames, site: int) -> Frames:
            cores = _orthogonal(rank, shape[site]) * signs[:, :, starts[site] : starts[site + 1]]
            if site == len(shape) - 1:  # all columns start from the one empty tail
                cores = cores.reshape(count, rank, rank, -1).sum(axis=2) / math.sqrt(rank)
            slabs = reshaped(opened.array, -1, cores.shape[2], opened.array.shape[1])
            return Frames(
                reshaped(real_times(cores, slabs), count * rank, -1), opened.exponents, opened.edges
            )

        return reduce


def _joined(first: Frames, second: Frames, terms: Terms) -> Frames:
    """Return the rows of both frames on one scale. With an operator, all columns belong to the one train."""
    if terms.operator:
        edges = np.array([0, first.array.shape[1]])
        first, second = first._replace(edges=edges), second._replace(edges=edges)
    return terms.trains.join(first, second)


@lru_cache(maxsize=8)
def _orthogonal(rank: int, size: int) -> HostArray:
    """Return a core `(rank, rank · size)` that is an orthogonal matrix for each value of its site.

    With a random sign on each column it keeps squared norms on average, and scatters them no more than a
    uniformly random core does, at a small part of the cost of drawing one.
    """
    rng = np.random.default_rng(0)
    matrix = np.linalg.qr(rng.standard_normal((rank, rank)))[0]
    return np.stack([matrix[:, rng.permutation(rank)] for _ in range(size)], axis=2).reshape(rank, -1)
