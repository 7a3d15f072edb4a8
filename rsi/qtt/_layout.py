"""Which bit of which axis each site holds."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from itertools import groupby
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from rsi._base.checks import checked_count
from rsi._base.limits import check_bytes, check_sites, one_per_site
from rsi._train import SiteBits, TensorTrain, check_layout, with_layout
from rsi._train.layout import Bit
from rsi._typing import HostArray
from rsi.backends._registry import is_array
from rsi.interop import as_train
from rsi.qtt._cache import cached

Order: TypeAlias = Literal["serial", "interleaved", "fused", "mirrored"]


class Layout(NamedTuple):
    """The bits that each site holds. Each axis runs through its levels either upwards or downwards.

    A point is given either by *indices*, one for each site, or by *digits*, one for each bit of `chain`.
    They differ only where sites are fused.
    """

    bits: tuple[int, ...]
    sites: SiteBits

    @classmethod
    def of(cls, bits: tuple[int, ...], order: Order) -> "Layout":
        """Return the layout of a named order, as `Grid` describes it."""
        if not isinstance(order, str) or order not in get_args(Order):
            raise ValueError(f'order must be "serial", "interleaved", "fused" or "mirrored"; got {order!r}')
        check_sites("the grid", sum(bits), "use fewer bits")
        if order == "fused":
            check_bytes("a fused site", 8 * 2 ** len(bits), 'use order="interleaved"')
        return _in_order(bits, order)

    @property
    def chain(self) -> list[Bit]:
        """All bits, from the first site's to the last one's."""
        return [bit for site in self.sites for bit in site]

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each site."""
        return tuple([1 << len(site) for site in self.sites])

    def reversed(self, axes: Iterable[int] | None = None) -> "Layout":
        """Return the layout that a Fourier transform of `axes` (by default all) leaves: their levels flip."""
        return _reversed(self, frozenset(range(len(self.bits)) if axes is None else axes))

    def along(self, axes: Sequence[int]) -> "Layout":
        """Return the layout that is left when all bits but those of `axes` go. It numbers them from 0."""
        kept = (
            tuple((axes.index(axis), level) for axis, level in site if axis in axes) for site in self.sites
        )
        return Layout(tuple(self.bits[axis] for axis in axes), tuple(site for site in kept if site))

    def coarse_first(self, axis: int) -> bool:
        """Return whether the most significant bit of `axis` comes before its others."""
        return next(level for each, level in self.chain if each == axis) == 0

    def spans(self) -> list[range]:
        """Return for each axis the sites from its first one to its last."""
        first, last = dict[int, int](), dict[int, int]()
        for number, site in enumerate(self.sites):
            for axis, _ in site:
                first[axis], last[axis] = first.get(axis, number), number
        return [range(first[axis], last[axis] + 1) for axis in range(len(self.bits))]

    def axes_overlap(self) -> bool:
        """Return whether some axis begins before another has ended."""
        return len(list(groupby(axis for axis, _ in self.chain))) > len(self.bits)

    def indices(self, digits: HostArray) -> HostArray:
        """Return the indices `(points, sites)` of the points with `digits` of shape `(points, bits)`."""
        if digits.shape[1] == len(self.sites):
            return digits
        starts, places = self._places()
        return np.add.reduceat(digits.astype(np.intp) << places, starts, axis=1)

    def digits(self, indices: HostArray) -> HostArray:
        """Return the digits `(points, bits)` of the points with `indices` of shape `(points, sites)`."""
        if len(self.sites) == sum(self.bits):
            return indices
        return np.repeat(indices, list(map(len, self.sites)), axis=1) >> self._places()[1] & 1

    def _places(self) -> tuple[HostArray, HostArray]:
        """Return where in the chain each site starts, and the binary place of each bit within its site."""
        counts = list(map(len, self.sites))
        places = [place for count in counts for place in range(count)[::-1]]
        return np.cumsum([0, *counts[:-1]]), np.array(places)

    def operator(self, factors: Mapping[int, Sequence[HostArray]]) -> list[HostArray]:
        """Return the cores `(left, out, in, right)` of an operator that acts on some axes alone.

        `factors` gives each of those axes a core `(coarser bond, out, in, finer bond)` for each level. A
        site's core is the Kronecker product of its bits' cores, and of an identity for each bond that only
        passes through. The cores may have more than one `in`, which on the other axes all equal `out`.
        """
        forwards = {axis: self.coarse_first(axis) for axis in factors}
        sequence = list(dict.fromkeys(axis for axis, _ in self.chain))  # also that of the bits in a site
        cores, bonds = [], dict.fromkeys(factors, 1)
        legs = (1,) * (next(iter(factors.values()))[0].ndim - 2) if factors else (1, 1)
        for site in self.sites:
            pieces: dict[int, HostArray]
            pieces = {
                axis: np.eye(size).reshape(size, *legs, size) for axis, size in bonds.items() if size > 1
            }
            for axis, level in site:
                if axis in factors:
                    piece = factors[axis][level]
                    pieces[axis] = piece if forwards[axis] else piece.swapaxes(0, -1)
                    bonds[axis] = pieces[axis].shape[-1]
                else:
                    pieces[axis] = identity(2, len(legs))
            cores.append([pieces[axis] for axis in sequence if axis in pieces])
        entries = sum(math.prod(piece.size for piece in core) for core in cores)
        check_bytes("the operator", 16 * entries, "use fewer axes")
        return [reduce(np.kron, core) for core in cores]

    def checked(self, value: Any, name: str = "the train", grid: str = "the grid") -> TensorTrain:
        """Return a user's `value` as a train with these sites. Warn if it has another layout."""
        train = as_quantics(value, name)
        if train.ndim != len(self.sites):
            raise ValueError(
                f"{name} has {train.ndim} sites but {grid} has {len(self.sites)}; check its bits and order"
            )
        for site, (size, expected) in enumerate(zip(train.shape, self.shape, strict=True)):
            if size != expected:
                raise ValueError(
                    f"site {site} of {name} has size {size}, but that of a quantics train on this grid has "
                    f"size {expected}; make one with from_function or from_array"
                )
        check_layout(train, self.sites, name, grid)
        return train

    def marked(self, result: Any) -> Any:
        """Return a train, or a train and its report, marked with this layout."""
        return with_layout(result, self.sites)


