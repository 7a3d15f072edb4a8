"""A sum of trains, or an operator times a train, as a chain whose cores are never formed.

A frame has a row for each of some vectors on the sites at one side of a bond, and a column for each index
of the bond: the trains' indices side by side, or the pairs (operator's index, train's index).
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.scaling import Scaled, ScaledCores
from rsi._steps import Bundle, Frames, balanced, balanced_bundle, bundled, steps_for
from rsi._typing import Array, Cores

FIRST_RANK = 24  # for a single train, of which nothing is known. A sketch that is too narrow grows


class Terms:
    """The sum of the `trains`, with an `operator` applied to it if there is only one.

    An operator's cores have the axes `(left, out, in, right)`. Cores `(left, site, right)` stand for the
    diagonal operator that multiplies by that train. All cores have one type, and are `balanced` by norm.
    """

    def __init__(
        self, trains: Bundle, operator: Cores | None = None, original: "Terms | None" = None
    ) -> None:
        self.trains, self.operator, self._original = trains, operator, original
        self.like = trains.like
        self.shape = tuple(core.shape[1] for core in operator) if operator else trains.shape

    @classmethod
    def of_sum(cls, trains: Sequence[ScaledCores]) -> "Terms":
        """Return the terms of a sum of trains in any gauge."""
        bundle = balanced_bundle([cores for cores, _ in trains], range(len(trains)), by_norm=True)
        if not any(exponent for _, exponent in trains):
            return cls(bundle)
        pairs = zip(bundle.trains, trains, strict=True)
        return cls(bundled(*(ScaledCores(new.cores, new.exponent + old.exponent) for new, old in pairs)))

    @classmethod
    def of_product(cls, operator: ScaledCores, train: ScaledCores) -> "Terms":
        """Return the terms of an operator times a train, both in any gauge.

        An operator in NumPy is brought to the train's library, and any operator to its precision.
        """
        like, xp = train.cores[0], namespace(operator.cores[0])
        dtype = xp.result_type(*{core.dtype for core in operator.cores})
        flat = [
            xp.reshape(xp.astype(core, dtype, copy=False), (core.shape[0], -1, core.shape[-1]))
            for core in operator.cores
        ]
        scaled, shift = balanced(flat, by_norm=True)  # before its precision is lowered
        flat = [upload(core, like) if isinstance(core, np.ndarray) else core for core in scaled]
        xp = namespace(like)
        dtype = xp.result_type(like.dtype, flat[0].dtype)
        pairs = zip(flat, operator.cores, strict=True)
        matrices = [xp.reshape(xp.astype(new, dtype, copy=False), old.shape) for new, old in pairs]
        cores, own = balanced([xp.astype(core, dtype, copy=False) for core in train.cores], by_norm=True)
        return cls(bundled(ScaledCores(cores, train.exponent + own + operator.exponent + shift)), matrices)

    @cached_property
    def mirror(self) -> "Terms":
        """The chain read from its other end, whose frames are the tails of this one."""
        if self._original is not None:
            return self._original
        if not self.operator:
            return Terms(self.trains.mirror, None, self)
        axes = (3, 1, 2, 0) if self.operator[0].ndim == 4 else (2, 1, 0)
        turned = [namespace(self.like).permute_dims(core, axes) for core in reversed(self.operator)]
        return Terms(self.trains.mirror, turned, self)

    @cached_property
    def ranks(self) -> list[int]:
        """Per bond, ends included, the rank that the exact result would be formed with."""
        ranks = self.trains.ranks.sum(axis=1).tolist()
        if not self.operator:
            return [1, *ranks[1:-1], 1]
        return [1, *(rank * core.shape[-1] for rank, core in zip(ranks[1:], self.operator, strict=True))]

    @property
    def likely_rank(self) -> int:
        """A first guess of the result's rank: that of the largest train, if it is not the only input."""
        largest = int(self.trains.ranks.max())
        return largest if self.operator or len(self.trains.trains) > 1 else min(largest, FIRST_RANK)

    def __str__(self) -> str:
        return "the operator times the train" if self.operator else "the sum"

    @cached_property
    def _matrices(self) -> list[Array]:
        """The operator's cores as `(out · right, left · in)`, or if diagonal as `(site, right, left)`."""
        xp = namespace(self.like)
        return [
            xp.reshape(xp.permute_dims(core, (1, 3, 0, 2)), (core.shape[1] * core.shape[3], -1))
            if core.ndim == 4
            else xp.permute_dims(core, (1, 2, 0))
            for core in self.operator or ()
        ]

    def origin(self) -> Frames:
        """Return the frame before the first site, which has one row."""
        return self.trains.origin()

    def extend(self, frames: Frames, site: int) -> Frames:
        """Return the frame after `site`, with a row for each (row of `frames`, value of the site)."""
        if not self.operator:
            return self.trains.extend(frames, site)
        # The train's core first and then the operator's: for k rows that costs k·w·χ·(χ + w), not k·w²·χ².
        xp, count, left = namespace(self.like), frames.array.shape[0], self.operator[site].shape[0]
        rows = xp.reshape(frames.array, (count * left, -1))
        block, exponents, edges = self.trains.extend(Frames(rows, frames.exponents, frames.edges), site)
        if (matrix := self._matrices[site]).ndim == 2:
            block = matrix @ xp.reshape(block, (count, -1, block.shape[1]))
        else:
            block = matrix @ xp.permute_dims(
                xp.reshape(block, (count, left, -1, block.shape[1])), (0, 2, 1, 3)
            )
        return Frames(xp.reshape(block, (count * self.shape[site], -1)), exponents, edges)

    def squared_terms(self, heads: Frames, site: int, tails: Frames, exponent: int) -> tuple[float, float]:
        """Return the two sums of the step `squared_terms` for the tensor at `site`, over `4**exponent`.

        `heads` are the frames before the site, and `tails` those after it.
        """
        if self._original is not None:  # its cores are in the order that the steps read fastest
            return self._original.squared_terms(tails, len(self.shape) - 1 - site, heads, exponent)
        matrix, step = self.operator[site] if self.operator else None, steps_for(self.like).squared_terms
        shifts = (heads.exponents + tails.exponents - exponent).tolist()
        sums = step(heads, [train.cores[site] for train in self.trains.trains], matrix, tails)
        scales = [4.0 ** min(shift, 200) for shift in shifts]
        return sum(each[0] * scale for each, scale in zip(sums, scales, strict=True)), sums[0][1] * scales[0]


def contracted(heads: Frames, tails: Frames) -> Scaled:
    """Return the tensor as a matrix, with a row per row of `tails` and a column per row of `heads`."""
    exponents = heads.exponents + tails.exponents
    top, array = int(exponents.max()), tails.array
    if len(exponents) > 1 and exponents.min() < top:
        array = array * upload(
            np.ldexp(1.0, np.maximum(exponents - top, -2000)).repeat(np.diff(tails.edges)), array
        )
    return Scaled(array @ heads.array.T, top)


def product_core(operator: Array, core: Array) -> Array:
    """Return the core `(w · left, out, w' · right)`: an operator's `(w, out, in, w')` times a train's."""
    xp, (left, out, size, right) = namespace(core), operator.shape
    rows = xp.reshape(xp.permute_dims(operator, (0, 1, 3, 2)), (left, 1, out * right, size))
    return xp.reshape(rows @ core, (left * core.shape[0], out, right * core.shape[2]))
