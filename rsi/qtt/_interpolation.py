"""The operators that change the points of one axis, on layouts with a site for each bit.

Their cores have no input on the bits that they add, and no output on those that they take away.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi._linear import OperatorCores
from rsi._typing import HostArray
from rsi.qtt._cache import cached
from rsi.qtt._layout import Layout
from rsi.qtt._stencils import Boundary, Stencil, cores_by_level


class Change(NamedTuple):
    """What happens to one axis."""

    axis: int
    old_bits: int
    new_bits: int
    old_place: float  # of a point within its cell: 0 or 1/2
    new_place: float
    boundary: Boundary


@cached
def polynomial_weights(layout: Layout, change: Change, points: int) -> OperatorCores:
    """Return the operator that evaluates the polynomial through the nearest `points` at each new point.

    It is a stencil on the old bits, whose weights depend on the new ones. `layout` is the finer of the two.
    """
    extra = change.new_bits - change.old_bits
    if extra > 0:
        # A centred point lies between other neighbours in each half of its cell. The position v within a half
        # is (bit + v') / 2, where v' is that of the finer bits. So a bond holds the powers of v.
        cores = cores_by_level(_stencil(change, points, [0.0, 0.5], 0.5), change.old_bits)
        halves = np.eye(2 * points).reshape(-1, 2, 1, points)
        powers = np.zeros((points, 2, 1, points))
        for power, bit, lower in np.ndindex(points, 2, points):
            powers[power, bit, 0, lower] = math.comb(power, lower) * (bit or lower == power) / 2**power
        cores += [halves, *[powers] * (extra - 1)]
        cores[-1] = cores[-1] @ change.new_place ** np.arange(points)[:, None]
    else:
        # A new point lies in one old cell: the first of its own cell, or the first of that one's second half.
        cores = cores_by_level(
            _stencil(change, points, [0.0 if extra else change.new_place], 0.0), change.old_bits
        )
        cores[-1] = cores[-1][..., :1]
        for level in range(change.new_bits, change.old_bits):
            bit = int(level == change.new_bits and change.new_place > 0)
            cores[level] = cores[level][:, bit : bit + 1]
    return OperatorCores(layout.operator({change.axis: cores}))


def _stencil(change: Change, points: int, starts: Sequence[float], width: float) -> Stencil:
    """Return the interpolation at `start + width · v` within each old cell, for v from 0 to 1.

    A weight is a vector, which holds for each of the `starts` the coefficients of a polynomial in v.
    """
    size = 2**change.old_bits

    def weights(row: int | None) -> dict[int, HostArray]:
        """Return the weight of each offset. For a given `row`, the points are moved into the box."""
        result = {offset: np.zeros((len(starts), points)) for offset in range(-points, points + 1)}
        for number, start in enumerate(starts):
            position = start - change.old_place
            first = math.floor(position) + 1 - points // 2
            first = first if row is None else max(-row, min(first, size - points - row))
            for offset in (offsets := range(first, first + points)):
                lagrange = np.ones(1)
                for other in set(offsets) - {offset}:
                    lagrange = np.convolve(lagrange, np.array([position - other, width]) / (offset - other))
                result[offset][number] = lagrange
        return {offset: weight.ravel() for offset, weight in result.items()}

    central, walls = weights(None), []
    for row in sorted({0, 1, size - 2, size - 1}) if change.boundary == "one-sided" else ():
        for offset, weight in weights(row).items():
            if 0 <= row + offset < size and (weight != central[offset]).any():
                walls.append((row, row + offset, weight - central[offset]))
    used = tuple((offset, weight) for offset, weight in central.items() if weight.any())
    return Stencil(change.axis, used, change.boundary, walls=tuple(walls))


@cached
def shared_waves(layout: Layout, change: Change) -> OperatorCores:
    """Return the operator that copies the waves with |k| ≤ n / 2 to the new spectrum, for the smaller size n.

    The site of level l holds the bit of k that is worth 2**l. The bond has one index for each of four terms:
    k ≥ 0, k < 0, k = n / 2, and a correction of k = -n / 2. Those two are one wave if n is the old size.
    """
    old, new = change.old_bits, change.new_bits
    top, weights = min(old, new) - 1, [1, 1, 0.5, -0.5] if old <= new else [1, 1, 1, 0]
    turns = math.ldexp(change.new_place, -new) - math.ldexp(
        change.old_place, -old
    )  # of the phase, per unit of k
    cores = []
    for level in range(max(old, new)):
        core = np.zeros((4, 1 + (level < new), 1 + (level < old), 4), complex)
        for term, (sign, is_single) in enumerate([(0, False), (-1, False), (1, True), (-1, True)]):
            if level >= top:
                bit = sign >> (level - top) & 1
                core[term, bit * (level < new), bit * (level < old), term] = 1
            else:
                core[term, :, :, term] = np.diag(
                    [1, 0 if is_single else np.exp(2j * np.pi * turns * 2**level)]
                )
            if level == top:
                core[term] *= weights[term] * np.exp(2j * np.pi * turns * sign * 2**top)
        cores.append(core)
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=3, keepdims=True)
    return OperatorCores(layout.operator({change.axis: cores}))


def mirroring(layout: Layout, axis: int, sign: int) -> OperatorCores:
    """Return the operator that appends `sign` times the mirror image. Its bond holds the new bit."""
    core = np.zeros((2, 2, 2, 2))
    core[0, :, :, 0], core[1, :, :, 1] = np.eye(2), np.eye(2)[::-1]
    cores = [np.diag([1.0, sign])[None, :, None, :], *[core] * (layout.bits[axis] - 1)]
    cores[-1] = cores[-1].sum(axis=3, keepdims=True)
    return OperatorCores(layout.operator({axis: cores}))


def first_half(layout: Layout, axis: int) -> OperatorCores:
    """Return the operator that keeps the first half of an axis."""
    same = np.eye(2)[None, :, :, None]
    return OperatorCores(layout.operator({axis: [same[:, :1], *[same] * (layout.bits[axis] - 1)]}))