@cached
def _in_order(bits: tuple[int, ...], order: Order) -> Layout:
    chain = []
    for axis, count in enumerate(bits):
        backwards = order == "mirrored" and (len(bits) - axis) % 2 == 0
        chain += [(axis, level) for level in range(count)[:: -1 if backwards else 1]]
    if order in ("interleaved", "fused"):
        chain.sort(key=lambda bit: bit[1])
    if order != "fused":
        return Layout(bits, tuple((bit,) for bit in chain))
    return Layout(bits, tuple(tuple(site) for _, site in groupby(chain, key=lambda bit: bit[1])))


@cached
def _reversed(layout: Layout, axes: frozenset[int]) -> Layout:
    sites = (
        tuple((axis, layout.bits[axis] - 1 - level if axis in axes else level) for axis, level in site)
        for site in layout.sites
    )
    return Layout(layout.bits, tuple(sites))


def identity(size: int, legs: int) -> HostArray:
    """Return the core `(1, size, …, size, 1)` that is 1 where all of its `legs` have the same value."""
    core = np.zeros((size,) * legs)
    np.fill_diagonal(core, 1)
    return core[None, ..., None]


def checked_bits(bits: Any, dimensions: int = 1, least: int = 1) -> tuple[int, ...]:
    """Return a user's `bits` as one count per axis. A single count stands for all of `dimensions`."""
    counts = tuple(one_per_site("bits", bits)) if isinstance(bits, Iterable) else (bits,) * dimensions
    if not counts:
        raise ValueError("bits is empty; give one count, or one per dimension")
    return tuple(checked_count("bits", count, least) for count in counts)


def as_quantics(value: Any, name: str = "the train") -> TensorTrain:
    """Return `as_train(value)`, but refuse a dense array with the advice that suits a grid."""
    if is_array(value):
        raise TypeError(f"{name} is a dense array; compress it first with from_array")
    return as_train(value)
