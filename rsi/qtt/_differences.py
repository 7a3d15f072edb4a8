"""The operators of shifts and finite differences, from a user's arguments."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias, cast, get_args

import numpy as np

from rsi._base.checks import checked_count
from rsi._linear import OperatorCores
from rsi.qtt._cache import cached
from rsi.qtt._geometry import Geometry
from rsi.qtt._stencils import Boundary, Stencil, composition, total

Side: TypeAlias = Literal["central", "forward", "backward"]
Boundaries: TypeAlias = tuple[tuple[int, Boundary], ...]  # pairs of an axis and its boundary

BOUNDARIES, SIDES = get_args(Boundary), get_args(Side)
# The limit on order + accuracy. It refuses a mistyped number before the weights take minutes to work out.
WIDEST = 64


class Scheme(NamedTuple):
    """A finite difference for a derivative of `order`, with an error of `spacing**accuracy`."""

    order: int
    accuracy: int
    side: Side

    @property
    def offsets(self) -> range:
        """The points that it reads, counted from the one that it is for."""
        size = self.order + self.accuracy
        if self.side == "central":
            return range(-((size - 1) // 2), (size - 1) // 2 + 1)
        return range(size) if self.side == "forward" else range(1 - size, 1)


class Differences(NamedTuple):
    """The sum of one scheme along some axes."""

    operator: OperatorCores
    stencils: tuple[Stencil, ...]  # its terms, without the operator's power of two


def shift_operator(grid: Geometry, steps: Any, axis: Any, boundary: Any, periodic: Any) -> OperatorCores:
    """Return the operator of `Grid.shift`, for a user's arguments."""
    axes = [grid._axis(axis)] if axis is None else grid._axes(axis)
    boundaries = checked_boundaries(boundary, periodic, axes)
    counts = list(steps) if isinstance(steps, Sequence) or np.ndim(steps) else [steps] * len(axes)
    if len(counts) != len(axes) or not all(isinstance(count, Integral) for count in counts):
        raise TypeError(f"steps must be an integer, or one for each axis named; got {steps!r}")
    if any(name == "one-sided" for _, name in boundaries):
        raise ValueError('"one-sided" is for derivatives; a shift takes any other boundary')
    stencils = tuple(
        Stencil(each, ((-int(count), 1.0),), name, each in grid._spectral)
        for (each, name), count in zip(boundaries, counts, strict=True)
    )
    return composition(grid._layout, stencils)


@cached
def differences(grid: Geometry, scheme: Scheme, boundaries: Boundaries) -> Differences:
    """Return the sum of the differences along the axes of `boundaries`."""
    scales, exponent = inverse_spacings(grid, [axis for axis, _ in boundaries], scheme.order)
    stencils = tuple(
        _stencil(grid, scheme, axis, name, scale)
        for (axis, name), scale in zip(boundaries, scales, strict=True)
    )
    return Differences(total(grid._layout, stencils, exponent), stencils)


def inverse_spacings(grid: Geometry, axes: Sequence[int], order: int) -> tuple[list[float], int]:
    """Return `spacing**-order` for each of `axes`, apart from a power of two that may be beyond a float."""
    mantissas, powers = zip(
        *(math.frexp(grid.box[axis][1] - grid.box[axis][0]) for axis in axes), strict=True
    )
    exponents = [(grid.bits[axis] - power) * order for axis, power in zip(axes, powers, strict=True)]
    pairs = zip(mantissas, exponents, strict=True)
    return [math.ldexp(mantissa**-order, each - max(exponents)) for mantissa, each in pairs], max(exponents)


def _stencil(grid: Geometry, scheme: Scheme, axis: int, boundary: Boundary, scale: float) -> Stencil:
    """Return `scale` times the difference along `axis`, on points that are 1 apart."""
    offsets, size = scheme.offsets, scheme.order + scheme.accuracy
    inner, walls = _weights(offsets, scheme.order), []
    if boundary == "one-sided":
        if size > 2 ** grid.bits[axis]:
            raise ValueError(
                f"one-sided ends need order + accuracy = {size} points, but axis {axis} has "
                f"{2 ** grid.bits[axis]}; use more bits or a lower accuracy"
            )
        # A row whose points would leave the box takes the `size` points next to the wall.
        for row in *range(-offsets[0]), *range(-offsets[-1], 0):
            first = -row if row >= 0 else -size - row
            for offset, weight in _weights(range(first, first + size), scheme.order).items():
                walls.append((row, row + offset, scale * (weight - inner.get(offset, 0.0))))
    weights = tuple((offset, scale * weight) for offset, weight in inner.items() if weight)
    return Stencil(axis, weights, boundary, axis in grid._spectral, tuple(walls))


@cache
def _weights(offsets: range, order: int) -> dict[int, float]:
    """Return each offset's weight: the derivative at 0 of the polynomial that is 1 there, 0 at the others."""
    weights = {}
    for offset in offsets:
        taylor = [Fraction(1)] + [Fraction(0)] * order
        for root in offsets:
            if root != offset:
                lower = [Fraction(0), *taylor[:-1]]
                taylor = [
                    (below - root * own) / (offset - root) for below, own in zip(lower, taylor, strict=True)
                ]
        weights[offset] = float(taylor[order] * math.factorial(order))
    return weights


def checked_scheme(order: Any, accuracy: Any, side: Any = "central") -> Scheme:
    """Return the scheme that a user named. Without `accuracy` it has the least that its side allows."""
    if not isinstance(side, str) or side not in SIDES:
        raise ValueError(f'side must be "central", "forward" or "backward"; got {side!r}')
    least = 2 if side == "central" else 1
    order = checked_count("order", order)
    accuracy = least if accuracy is None else checked_count("accuracy", accuracy)
    if accuracy % least:
        raise ValueError(f"a central difference has an even accuracy, such as 2 or 4; got {accuracy}")
    if order + accuracy > WIDEST:
        raise ValueError(f"order + accuracy must be at most {WIDEST}; for more, differentiate the spectrum")
    return Scheme(order, accuracy, cast(Side, side))


def checked_boundaries(boundary: Any, periodic: Any, axes: Sequence[int]) -> Boundaries:
    """Return the boundary of each of `axes`, from a user's `boundary` or `periodic`."""
    if periodic is not None:
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False; got {periodic!r}")
        if boundary is not None:
            raise TypeError('give boundary or periodic, not both; periodic=False means boundary="zero"')
    if boundary is None:
        boundary = "periodic" if periodic is None or periodic else "zero"
    several = isinstance(boundary, Sequence) and not isinstance(boundary, str)
    names = list(boundary) if several else [boundary] * len(axes)
    if len(names) != len(axes):
        raise ValueError(f"boundary must be one name, or one for each of {len(axes)} axes; got {boundary!r}")
    if not all(isinstance(name, str) and name in BOUNDARIES for name in names):
        raise ValueError(
            'boundary must be "periodic", "zero", "reflect" (Neumann: no flux), "dirichlet" or "one-sided", '
            f"and one name holds for both ends of an axis; got {boundary!r}"
        )
    return tuple(zip(axes, names, strict=True))
