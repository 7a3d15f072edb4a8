"""A bundle on the NumPy backend's compiled steps."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rsi._base.arrays import kernels_of
from rsi._base.scaling import Scaled, ScaledCores, balanced
from rsi._train.bundle import Bundle, Frames
from rsi._typing import Array, Cores, HostArray


def bundled(*trains: ScaledCores) -> Bundle:
    kernels = kernels_of(trains[0].cores[0])
    return PackedBundle(trains, kernels.packed([cores for cores, _ in trains])) if kernels else Bundle(trains)


def balanced_bundle(trains: Sequence[Cores], names: Sequence[int]) -> Bundle:
    """A user's trains, in a gauge where products of neighbouring cores cannot leave the range."""
    if kernels := kernels_of(trains[0][0]):
        packed = kernels.packed(trains)
        if kernels.in_range(*packed):
            return PackedBundle([ScaledCores(cores) for cores in trains], packed)
    scaled = []
    for name, cores in zip(names, trains, strict=True):
        try:
            scaled.append(balanced(cores))
        except ValueError as error:
            raise ValueError(f"train {name}, {error}") from None
    return bundled(*scaled)


class PackedBundle(Bundle):
    def __init__(self, trains: Sequence[ScaledCores], packed: Any) -> None:
        super().__init__(trains)
        self._kernels, self._packed = kernels_of(self.like), packed
        self._data, self._layout = packed

    @cached_property
    def mirror(self) -> Bundle:
        views = [ScaledCores([core.T for core in reversed(cores)]) for cores, _ in self.trains]
        return PackedBundle(views, self._packed.mirror)

    @cached_property
    def ranks(self) -> HostArray:
        return np.concatenate([self._layout[:, :1, 1], self._layout[:, :, 3]], axis=1).T

    @cached_property
    def _edges(self) -> list[HostArray]:
        edges = np.zeros((len(self.shape), len(self.trains) + 1), np.int64)
        np.cumsum(self._layout[:, :, 3].T, axis=1, out=edges[:, 1:])
        return list(edges)

    def extend(self, heads: Frames, site: int) -> Frames:
        array, exponents = self._kernels.extend(self._data, self._layout, heads[0], heads[1], site)
        return Frames(array, exponents, self._edges[site])

    def advance(self, heads: Frames, site: int, values: HostArray) -> Frames:
        array, exponents = self._kernels.advance(self._data, self._layout, heads[0], heads[1], site, values)
        return Frames(array, exponents, self._edges[site])

    def take(self, heads: Frames, rows: Array) -> Frames:
        return Frames(heads[0].take(rows, 0), heads[1], heads[2])

    def blocks(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        return self._kernels.blocks(heads[0], heads[1], *tails)

    def product(self, heads: Frames, tails: Frames, factors: HostArray) -> Scaled:
        return Scaled(*self._kernels.product(heads[0], heads[1], *tails, factors))

    def fibres(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        return self._kernels.fibres(heads[0], heads[1], *tails)

    def entries(self, number: int, indices: HostArray) -> tuple[Array, Array]:
        mantissas, _, exponents = self._entries(number, indices)
        return mantissas, exponents[-1] + self._exponents[number]

    def entries_and_masses(self, indices: HostArray) -> tuple[Array, Array, HostArray]:
        mantissas, masses, exponents = self._entries(0, indices)
        with np.errstate(divide="ignore"):
            return mantissas, exponents[-1] + self._exponents[0], np.log2(masses) + 2 * exponents

    def _entries(self, number: int, indices: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        layout, by_site = self._layout[number : number + 1], np.array(indices.T, np.int64, order="C")
        return self._kernels.entries(self._data, layout, by_site)

    def walk(self, bonds: HostArray, vectors: HostArray, draws: HostArray) -> HostArray:
        return self._kernels.walk(self._data, self._layout, bonds, vectors, draws).T
