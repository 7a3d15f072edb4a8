"""Which bit of which axis each site of a train holds, and the warning when two such layouts disagree.

A layout is made of plain tuples, so a pickle that holds one names no class.
"""

import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any, TypeAlias

from rsi._base.arrays import download, epsilon
from rsi._base.warnings import LayoutWarning, caller_level

Bit: TypeAlias = tuple[int, int]  # an axis and a level, where level 0 is the most significant
SiteBits: TypeAlias = tuple[tuple[Bit, ...], ...]  # a site's value is its bits, read as a binary number

REMEDY = (
    "Bring a train to another grid with grid.resample(train, source), or a spectrum back with "
    "grid.ifft(train, source=its_grid). If this is meant, rsi.TensorTrain(train.cores) forgets the layout"
)
SHOWN_SITES = 3  # at each end of a long layout


def common_layout(operands: Sequence[Any]) -> SiteBits | None:
    """Return a layout that all these trains or operators of one shape fit, or None if none has one.

    Unlike layouts give a `LayoutWarning`, and None, so that one mistake gives one warning.
    """
    layouts = [operand._layout for operand in operands if operand._layout is not None]
    if not layouts or layouts.count(layouts[0]) == len(layouts):
        return layouts[0] if layouts else None
    for layout in layouts:
        if all(_fits(operand, layout) for operand in operands):
            return layout
    other = next(operand._layout for operand in operands if not _fits(operand, layouts[0]))
    _warn("Unlike layouts are combined: one has", layouts[0], "and another has", other)
    return None


def check_layout(train: Any, expected: SiteBits, name: str = "the train", grid: str = "the grid") -> None:
    """Give a `LayoutWarning` if `train` does not fit the layout that `grid` expects."""
    if not _fits(train, expected):
        _warn(f"Unlike layouts: {name} has", train._layout, f"but {grid} expects", expected)


def _fits(operand: Any, layout: SiteBits) -> bool:
    """Return whether the operand means the same in `layout` as in its own.

    A train also does if the two differ only in the levels of bits that its cores ignore. So one that was
    broadcast along an axis fits the spectra along that axis.
    """
    own = operand._layout
    if own is None or own is layout or own == layout:
        return True
    if not hasattr(operand, "_cores") or list(map(len, own)) != list(map(len, layout)):
        return False
    for core, site, other in zip(operand._cores, own, layout, strict=True):
        for place, (bit, other_bit) in enumerate(zip(site, other, strict=True)):
            if bit != other_bit:
                halves = download(core).reshape(core.shape[0] << place, 2, -1)
                round_off = epsilon(core) ** 0.5 * abs(halves).max()  # as rounding or a map leaves it
                if bit[0] != other_bit[0] or abs(halves[:, 0] - halves[:, 1]).max() > round_off:
                    return False
    return True


def regrouped_bits(layout: SiteBits | None, shape: tuple[int, ...]) -> SiteBits | None:
    """Return the same chain of bits in sites of these sizes, or None if some site would hold no bit."""
    if layout is None or 1 in shape:
        return None
    chain = (bit for site in layout for bit in site)
    return tuple(tuple(next(chain) for _ in range(size.bit_length() - 1)) for size in shape)


def describe(layout: SiteBits) -> str:
    """Return the layout in the words of `Grid`, and then site by site."""
    counts = Counter(axis for site in layout for axis, _ in site)
    bits = tuple(counts[axis] for axis in sorted(counts))
    sites = [_spelled(site, len(bits)) for site in layout]
    if len(sites) > 4 * SHOWN_SITES:
        sites[SHOWN_SITES:-SHOWN_SITES] = ["..."]
    return f"bits={bits} in {_order(layout, bits)} [{' '.join(sites)}]"


def _order(layout: SiteBits, bits: tuple[int, ...]) -> str:
    """Return the name of the nearest order of `Grid`, and which axes run against it."""
    chain = [bit for site in layout for bit in site]
    first_levels = dict(reversed(chain))
    backwards = {axis for axis, level in first_levels.items() if level}
    long = {axis for axis, count in enumerate(bits) if count > 1}
    mirrored = {axis for axis in long if (len(bits) - axis) % 2 == 0}
    if len(chain) > len(layout):
        name = "fused"
    elif len(list(groupby(axis for axis, _ in chain))) > len(bits):
        name = "interleaved"
    elif mirrored and mirrored != long and backwards in (mirrored, long - mirrored):
        name, backwards = "mirrored", backwards ^ mirrored
    else:
        name = "serial"
    if not backwards:
        return f"{name} order"
    which = "every axis" if backwards == long else f"the axes {sorted(backwards)}"
    return f"{name} order with {which} reversed, as on a dual"


def _spelled(site: tuple[Bit, ...], axes: int) -> str:
    """Return a site's bits as the manual writes them, with 1 for the most significant."""
    names = [f"{'xyz'[axis]}{level + 1}" if axes <= 3 else f"x{axis}.{level + 1}" for axis, level in site]
    return names[0] if len(names) == 1 else f"({' '.join(names)})"


def _warn(opening: str, first: SiteBits, joint: str, second: SiteBits) -> None:
    message = f"{opening} {describe(first)}, {joint} {describe(second)}"
    if describe(first) == describe(second):  # they differ only in the sites that are left out
        site = next(site for site, pair in enumerate(zip(first, second, strict=False)) if pair[0] != pair[1])
        message += f". They differ first at site {site}"
    warnings.warn(f"{message}. {REMEDY}.", LayoutWarning, stacklevel=caller_level())
