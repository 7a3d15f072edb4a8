"""`Grid`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, Unpack, overload

import numpy as np

from rsi._base.arrays import download
from rsi._engine.report import Report
from rsi._engine.request import Refine
from rsi._linear import operated
from rsi._train import TensorTrain
from rsi._train.reductions import checked_axes
from rsi._typing import Array, Seed
from rsi.qtt import _dense, _stencils
from rsi.qtt._convolution import convolved
from rsi.qtt._fourier import Norm, fourier
from rsi.qtt._function import Keywords, sampled
from rsi.qtt._layout import Layout, Order, checked_bits
from rsi.qtt._plot import drawn
from rsi.qtt._points import Points, checked_box

PLOT_BITS = {1: 12, 2: 9}  # per axis, by the number of axes
CANCELLATION = (
    "Differences cancel most of the field's digits on so fine a grid, or all of a constant's: loosen rtol, "
    "or use fewer bits"
)


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """A uniform grid on a box, which knows the site of each bit of each axis.

    An axis has the points `low + (high - low) * i / 2**bits` for `0 <= i < 2**bits`. The methods take
    and return plain trains, which do not record their grid. `rtol` and `max_rank` are those of
    `rsi.hadamard`. Results stay in the library, on the device and in the precision of the inputs.

    Parameters
    ----------
    bits
        One count for each axis, or one for all that `box` has.
    box
        One pair `(low, high)` for all axes, or one for each.
    order
        `"serial"` is x₁ x₂ … y₁ y₂ …, with 1 the most significant bit. `"interleaved"` is x₁ y₁ x₂ y₂ …,
        and `"fused"` has a site (x₁ y₁) for each scale; an axis that runs out of bits is passed over.
        `"mirrored"` is … x₂ x₁ y₁ y₂ …: serial, with every second axis reversed, but not the last.

    Examples
    --------
    >>> grid = Grid(bits=(20, 20), box=(0, 2), order="mirrored")
    >>> field = grid.coordinate(0) * grid.coordinate(1)
    >>> grid.to_array(field, bits=1).round(9) + 0
    array([[0., 0.],
           [0., 1.]])
    """

    bits: tuple[int, ...]
    """Per axis."""
    box: tuple[tuple[float, float], ...]
    """`(low, high)` per axis."""
    order: Order
    _layout: Layout = field(compare=False)
    _primal: "Grid | None"  # of a dual

    def __init__(self, bits: int | Sequence[int], box: Any = (0.0, 1.0), order: Order = "serial") -> None:
        bits, edges = checked_box(bits, box)
        box = tuple(map(tuple, edges.tolist()))
        vars(self).update(bits=bits, box=box, order=order, _layout=Layout.of(bits, order), _primal=None)

    def __repr__(self) -> str:
        if self._primal:
            return f"{self._primal}.dual"
        return f"Grid(bits={self.bits}, box={self.box}, order={self.order!r})"

    @property
    def shape(self) -> tuple[int, ...]:
        """That of its trains: the size of each site."""
        return self._layout.shape

    @property
    def spacing(self) -> tuple[float, ...]:
        """The distance between neighbours, per axis."""
        return tuple(math.ldexp(high - low, -n) for (low, high), n in zip(self.box, self.bits, strict=True))

    @property
    def dual(self) -> "Grid":
        """The grid of spectra, with the coordinates `2π · np.fft.fftfreq(2**bits, spacing)`.

        Each axis has its bits in the opposite order, as `fft` leaves them. Its own dual is this grid.
        """
        if self._primal:
            return self._primal
        if min(self.spacing) < 1e-300:
            raise ValueError("the wave numbers of this grid are beyond a float's range; use fewer bits")
        dual = object.__new__(Grid)
        box = tuple((-math.pi / step, math.pi / step) for step in self.spacing)
        vars(dual).update(vars(self), box=box, _layout=self._layout.reversed(), _primal=self)
        return dual

    @overload
    def from_function(
        self, func: Callable[..., Any], *, return_report: Literal[False] = False, **keywords: Unpack[Keywords]
    ) -> TensorTrain: ...
    @overload
    def from_function(
        self, func: Callable[..., Any], *, return_report: Literal[True], **keywords: Unpack[Keywords]
    ) -> tuple[TensorTrain, Report]: ...
    def from_function(
        self,
        func: Callable[..., Any],
        *,
        rtol: float | None = None,
        max_rank: int | None = None,
        start: Any = None,
        max_sweeps: int = Refine.max_sweeps,
        max_evaluations: int | None = None,
        rng: Seed = None,
        progress: bool | None = None,
        return_report: bool = False,
    ) -> Any:
        """A double-precision NumPy train of a function's values, without forming the grid.

        The keywords not listed here are those of `rsi.cross`.

        Parameters
        ----------
        func
            Gets one array of coordinates per axis, all of one shape, and returns finite real or
            complex values in that shape.
        start
            Coordinates of shape `(points, axes)`, or plain numbers for one axis. A scan of 16,384
            points looks for peaks. Name a point on each one that could fit between them: a peak that
            is never seen is left out with no warning.
        """
        return sampled(
            self._points(), func, start, max_sweeps, max_evaluations,
            rtol=rtol, max_rank=max_rank, rng=rng, progress=progress, return_report=return_report,
        )  # fmt: skip

    def from_array(
        self, array: Array, *, rtol: float | None = None, max_rank: int | None = None
    ) -> TensorTrain:
        """Compress an array with `2**bits` entries per axis, as `TensorTrain.from_dense` does."""
        return _dense.compressed(self._layout, _dense.checked_dense(array), rtol, max_rank)

    def to_array(
        self, train: Any, bits: int | Sequence[int] | None = None, *, max_bytes: float | None = None
    ) -> Array:
        """The values on this grid, or on the coarser one with `bits`, at the cost of the result alone.

        A coarser grid has every second, fourth, … point, and its dual the lowest wave numbers.
        """
        train, bits = self._layout.checked(train), self._coarser(bits)
        return _dense.expanded(self._layout, train, bits, bool(self._primal), max_bytes)

    def evaluate(self, train: Any, points: Any) -> Array:
        """The values at the grid points nearest to `points`: shape `(..., axes)`, or numbers for one axis."""
        train, grid = self._layout.checked(train), self._points()
        fractions = grid.checked_fractions(points, "points")
        indices = self._layout.indices(grid.digits(fractions.reshape(-1, len(self.bits))))
        return train.evaluate(indices.reshape(*fractions.shape[:-1], train.ndim))

    def coordinate(self, axis: int | None = None) -> TensorTrain:
        """The coordinate along `axis`, as a double-precision NumPy train of rank 2, or 3 on a dual."""
        return self._points().coordinate(self._axis(axis))

    def integrate(self, train: Any) -> Array:
        """The sum of all values, times the volume of a cell."""
        widths = [high - low for low, high in self.box]
        shares = (
            [1 / 2 if level else widths[axis] / 2 for axis, level in site] for site in self._layout.sites
        )
        return self._layout.checked(train).sum([np.full(2 ** len(each), math.prod(each)) for each in shares])

    def plot(
        self, train: Any, axes: Any = None, *, bits: int | Sequence[int] | None = None, **style: Any
    ) -> Any:
        """Draw a curve or an image on Matplotlib `axes`, and return them. Needs the `plot` extra.

        It shows `to_array(train, bits)`, by default at most 4,096 or 512 × 512 points, and the modulus
        of a complex train. `style` goes to Matplotlib's `plot` or `imshow`.
        """
        if len(self.bits) not in PLOT_BITS:
            raise ValueError(f"plot draws one or two axes, not {len(self.bits)}; draw a slice of to_array")
        bits = self._coarser([min(n, PLOT_BITS[len(self.bits)]) for n in self.bits] if bits is None else bits)
        box = Grid(bits, self._primal.box).dual.box if self._primal else self.box
        return drawn(download(self.to_array(train, bits)), box, bool(self._primal), axes, style)

    def shift(
        self,
        train: Any,
        steps: int | Sequence[int],
        axis: int | Sequence[int] | None = None,
        *,
        periodic: bool = True,
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Like `np.roll`: `result[i] = train[i - steps]`. If not `periodic`, zeros move in.

        `axis` may name several axes, with `steps` for each or for all. A grid of one axis needs none.
        """
        axes = [self._axis(axis)] if axis is None else checked_axes(axis, len(self.bits))
        counts = list(steps) if isinstance(steps, Sequence) or np.ndim(steps) else [steps] * len(axes)  # type: ignore[arg-type]
        if len(counts) != len(axes) or not all(isinstance(count, Integral) for count in counts):
            raise TypeError(f"steps must be an integer, or one for each axis named; got {steps!r}")
        weights = {each: {-int(count): 1.0} for each, count in zip(axes, counts, strict=True)}
        return operated(self._stencil(weights, periodic), 0, self._layout.checked(train), rtol, max_rank)

    def derivative(
        self,
        train: Any,
        axis: int | None = None,
        *,
        order: int = 1,
        accuracy: int = 2,
        periodic: bool = True,
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """The central difference for a derivative of `order`, with an error of `spacing**accuracy`.

        If not `periodic`, the field is zero outside the box. `rtol` refers to the exact difference of
        the train as it is, whose own error may grow by `spacing**-order`.
        """
        axis = self._axis(axis)
        low, high = self.box[axis]
        weights, exponent = _stencils.difference(order, accuracy, high - low, self.bits[axis])
        operator = self._stencil({axis: weights}, periodic)
        return operated(operator, exponent, self._layout.checked(train), rtol, max_rank, CANCELLATION)

    def fft(
        self, train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
    ) -> TensorTrain:
        """`np.fft.fftn`, with its sign, scale and `norm`. The spectrum lives on `dual`."""
        return fourier(self._layout, self._layout.checked(train), -1, norm, rtol, max_rank)

    def ifft(
        self, train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
    ) -> TensorTrain:
        """`np.fft.ifftn`: from a spectrum to its field, whether it is called on a grid or on its dual."""
        layout = (self._primal or self)._layout.reversed()
        return fourier(layout, layout.checked(train), +1, norm, rtol, max_rank)

    def convolve(
        self, a: Any, b: Any, *, rtol: float | None = None, max_rank: int | None = None, rng: Seed = None
    ) -> TensorTrain:
        """The circular sum `Σ a[j] · b[i - j]` over all axes, which is real if both inputs are.

        Multiply it by the spacings for an integral. If the terms cancel so far that
        round-off exceeds `rtol`, an `AccuracyWarning` says so.
        """
        a, b = self._layout.checked(a, "a"), self._layout.checked(b, "b")
        return convolved(self._layout, a, b, rtol, max_rank, rng)

    def _points(self) -> Points:
        low, high = np.transpose(self.box)
        return Points(self._layout, low, high, bool(self._primal))

    def _stencil(self, weights: dict[int, dict[int, float]], periodic: bool) -> list[Array]:
        signed = bool(self._primal)
        return self._layout.operator(
            {
                axis: _stencils.stencil(each, self.bits[axis], periodic, signed)
                for axis, each in weights.items()
            }
        )

    def _axis(self, axis: Any) -> int:
        if axis is None and len(self.bits) > 1:
            raise TypeError(f"the grid has {len(self.bits)} axes; name one, as in axis=0")
        return checked_axes([0 if axis is None else axis], len(self.bits))[0]

    def _coarser(self, bits: Any) -> tuple[int, ...]:
        counts = self.bits if bits is None else checked_bits(bits, len(self.bits), least=0)
        if len(counts) != len(self.bits) or np.greater(counts, self.bits).any():
            raise ValueError(f"bits must be one count, or one per axis, of at most {self.bits}; got {bits}")
        return counts
