"""`Grid`, whose methods check their arguments and leave the work to the modules beside this one."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack, overload

from rsi._base.arrays import download
from rsi._calls.projecting import apply_prepared
from rsi._engine import Refine
from rsi._report import Report
from rsi._train import TensorTrain
from rsi._typing import Array, Seed
from rsi.qtt import _dense
from rsi.qtt._convolution import convolve_trains
from rsi.qtt._derivatives import differentiate
from rsi.qtt._differences import (
    Side,
    checked_boundaries,
    checked_scheme,
    shift_operator,
)
from rsi.qtt._einsum import contract
from rsi.qtt._fourier import Norm, fourier
from rsi.qtt._function import Keywords, sampled
from rsi.qtt._geometry import Geometry
from rsi.qtt._layout import Layout
from rsi.qtt._marginals import backwards, flipped, integrated, repeated
from rsi.qtt._operators import Operators
from rsi.qtt._plot import drawn
from rsi.qtt._poisson import solve_poisson
from rsi.qtt._resample import Method, resample
from rsi.qtt._stencils import Boundary

PLOT_BITS = {1: 12, 2: 9}  # per axis, by the number of axes: about as many points as a screen shows


class Grid(Geometry):
    """A uniform grid on a box, which knows the site of each bit of each axis.

    An axis has the points `low + (high - low) * i / 2**bits` for `0 <= i < 2**bits`. The trains that
    it makes remember which site holds which bit, and one of another layout gives a `LayoutWarning`.

    `rtol` and `max_rank` are those of `rsi.hadamard`. Results stay in the library, on the device and in the
    precision of the inputs.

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
    centered
        Whether the points lie half a spacing higher, at the centres of the cells. The mirrors of
        `boundary="dirichlet"` and `"reflect"` then stand on the edges of the box.

    Examples
    --------
    >>> grid = Grid(bits=(20, 20), box=(0, 2), order="mirrored")
    >>> field = grid.coordinate(0) * grid.coordinate(1)
    >>> grid.to_array(field, bits=1).round(9) + 0
    array([[0., 0.],
           [0., 1.]])
    """

    @property
    def operators(self) -> Operators:
        """The grid's linear maps as `rsi.Operator`s, as in `grid.operators.laplacian()`."""
        return Operators(self)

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
        """Return a double-precision NumPy train of a function's values, without forming the grid.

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
        result = sampled(
            self._points(), func, start, max_sweeps, max_evaluations,
            rtol=rtol, max_rank=max_rank, rng=rng, progress=progress, return_report=return_report,
        )  # fmt: skip
        return self._layout.marked(result)

    def from_array(
        self, array: Array, *, rtol: float | None = None, max_rank: int | None = None
    ) -> TensorTrain:
        """Return the train of an array with `2**bits` entries per axis, as `TensorTrain.from_dense` does."""
        return _dense.compress(self._layout, _dense.checked_dense(array), rtol, max_rank)

    def to_array(
        self, train: Any, bits: int | Sequence[int] | None = None, *, max_bytes: float | None = None
    ) -> Array:
        """Return the values on this grid, or on the coarser one with `bits`, at the cost of those alone.

        A coarser grid has every second, fourth, … point. Along an axis of wave numbers it has the lowest.
        """
        train, bits = self._layout.checked(train), self._coarser(bits)
        return _dense.expanded(self._layout, train, bits, self._spectral, max_bytes)

    def evaluate(self, train: Any, points: Any) -> Array:
        """Return the values at the grid points nearest to `points`, which have shape `(..., axes)`.

        On a grid of one axis, `points` may also be plain numbers.
        """
        train, grid = self._layout.checked(train), self._points()
        fractions = grid.checked_fractions(points, "points")
        indices = self._layout.indices(grid.digits(fractions.reshape(-1, len(self.bits))))
        return train.evaluate(indices.reshape(*fractions.shape[:-1], train.ndim))

    def coordinate(self, axis: int | None = None) -> TensorTrain:
        """Return the coordinate along `axis`, as a double-precision NumPy train of rank 2, or 3 on a dual."""
        return self._layout.marked(self._points().coordinate(self._axis(axis)))

    def integrate(self, train: Any, axis: int | Sequence[int] | None = None) -> Any:
        """Return the sum along one axis or several, times their spacings. It is exact.

        The result is a train on `along(*others)`, or a number if no axis is left, as by default.
        """
        train, axes = self._layout.checked(train), self._axes(axis)
        widths = {each: self.box[each][1] - self.box[each][0] for each in axes}
        result = integrated(self._layout, train, widths)
        others = [each for each in range(len(self.bits)) if each not in axes]
        if not others:
            return result
        return self.along(*others)._layout.marked(backwards(result) if self._reverses(others) else result)

    def broadcast(self, train: Any, axis: int | Sequence[int]) -> TensorTrain:
        """Return a train of `along(*axis)` as one on this grid, constant along the other axes."""
        axes = self._axes(axis)
        train = self.along(*axes)._layout.checked(train, grid=f"along({', '.join(map(str, axes))})")
        return repeated(self._layout, backwards(train) if self._reverses(axes) else train, axes)

    def flip(self, train: Any, axis: int | Sequence[int] | None = None) -> TensorTrain:
        """Return the train reversed along one axis or several, by default all, as by `np.flip`."""
        return flipped(self._layout, self._layout.checked(train), self._axes(axis))

    def resample(
        self,
        train: Any,
        source: "Grid",
        method: Method = "linear",
        *,
        boundary: Boundary | Sequence[Boundary] = "periodic",
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return a train of `source` as one on this grid, which has the same box but any order and bits.

        Parameters
        ----------
        method
            `"linear"` and `"cubic"` evaluate the polynomial through the 2 or 4 nearest points of `source`, so
            they do not smooth a field that loses bits. `"fourier"` keeps the waves that both grids hold, as
            `scipy.signal.resample` does.
        boundary
            What lies beyond the points of `source`, as in `derivative`. `"fourier"` takes `"periodic"`,
            `"reflect"` or `"dirichlet"`.
        """
        return resample(self, train, source, method, boundary, rtol, max_rank)

    def einsum(
        self, subscripts: str, *trains: Any, rtol: float | None = None, max_rank: int | None = None
    ) -> Any:
        """Return `np.einsum` of one or two trains: a train, or a number if the output has no letter.

        The p-th letter of each term is this grid's p-th axis, so a term with fewer letters, the output
        included, lives on `along(0, …)`. Sums have no factor of the spacing.

        Examples
        --------
        >>> grid = Grid((10, 10), order="fused")
        >>> x, y = grid.coordinate(0), grid.coordinate(1)
        >>> float(grid.evaluate(grid.einsum("ij,jk->ik", y, x), (0, 0)).round(2))
        340.83
        """
        return contract(self, subscripts, trains, rtol, max_rank)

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
        return drawn(download(self.to_array(train, bits)), self._covered(bits), self._spectral, axes, style)

    def shift(
        self,
        train: Any,
        steps: int | Sequence[int],
        axis: int | Sequence[int] | None = None,
        *,
        boundary: Boundary | Sequence[Boundary] | None = None,
        periodic: bool | None = None,
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return the train moved as by `np.roll`, so that `result[i] = train[i - steps]`.

        Parameters
        ----------
        steps, axis
            One axis or several, with a number of points for each or for all. A grid of one axis needs
            no `axis`.
        boundary
            What moves into the box, for each axis named or for all: `"periodic"` (the default), `"zero"`,
            `"reflect"` for the mirror image `c b a | a b c`, as in `scipy.ndimage`, or `"dirichlet"` for the
            odd one, `-c -b -a | a b c`.
        periodic
            `False` is short for `boundary="zero"`.
        """
        operator = shift_operator(self, steps, axis, boundary, periodic)
        return self._layout.marked(apply_prepared(operator, 0, self._layout.checked(train), rtol, max_rank))

    def derivative(
        self,
        train: Any,
        axis: int | None = None,
        *,
        order: int = 1,
        accuracy: int | None = None,
        side: Side = "central",
        boundary: Boundary | Sequence[Boundary] | None = None,
        periodic: bool | None = None,
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return the finite difference for a derivative of `order`, with an error of `spacing**accuracy`.

        It is central, with an even `accuracy` that is 2 by default. For upwinding, `side="forward"` reads
        the point itself and those above it, and `"backward"` those below. Their `accuracy` is 1 by default.

        `boundary` and `periodic` are as in `shift`. There is also `boundary="one-sided"`, which uses no
        point outside the box and keeps `accuracy` up to the walls.

        `rtol` refers to the exact difference of the train as it is, whose own error may grow by
        `spacing**-order`. An `AccuracyWarning` says if that error, or a jump, dominates the result.
        """
        boundaries = checked_boundaries(boundary, periodic, [self._axis(axis)])
        scheme, train = checked_scheme(order, accuracy, side), self._layout.checked(train)
        return self._layout.marked(differentiate(self, train, scheme, boundaries, rtol, max_rank))

    def laplacian(
        self,
        train: Any,
        *,
        accuracy: int = 2,
        boundary: Boundary | Sequence[Boundary] = "periodic",
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return the sum of the second derivatives along all axes, which is rounded only once.

        It reads its keywords and warns as `derivative` does. Each axis may have its own `boundary`.
        `"dirichlet"` and `"reflect"` put their walls on the edges of the box only if the grid is `centered`.
        """
        boundaries = checked_boundaries(boundary, None, self._axes(None))
        scheme, train = checked_scheme(2, accuracy), self._layout.checked(train)
        return self._layout.marked(differentiate(self, train, scheme, boundaries, rtol, max_rank))

    def solve_poisson(
        self,
        train: Any,
        *,
        boundary: Boundary | Sequence[Boundary] = "periodic",
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return the u with ∇²u = train, which is real if `train` is.

        `boundary` is `"periodic"`, `"dirichlet"` or `"reflect"`, for each axis or for all, as in `shift`.
        Unless some axis is `"dirichlet"`, the mean of `train` is left out, and that of u is zero.

        It divides the spectrum by −k², so `laplacian` undoes it only to the accuracy of its differences. On a
        large grid the first call may build an operator for that, which makes the later ones faster.
        """
        boundaries, train = checked_boundaries(boundary, None, self._axes(None)), self._layout.checked(train)
        return self._layout.marked(solve_poisson(self, train, boundaries, rtol, max_rank))

    def fft(
        self,
        train: Any,
        axis: int | Sequence[int] | None = None,
        *,
        norm: Norm = "backward",
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return `np.fft.fftn` along one axis or several, by default all, with NumPy's sign and `norm`.

        The spectrum lives on `dual_along(*axis)`, which for all axes is `dual`.
        """
        return self._transform(self._layout, train, axis, -1, norm, rtol, max_rank)

    def ifft(
        self,
        train: Any,
        axis: int | Sequence[int] | None = None,
        *,
        source: "Grid | None" = None,
        norm: Norm = "backward",
        rtol: float | None = None,
        max_rank: int | None = None,
    ) -> TensorTrain:
        """Return `np.fft.ifftn` along one axis or several, by default all.

        The train lives on the grid `source`, and the result on `source.dual_along(*axis)`. By default the
        train is a spectrum as `fft` leaves it, with the bits of those axes reversed. For one that was made on
        this grid itself, as by its `from_function`, pass `source=grid`.
        """
        return self._transform(self._spectrum_layout(axis, source), train, axis, +1, norm, rtol, max_rank)

    def convolve(
        self, a: Any, b: Any, *, rtol: float | None = None, max_rank: int | None = None, rng: Seed = None
    ) -> TensorTrain:
        """Return the circular sum `Σ a[j] · b[i - j]` over all axes, which is real if both inputs are.

        Multiply it by the spacings for an integral. If the terms cancel so far that
        round-off exceeds `rtol`, an `AccuracyWarning` says so.
        """
        a, b = self._layout.checked(a, "a"), self._layout.checked(b, "b")
        return self._layout.marked(convolve_trains(self._layout, a, b, rtol, max_rank, rng))

    def _transform(
        self, layout: Layout, train: Any, axis: Any, sign: int, norm: Norm, rtol: Any, max_rank: Any
    ) -> TensorTrain:
        """Return the transform of a user's `train`, whose bits lie as in `layout`."""
        train, axes = layout.checked(train), tuple(sorted(self._axes(axis)))
        result = fourier(layout, train, sign, norm, rtol, max_rank, axes) if axes else train
        return layout.reversed(axes).marked(result)
