"""`grid.operators`, whose methods return operators where those of `Grid` apply them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsi._base.accuracy import resolved_accuracy
from rsi._base.arrays import download
from rsi._base.checks import checked_rtol
from rsi._base.scaling import ScaledCores
from rsi._base.warnings import warn_of_miss
from rsi._linear import OperatorCores
from rsi._report.request import default_rtol
from rsi._train import Operator, scope, trusted_operator
from rsi._train.scalars import is_number
from rsi.qtt._coefficient import flux_operator
from rsi.qtt._convolution import circulant
from rsi.qtt._differences import Side, checked_boundaries, checked_scheme, differences, shift_operator
from rsi.qtt._geometry import Geometry
from rsi.qtt._multipliers import BEYOND_REACH, convolution, multiplier
from rsi.qtt._stencils import Boundary


@dataclass(frozen=True)
class Operators:
    """The linear maps of a grid, as `rsi.Operator`s.

    All are in NumPy and in double precision, and so act on trains of any library. Only `multiplier` is
    rounded unasked. Unlike `Grid.derivative`, an operator does not warn of jumps in its result.

    Examples
    --------
    >>> from rsi.qtt import Grid
    >>> Grid(2, box=(0, 4), centered=True).operators.laplacian(boundary="dirichlet").to_dense() + 0
    array([[-3.,  1.,  0.,  0.],
           [ 1., -2.,  1.,  0.],
           [ 0.,  1., -2.,  1.],
           [ 0.,  0.,  1., -3.]])
    """

    _grid: Geometry

    def __repr__(self) -> str:
        return f"{self._grid}.operators"

    def shift(
        self,
        steps: int | Sequence[int],
        axis: int | Sequence[int] | None = None,
        *,
        boundary: Boundary | Sequence[Boundary] | None = None,
        periodic: bool | None = None,
    ) -> Operator:
        """Return the operator of `Grid.shift`."""
        return self._operator(shift_operator(self._grid, steps, axis, boundary, periodic))

    def derivative(
        self,
        axis: int | None = None,
        *,
        order: int = 1,
        accuracy: int | None = None,
        side: Side = "central",
        boundary: Boundary | Sequence[Boundary] | None = None,
        periodic: bool | None = None,
    ) -> Operator:
        """Return the operator of `Grid.derivative`."""
        boundaries = checked_boundaries(boundary, periodic, [self._grid._axis(axis)])
        scheme = checked_scheme(order, accuracy, side)
        return self._operator(differences(self._grid, scheme, boundaries).operator)

    def laplacian(
        self,
        *,
        coefficient: Any = None,
        accuracy: int = 2,
        boundary: Boundary | Sequence[Boundary] = "periodic",
    ) -> Operator:
        """Return the operator of `Grid.laplacian`, or with a `coefficient` k the symmetric one of ∇·(k∇u).

        `"dirichlet"` and `"reflect"` put their walls on the edges of the box only if the grid is `centered`.

        k is a train on the grid. A face between two cells has their mean, and one on a wall has its own
        cell's value. With k, `accuracy` must be 2 and no boundary may be `"one-sided"`.
        """
        boundaries = checked_boundaries(boundary, None, self._grid._axes(None))
        scheme = checked_scheme(2, accuracy)
        if coefficient is None:
            return self._operator(differences(self._grid, scheme, boundaries).operator)
        if scheme.accuracy != 2:
            raise ValueError(f"with a coefficient the accuracy is 2; got {accuracy}")
        if is_number(coefficient):
            raise TypeError(
                "coefficient must be a train; for a constant c, write c * grid.operators.laplacian()"
            )
        return self._operator(
            flux_operator(self._grid, self._on_host(coefficient, "coefficient"), boundaries)
        )

    def multiplier(self, func: Callable[..., Any], *, rtol: float | None = None) -> Operator:
        """Return the operator that multiplies each wave by `func(kx, ky, …)`, with no transform at each use.

        Parameters
        ----------
        func
            Must be finite at k = 0 too. Beyond 2²⁰ points it is sampled as by `grid.dual.from_function`,
            which may miss a narrow feature far from k = 0.
        rtol
            The error, relative to the largest factor. It is 1e-10 by default, and follows `rsi.accuracy`.

        Returns
        -------
        Operator
            Real if `func(-k)` is the conjugate of `func(k)`. An axis's shortest wave, k = -π / spacing, is
            its own opposite: an odd function such as `1j * kx` gives a real operator only if it is 0 there.
        """
        rtol = resolved_accuracy(rtol, None)[0]
        rtol = default_rtol(np.ones(())) if rtol is None else checked_rtol(rtol, allow_zero=False)
        return self._approximate(*multiplier(self._grid.dual._points(), func, rtol), rtol)

    def convolution(self, kernel: Any, *, rtol: float | None = None) -> Operator:
        """Return the operator of `Grid.convolve` with the train `kernel`, which is real if that is.

        It is exact unless it is given an `rtol`, which refers to the largest factor of any wave.
        """
        layout, kernel = self._grid._layout, self._on_host(kernel, "kernel")
        if rtol is None:
            return self._operator(circulant(layout, kernel))
        rtol = checked_rtol(rtol, allow_zero=False)
        return self._approximate(*convolution(layout, kernel, rtol), rtol)

    def _on_host(self, value: Any, name: str) -> ScaledCores:
        """Return a user's train in NumPy and in double precision."""
        with scope(train := self._grid._layout.checked(value, name)):
            cores = list(map(download, train.cores))
        return ScaledCores([core.astype(np.promote_types(core.dtype, float)) for core in cores])

    def _approximate(self, cores: OperatorCores, error: float, rtol: float) -> Operator:
        if error > rtol:
            warn_of_miss(rtol, error, BEYOND_REACH)
        return self._operator(cores)

    def _operator(self, cores: OperatorCores) -> Operator:
        return trusted_operator(cores, layout=self._grid._layout.sites)
