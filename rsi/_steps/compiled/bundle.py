"""Trains side by side, with a kernel for each method."""

from collections.abc import Sequence

import numpy as np

from rsi._base.lazy import cached_property
from rsi._base.scaling import Scaled, ScaledCores
from rsi._steps import generic
from rsi._steps.compiled import frames, sampling
from rsi._steps.compiled.cores import IS_MIRRORED, LEFT_RANK, RIGHT_RANK, SIZE, in_range, layout_of, mirrored
from rsi._steps.compiled.linear import WORK
from rsi._steps.fallback import Declined, step
from rsi._steps.generic.bundle import Frames
from rsi._typing import Array, HostArray

# The kernel for entries takes 24 bytes for each value of each index. Batches keep that to 6 MB, unless they
# would then be too small for matrix products.
BATCH_VALUES, LEAST_BATCH = 2**18, 256


class Bundle(generic.Bundle):
    """The kernels read the cores in place. A given `layout` must be that of the memory of `trains`."""

    def __init__(self, trains: Sequence[ScaledCores], layout: HostArray | None = None) -> None:
        self.empty = np.empty(0, trains[0].cores[0].dtype)
        if layout is None:
            trains = [ScaledCores(list(map(frames.contiguous, cores)), shift) for cores, shift in trains]
            layout = layout_of(self.empty, [cores for cores, _ in trains])
        self.trains, self.like, self.layout = trains, trains[0].cores[0], layout
        self.shape, self._exponents = (
            tuple(layout[0, :, SIZE].tolist()),
            np.array([shift for _, shift in trains]),
        )

    def reversed(self, is_scaled: bool = True) -> "Bundle":
        views = [([core.T for core in cores[::-1]], shift * is_scaled) for cores, shift in self.trains]
        return Bundle([ScaledCores(*view) for view in views], mirrored(self.layout))

    def beside(self, other: generic.Bundle) -> generic.Bundle:
        if isinstance(other, Bundle) and other.like.dtype == self.like.dtype:
            return Bundle([*self.trains, *other.trains], np.concatenate([self.layout, other.layout]))
        return super().beside(other)

    def origin(self) -> Frames:
        return self._origin

    @cached_property
    def _origin(self) -> Frames:
        count = len(self.layout)
        return Frames(np.ones((1, count), self.like.dtype), self._exponents, np.arange(count + 1))

    @cached_property
    def ranks(self) -> HostArray:
        ranks = np.ones((len(self.shape) + 1, len(self.trains)), np.int64)
        ranks[1:] = self.layout[:, :, RIGHT_RANK].T
        return ranks

    @cached_property
    def edges(self) -> HostArray:
        """A row per site, with the `edges` of the frames after it."""
        edges = np.zeros((len(self.shape), len(self.trains) + 1), np.int64)
        self.layout[:, :, RIGHT_RANK].T.cumsum(axis=1, out=edges[:, 1:])
        return edges

    @cached_property
    def _edges(self) -> list[HostArray]:
        """The same rows in a list, which is quicker to index."""
        return list(self.edges)

    @cached_property
    def _work(self) -> int:
        """The multiplications that extending one head takes, at the dearest site."""
        return int(self.layout[:, :, LEFT_RANK:IS_MIRRORED].prod(axis=2).sum(axis=0).max())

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
        return Frames(array, exponents, self._edges[site])

    @step
    def advance(self, heads: Frames, site: int, values: HostArray) -> Frames:
        array, exponents = frames.advance(self.empty, self.layout, heads[0], heads[1], site, values)
        return Frames(array, exponents, self._edges[site])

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
    def entries(self, number: int, indices: HostArray) -> tuple[Array, Array]:
        mantissas, exponents = np.empty(len(indices), self.like.dtype), np.empty(len(indices))
        count = max(BATCH_VALUES // len(self.shape), LEAST_BATCH)
        for start in range(0, len(indices), count):
            batch = slice(start, start + count)
            mantissas[batch], _, by_site = self._entries(number, indices[batch])
            exponents[batch] = by_site[-1] + self._exponents[number]
        return mantissas, exponents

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
        return Bundle(trains)
    except Declined:
        return generic.Bundle(trains)
