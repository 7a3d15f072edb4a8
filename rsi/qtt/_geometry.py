"""Where a grid's points lie, and the grids that derive from it: its duals, and those of some of its axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from rsi._report.request import check_flag
from rsi._train.reductions import checked_axes
from rsi.qtt._layout import Layout, Order, checked_bits
from rsi.qtt._points import Points, checked_box

FINEST_SPACING = 1e-300  # of an axis that has a dual, whose width 2π / spacing must fit in a double


@dataclass(frozen=True, init=False, repr=False)
class Geometry:
    """The part of `Grid` that involves no train."""

    bits: tuple[int, ...]
    """The number of bits of each axis."""
    box: tuple[tuple[float, float], ...]
    """The pair `(low, high)` of each axis."""
    order: Order
    centered: bool
    """Whether the points lie at the centres of the cells. Wave numbers never do."""
    _layout: Layout
    _spectral: tuple[int, ...]  # the axes whose coordinates are wave numbers
    _primal: Self | None  # the grid on which none are, if that is another one
    _expression: str = field(compare=False)  # the `repr` of a layout that the constructor cannot make

    def __init__(
        self,
        bits: int | Sequence[int],
        box: Any = (0.0, 1.0),
        order: Order = "serial",
        *,
        centered: bool = False,
    ) -> None:
        bits, edges = checked_box(bits, box)
        check_flag("centered", centered, "True or False")
        vars(self).update(
            bits=bits, box=tuple(map(tuple, edges.tolist())), order=order, centered=bool(centered)
        )
        vars(self).update(_layout=Layout.of(bits, order), _spectral=(), _primal=None, _expression="")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles lack some fields, and the oldest duals have wave numbers on every axis.
        spectral = tuple(range(len(state["bits"]))) if state["_primal"] else ()
        vars(self).update({"_spectral": spectral, "_expression": "", "centered": False, **state})

    def __repr__(self) -> str:
        if len(self._spectral) == len(self.bits):
            return f"{self._primal}.dual"
        if self._spectral:
            return f"{self._primal}.dual_along({_listed(self._spectral)})"
        centered = ", centered=True" if self.centered else ""
        return self._expression or f"Grid(bits={self.bits}, box={self.box}, order={self.order!r}{centered})"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of this grid's trains, which is the size of each site."""
        return self._layout.shape

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbouring points, for each axis."""
        return tuple(math.ldexp(high - low, -n) for (low, high), n in zip(self.box, self.bits, strict=True))

    @property
    def dual(self) -> Self:
        """The grid of spectra, with the coordinates `2π · np.fft.fftfreq(2**bits, spacing)`.

        Each axis has its bits in the opposite order, as `fft` leaves them. Its own dual is this grid.
        """
        return self.dual_along(*range(len(self.bits)))

    def dual_along(self, *axes: int) -> Self:
        """Return the grid on which `fft(train, axis=axes)` lives.

        The named axes are as in `dual`, and the others stay as they are.
        """
        primal = self._primal or self
        spectral = tuple(sorted(set(self._spectral) ^ set(checked_axes(axes, len(self.bits)))))
        if not spectral:
            return primal
        box, spacing = list(primal.box), primal.spacing
        for axis in spectral:
            if spacing[axis] < FINEST_SPACING:
                raise ValueError("the wave numbers of this grid are beyond a float's range; use fewer bits")
            box[axis] = -math.pi / spacing[axis], math.pi / spacing[axis]
        layout = primal._layout.reversed(spectral)
        return primal._replaced(box=tuple(box), _layout=layout, _spectral=spectral, _primal=primal)

    def along(self, *axes: int) -> Self:
        """Return the grid of these axes alone, numbered in the order given.

        `integrate` leaves its trains on such a grid, and `broadcast` takes them from it. Several axes
        keep their bits in the order that they have here. One axis gives an ordinary one-dimensional grid.
        """
        axes = tuple(checked_axes(axes, len(self.bits)))
        if not axes:
            raise TypeError("a grid needs at least one axis; name it, as in along(0)")
        if self._primal:
            spectral = (number for number, axis in enumerate(axes) if axis in self._spectral)
            return self._primal.along(*axes).dual_along(*spectral)
        bits, box = [self.bits[axis] for axis in axes], [self.box[axis] for axis in axes]
        plain = type(self)(bits, box, self.order, centered=self.centered)
        layout = self._layout.along(axes)
        if len(axes) == 1 or layout == plain._layout:
            return plain
        return plain._replaced(_layout=layout, _expression=f"{self}.along({_listed(axes)})")

    def _reverses(self, axes: Sequence[int]) -> bool:
        """Return whether `along(*axes)` has its sites in the opposite order from this grid."""
        return len(axes) == 1 and not (self._primal or self)._layout.coarse_first(axes[0])

    def _replaced(self, **fields: Any) -> Self:
        """Return a copy with other values for some fields."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **fields)
        return other

    def _points(self) -> Points:
        """Return the converter between this grid's coordinates and bits."""
        low, high = np.transpose(self.box)
        return Points(self._layout, low, high, self._spectral, self.centered)

    def _axis(self, axis: Any) -> int:
        """Return the one axis that a user named, counted from 0. A one-dimensional grid needs no name."""
        if axis is None and len(self.bits) > 1:
            raise TypeError(f"the grid has {len(self.bits)} axes; name one, as in axis=0")
        return checked_axes([0 if axis is None else axis], len(self.bits))[0]

    def _axes(self, axis: Any) -> tuple[int, ...]:
        """Return the axes that a user named, counted from 0, or all axes for `None`."""
        return tuple(range(len(self.bits)) if axis is None else checked_axes(axis, len(self.bits)))

    def _spectrum_layout(self, axis: Any, source: Any) -> Layout:
        """Return the layout of a user's `source`, or else that of this grid's spectra along `axis`."""
        if source is not None:
            if not isinstance(source, Geometry):
                raise TypeError(
                    f"source must be the Grid that the train lives on; got {type(source).__name__}"
                )
            if source.bits != self.bits:
                raise ValueError(
                    f"source has the bits {source.bits}, but this grid has {self.bits}; call source.ifft"
                )
            return source._layout
        positions = [each for each in self._axes(axis) if each not in self._spectral]
        if 0 < len(positions) < len(self._axes(axis)):
            raise ValueError(
                f"ifft cannot tell the spectrum's grid, as this one has wave numbers only along "
                f"{self._spectral}; pass axis={self._spectral}, or the spectrum's own grid as source"
            )
        return self._layout.reversed(positions)

    def _covered(self, bits: Sequence[int]) -> list[tuple[float, float]]:
        """Return for each axis the interval that the samples of `to_array(bits=)` divide evenly."""
        box = type(self)(bits, (self._primal or self).box).dual_along(*self._spectral).box
        halves = [
            step / 2 * (self.centered and axis not in self._spectral)
            for axis, step in enumerate(self.spacing)
        ]
        return [(low + half, high + half) for (low, high), half in zip(box, halves, strict=True)]

    def _coarser(self, bits: Any) -> tuple[int, ...]:
        """Return a user's `bits` for a coarser grid as one count per axis, or this grid's for `None`."""
        counts = self.bits if bits is None else checked_bits(bits, len(self.bits), least=0)
        if len(counts) != len(self.bits) or np.greater(counts, self.bits).any():
            raise ValueError(f"bits must be one count, or one per axis, of at most {self.bits}; got {bits}")
        return counts


def _listed(axes: Sequence[int]) -> str:
    return ", ".join(map(str, axes))
