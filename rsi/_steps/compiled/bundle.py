"""Trains side by side in one flat array, with a kernel for each method."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rsi._base.scaling import Scaled, ScaledCores
from rsi._steps import generic
from rsi._steps.compiled import frames, sampling
from rsi._steps.compiled.packing import Packed, in_range, packed
from rsi._steps.fallback import step
from rsi._steps.generic.bundle import Frames
from rsi._typing import Array, HostArray


class Bundle(generic.Bundle):
    def __init__(self, trains: Sequence[ScaledCores], flat: Packed | None = None) -> None:
        super().__init__(trains)
        self._packed = flat or packed([cores for cores, _ in trains])
        self._data, self._layout = self._packed

    @cached_property
    def mirror(self) -> "Bundle":
        views = [ScaledCores([core.T for core in reversed(cores)]) for cores, _ in self.trains]
        return Bundle(views, self._packed.mirror)

    @cached_property
    def ranks(self) -> HostArray:
        return np.concatenate([self._layout[:, :1, 1], self._layout[:, :, 3]], axis=1).T

    @cached_property
    def _edges(self) -> list[HostArray]:
        edges = np.zeros((len(self.shape), len(self.trains) + 1), np.int64)
        np.cumsum(self._layout[:, :, 3].T, axis=1, out=edges[:, 1:])
        return list(edges)

    @step
    def is_in_range(self) -> bool:
        return in_range(self._data, self._layout)

    @step
    def extend(self, heads: Frames, site: int) -> Frames:
        array, exponents = frames.extend(self._data, self._layout, heads[0], heads[1], site)
        return Frames(array, exponents, self._edges[site])

    @step
    def advance(self, heads: Frames, site: int, values: HostArray) -> Frames:
        array, exponents = frames.advance(self._data, self._layout, heads[0], heads[1], site, values)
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
        mantissas, _, exponents = self._entries(number, indices)
        return mantissas, exponents[-1] + self._exponents[number]

    @step
    def entries_and_masses(self, indices: HostArray) -> tuple[Array, Array, HostArray]:
        mantissas, masses, exponents = self._entries(0, indices)
        with np.errstate(divide="ignore"):
            return mantissas, exponents[-1] + self._exponents[0], np.log2(masses) + 2 * exponents

    def _entries(self, number: int, indices: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        layout, by_site = self._layout[number : number + 1], np.array(indices.T, np.int64, order="C")
        return sampling.entries(self._data, layout, by_site)

    @step
    def walk(self, bonds: HostArray, vectors: HostArray, draws: HostArray) -> HostArray:
        return sampling.walk(self._data, self._layout, bonds, vectors, draws).T
