"""Sketched tails, and the bases that they reveal."""

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import namespace
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._linear.projection import Basis, site_noise
from rsi._linear.random_trains import Reduce, random_trains, train_rank
from rsi._linear.terms import Terms
from rsi._steps import Frames
from rsi._typing import Array

# Shares of a bond's tolerance. A basis is fitted to the first, and accepted if the probe finds the second.
FITTED, ACCEPTED = 0.15, 0.4
# A basis that uses more than this share of its columns fits them, and not the tensor.
CROWDED = 0.7

# Draws a user's sketch with at least so many columns.
DrawSketch: TypeAlias = Callable[[int], Reduce]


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
        draw: DrawSketch | None,
    ) -> None:
        self._terms, self._draw, self._own = terms, draw, partial(random_trains, terms.shape, rng)
        self._tolerance, self._most_columns = tolerance, most_columns
        tail_counts = accumulate(terms.shape[:0:-1], lambda count, size: min(count * size, max_rank))
        self._max_ranks = [
            min(*pair, max_rank) for pair in zip(terms.ranks[1:], [*tail_counts][::-1], strict=False)
        ]
        self._probe, self._noise, self._asked = train_rank(len(terms.shape)), 0.0, columns
        # A frame per bond, the last first. Its first rows are those of the probe.
        self._tails = self._sketched(self._own(self._probe + (0 if draw else columns)), 0)
        if draw:
            self._join(self._sketched(draw(columns), 0))

    def __call__(self, carry: Frames, block: Frames, site: int) -> Basis | None:
        """Return the basis of the bond after `site`, or `None` if exact tails would be cheaper."""
        terms, fitted = self._terms, FITTED * self._tolerance
        matrix, noise, input_noise = self._contracted(carry, block, site)
        # No basis can tell the tensor from the round-off of this site and the one before.
        floor, self._noise = math.hypot(noise, self._noise), noise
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
                self._join(self._sketched((self._draw or self._own)(more), site))
                matrix = self._contracted(carry, block, site)[0]
        self._tails.pop()
        return Basis(columns, residual, noise, input_noise)

    def _contracted(self, carry: Frames, block: Frames, site: int) -> tuple[Array, float, float]:
        """Return the block times the tails, with a row per column of the sketch, and its `site_noise`."""
        terms, tails = self._terms, self._tails[-1]
        if not self._draw:
            matrix, exponent, mass = terms.steps.contracted(block, tails)
            return matrix, *site_noise(terms, carry, site, tails, mass, exponent)
        # The sizes of a user's columns mean nothing, so each gets an equal say.
        probe, own = (
            tails._replace(array=tails.array[rows, :])
            for rows in (slice(self._probe), slice(self._probe, None))
        )
        matrix, exponent, mass = terms.steps.contracted(block, probe)
        samples = equalised(terms.steps.contracted(block, own)[0].T).T
        return namespace(matrix).concat([matrix, samples]), *site_noise(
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


def _joined(first: Frames, second: Frames, terms: Terms) -> Frames:
    """Return the rows of both frames on one scale. With an operator, all columns belong to the one train."""
    if terms.operator:
        edges = np.array([0, first.array.shape[1]])
        first, second = first._replace(edges=edges), second._replace(edges=edges)
    return terms.trains.join(first, second)
