"""Trains side by side, seen through their frames. Sweeps, samples and searches run on these.

A head is the part of an index before a bond, and a tail the part after it. The frame of some heads has a
row for each: the product of a train's cores at that head, which is a vector as long as the bond's rank.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from rsi._base.arrays import backend_of, download, namespace, ones
from rsi._base.gauge import is_in_range
from rsi._base.lazy import cached_property
from rsi._base.scaling import Scaled, ScaledCores, ldexp, max_exponent, rescaled
from rsi._steps.generic import entries
from rsi._typing import Array, HostArray

ZERO = -(2**40)  # the exponent of a frame that is zero, so that it never drowns another


class Frames(NamedTuple):
    """A row per head or tail. Train t has the columns `edges[t]:edges[t + 1]`, times `2**exponents[t]`."""

    array: Array
    exponents: HostArray
    edges: HostArray

    def parts(self) -> list[Scaled]:
        """Return each train's own frame."""
        spans = zip(pairwise(self.edges.tolist()), self.exponents.tolist(), strict=True)
        return [Scaled(self.array[:, start:stop], exponent) for (start, stop), exponent in spans]

    @classmethod
    def of(cls, parts: Sequence[Scaled]) -> "Frames":
        """Return the trains' frames side by side, each scaled to a peak near 1."""
        xp, arrays = namespace(parts[0].array), [part.array for part in parts]
        edges = np.array([0, *accumulate(array.shape[1] for array in arrays)])
        joined = xp.concat(arrays, axis=1) if len(arrays) > 1 else arrays[0]
        of_columns = download(xp.max(xp.abs(joined), axis=0))  # a device waits once for all trains
        peaks = np.maximum.reduceat(of_columns, edges[:-1]).tolist()
        scaled = [rescaled(*part, peak) for part, peak in zip(parts, peaks, strict=True)]
        if any(new.array is not old for new, old in zip(scaled, arrays, strict=True)):
            joined = xp.concat([part.array for part in scaled], axis=1)
        exponents = [
            max(part.exponent, ZERO) if peak else ZERO for part, peak in zip(scaled, peaks, strict=True)
        ]
        return cls(joined, np.array(exponents), edges)


