"""Trains side by side, with a kernel for each method."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsi._base.lazy import cached_property
from rsi._base.scaling import Scaled, ScaledCores
from rsi._steps import generic
from rsi._steps.compiled import frames, sampling
from rsi._steps.compiled.cores import SIZE, described, in_range, layout_of, mirrored
from rsi._steps.compiled.linear import WORK
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import Array, HostArray

# The kernel for entries takes 24 bytes for each value of each index. Batches keep that to 6 MB, unless they
# would then be too small for matrix products.
BATCH_VALUES, LEAST_BATCH = 2**18, 256


class Bundle(generic.Bundle):
    """The kernels read the cores in place, by their `layout`.

    `listed` returns the trains in that memory, and so keeps it alive. Few callers need them as arrays.
    """

    def __init__(
        self,
        layout: HostArray,
        exponents: HostArray,
        like: HostArray,
        listed: Callable[[], Sequence[ScaledCores]],
    ) -> None:
        self.layout, self._exponents, self.like, self._listed = layout, exponents, like, listed
        self.shape, self.empty = tuple(layout[0, :, SIZE].tolist()), np.empty(0, like.dtype)
        # `edges` has a row per site, with those of the frames after it. `_work` is the multiplications that
        # extending one head takes, at the dearest site.
        self.ranks, self.edges, self._work, ones = described(self.empty, layout)
        self._origin = Frames(ones, exponents, self.edges[-1])

    @cached_property
    def trains(self) -> Sequence[ScaledCores]:
        return self._listed()

    def reversed(self, is_scaled: bool = True) -> "Bundle":
        listed = self._listed  # and not `self`, which a mirror would join in a cycle

        def views() -> list[ScaledCores]:
            return [
                ScaledCores([core.T for core in cores[::-1]], shift * is_scaled) for cores, shift in listed()
            ]

        return Bundle(mirrored(self.layout), self._exponents * is_scaled, self.like, views)

    def beside(self, other: generic.Bundle) -> generic.Bundle:
        if not isinstance(other, Bundle) or other.like.dtype != self.like.dtype:
            return bundled(*super().beside(other).trains)
        layout, exponents = (
            np.concatenate([self.layout, other.layout]),
            np.concatenate([self._exponents, other._exponents]),
        )
        return Bundle(layout, exponents, self.like, lambda: [*self.trains, *other.trains])

    def origin(self) -> Frames:
        return self._origin

    def stretches(self, rows: int, sites: int) -> list[tuple[int, int]]:
        """Return the first `sites` in spans that one kernel may take, on frames of so many `rows`.

        A kernel holds Ctrl-C back until it returns.
        """
        length = max(WORK // (rows * self._work), 1)
        return [(start, min(start + length, sites)) for start in range(0, sites, length)]

    @step
    def is_in_range(self) -> bool:
        return in_range(self.empty, self.layout)

    @step
    def extend(self, heads: Frames, site: int) -> Frames:
        array, exponents = frames.extend(self.empty, self.layout, heads[0], heads[1], site)
        return Frames(array, exponents, self.edges[site])

    @step
    def advance(self, heads: Frames, site: int, values: HostArray) -> Frames:
        array, exponents = frames.advance(self.empty, self.layout, heads[0], heads[1], site, values)
        return Frames(array, exponents, self.edges[site])

    def take(self, heads: Frames, rows: Array) -> Frames:
        return Frames(heads[0].take(rows, 0), heads[1], heads[2])

    @step
    def blocks(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        return frames.blocks(heads[0], heads[1], *tails)

    @step
    def product(self, heads: Frames, tails: Frames, factors: HostArray) -> Scaled:
        return Scaled(*frames.product(heads[0], heads[1], *tails, factors))

    @step
    def fibres(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        return frames.fibres(heads[0], heads[1], *tails)

    @step
    def entries(self, number: int, indices: HostArray) -> Any:
        count, found = max(BATCH_VALUES // len(self.shape), LEAST_BATCH), []
        for start in range(0, len(indices) or 1, count):
            mantissas, _, exponents = self._entries(number, indices[start : start + count])
            found.append((mantissas, exponents[-1] + self._exponents[number]))
        return found[0] if len(found) == 1 else tuple(map(np.concatenate, zip(*found, strict=True)))

    @step
    def entries_and_masses(self, indices: HostArray) -> tuple[Array, Array, HostArray]:
        mantissas, masses, exponents = self._entries(0, indices)
        with np.errstate(divide="ignore"):
            return mantissas, exponents[-1] + self._exponents[0], np.log2(masses) + 2 * exponents

    def _entries(self, number: int, indices: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        layout, by_site = self.layout[number : number + 1], np.array(indices.T, np.int64, order="C")
        return sampling.entries(self.empty, layout, by_site)

    @step
    def walk(self, bonds: HostArray, vectors: HostArray, draws: HostArray) -> HostArray:
        return sampling.walk(self.empty, self.layout, bonds, vectors, draws).T


def bundled(*trains: ScaledCores) -> generic.Bundle:
    """Return the trains side by side, in the generic form if no kernel can be compiled."""
    try:
        own = [ScaledCores(list(map(frames.contiguous, cores)), shift) for cores, shift in trains]
        like = own[0].cores[0]
        layout = layout_of(np.empty(0, like.dtype), [cores for cores, _ in own])
        return Bundle(layout, np.array([shift for _, shift in own]), like, lambda: own)
    except Declined:
        return generic.Bundle(trains)