class Bundle:
    """Trains of one shape and type."""

    def __init__(self, trains: Sequence[ScaledCores]) -> None:
        self.trains, self.like = trains, trains[0].cores[0]
        self.shape = tuple(core.shape[1] for core in trains[0].cores)
        self._exponents = np.array([train.exponent for train in trains])

    def reversed(self, is_scaled: bool = True) -> "Bundle":
        """Return the same tensors with their sites in reverse order, and their exponents if `is_scaled`."""
        turned = partial(namespace(self.like).permute_dims, axes=(2, 1, 0))
        views = [(list(map(turned, cores[::-1])), shift * is_scaled) for cores, shift in self.trains]
        return Bundle([ScaledCores(*view) for view in views])

    @cached_property
    def mirror(self) -> "Bundle":
        """The bundle whose heads are the tails of this one. It leaves the trains' exponents to this one."""
        return self.reversed(is_scaled=False)

    def beside(self, other: "Bundle") -> "Bundle":
        """Return the trains of both in one bundle, which is complex if either is."""
        xp = namespace(self.like)
        dtype = xp.result_type(self.like.dtype, other.like.dtype)
        trains = [
            ScaledCores([xp.astype(core, dtype, copy=False) for core in cores], shift)
            for cores, shift in (*self.trains, *other.trains)
        ]
        return Bundle(trains)

    @cached_property
    def _matrices(self) -> list[list[Array]]:
        """Each train's cores `unfolded`. That makes a mirror's contiguous once, not at every product."""
        return [entries.unfolded(train.cores) for train in self.trains]

    @cached_property
    def ranks(self) -> HostArray:
        """The ranks, with a row per bond, ends included, and a column per train."""
        return np.array([[1, *(core.shape[2] for core in train.cores)] for train in self.trains]).T

    def is_in_range(self) -> bool:
        """Return whether all trains are `balanced` as they are."""
        return all(is_in_range(train.cores) for train in self.trains)

    def origin(self) -> Frames:
        """Return the frame of the one empty head, before the first site."""
        count = len(self._exponents)
        return Frames(ones((1, count), self.like), self._exponents, np.arange(count + 1))

    def extend(self, heads: Frames, site: int) -> Frames:
        """Return the frame of each head followed by each value of `site`, with rows (head, value)."""
        xp, shape = namespace(self.like), (heads.array.shape[0] * self.shape[site], -1)
        pairs = zip(heads.parts(), self._matrices, strict=True)
        return Frames.of([Scaled(xp.reshape(part @ own[site], shape), shift) for (part, shift), own in pairs])

    def advance(self, heads: Frames, site: int, values: HostArray) -> Frames:
        """Return the frame of head i followed by `values[i]` at `site`. A single head serves for all."""
        pairs, size = zip(heads.parts(), self._matrices, strict=True), self.shape[site]
        return Frames.of(
            [Scaled(entries.advance(part, own[site], size, values), shift) for (part, shift), own in pairs]
        )

    def take(self, heads: Frames, rows: Array) -> Frames:
        """Return the frame of the heads numbered `rows`."""
        return Frames(namespace(self.like).take(heads.array, rows, axis=0), heads.exponents, heads.edges)

    def join(self, first: Frames, second: Frames) -> Frames:
        """Return the frame of the heads of both, which belong to one bond."""
        xp, common = namespace(self.like), first.exponents
        arrays = first.array, second.array
        if common.tobytes() != second.exponents.tobytes():
            common = np.maximum(common, second.exponents)
            arrays = self._on_scale(first, common), self._on_scale(second, common)
        return Frames(xp.concat(arrays), common, first.edges)

    def _on_scale(self, frames: Frames, exponents: HostArray) -> Array:
        pairs = zip(frames.parts(), exponents.tolist(), strict=True)
        return namespace(self.like).concat([ldexp(part, own - new) for (part, own), new in pairs], axis=1)

    def blocks(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        """Return each train's entries as a matrix `(heads, tails)`. They may overflow to infinity."""
        with np.errstate(over="ignore"):
            return [block.value() for block in _blocks(heads, tails)]

    def product(self, heads: Frames, tails: Frames, factors: HostArray) -> Scaled:
        """Return the product of the `blocks` numbered `factors`. Its entries need not fit a float."""
        blocks = _blocks(heads, tails)
        result, *others = (blocks[number] for number in factors)
        return reduce(_times, others, result) if others else rescaled(*result)

    def fibres(self, heads: Frames, tails: Frames) -> Sequence[Array]:
        """Return each train's entries as a matrix `(tails, k)`. Tail i meets only the i-th k heads."""
        xp, count, fibres = namespace(self.like), tails.array.shape[0], []
        for (head, first), (tail, second) in zip(heads.parts(), tails.parts(), strict=True):
            product = xp.reshape(head, (count, -1, head.shape[1])) @ tail[:, :, None]
            with np.errstate(over="ignore"):
                fibres.append(ldexp(product[:, :, 0], first + second))
        return fibres

    def entries(self, number: int, indices: HostArray) -> tuple[Array, Array]:
        """Return the entries of one train at indices `(count, sites)`, as mantissas and exponents."""
        return entries.entries_at(self.trains[number], indices, matrices=self._matrices[number])

    def entries_and_masses(self, indices: HostArray) -> tuple[Array, Array, HostArray]:
        """Return the first train's `entries`, and log₂ of its heads' squared norms as `(sites, count)`."""
        masses = np.empty(indices.shape[::-1])
        return *entries.entries_at(self.trains[0], indices, None, masses, self._matrices[0]), masses

    def walk(self, bonds: HostArray, vectors: HostArray, draws: HostArray) -> HostArray:
        """Return the tails of `entries.walk` through the first train."""
        return entries.walk(self._matrices[0], self.shape, bonds, vectors, draws)


def bundled(*trains: ScaledCores) -> Bundle:
    """Return the trains side by side."""
    return Bundle(trains)


def frames_along(chain: Any, indices: HostArray) -> Iterator[Any]:
    """Yield the frame of the heads of `indices` `(count, sites so far)` after each of those sites.

    `chain` is a `Bundle`, or anything else with its `origin` and `advance`.
    """
    frame = chain.origin()
    for site, values in enumerate(np.array(indices.T, np.int64, order="C")):
        yield (frame := chain.advance(frame, site, values))


def frame_of(chain: Any, heads: HostArray) -> Any:
    """Return the last of the `frames_along`, which is the frame of the `heads` themselves."""
    return deque(frames_along(chain, heads), maxlen=1).pop()


def _times(first: Scaled, second: Scaled) -> Scaled:
    """Return the product of two blocks. Frames peak near 1, so it cannot overflow, but it may underflow."""
    product = first.array * second.array
    if (peak := backend_of(product).peak(product)) > 2.0 ** -(max_exponent(product) // 4):
        return rescaled(product, first.exponent + second.exponent, peak)
    first, second = rescaled(*first), rescaled(*second)
    return rescaled(first.array * second.array, first.exponent + second.exponent)


def _blocks(heads: Frames, tails: Frames) -> list[Scaled]:
    """Return each train's entries as a matrix `(heads, tails)`, with its exponent."""
    pairs = zip(heads.parts(), tails.parts(), strict=True)
    return [Scaled(head @ tail.T, first + second) for (head, first), (tail, second) in pairs]
