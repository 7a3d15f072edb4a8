"""Apply shifts and finite differences to a train."""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np

from rsi._calls.projecting import apply_prepared
from rsi._train import TensorTrain
from rsi.qtt._geometry import Geometry
from rsi.qtt._jumps import warn_of_jumps
from rsi.qtt._stencils import Boundary, Stencil, composition, difference, total

CANCELLATION = (
    "Differences cancel most of the field's digits on so fine a grid, or all of a constant's: loosen rtol, "
    "or use fewer bits"
)


def shifted(
    grid: Geometry,
    train: TensorTrain,
    steps: Any,
    boundaries: dict[int, Boundary],
    rtol: float | None,
    max_rank: int | None,
) -> TensorTrain:
    """Return `train` moved by a user's `steps` along the axes that are the keys of `boundaries`."""
    counts = list(steps) if isinstance(steps, Sequence) or np.ndim(steps) else [steps] * len(boundaries)
    if len(counts) != len(boundaries) or not all(isinstance(count, Integral) for count in counts):
        raise TypeError(f"steps must be an integer, or one for each axis named; got {steps!r}")
    if "one-sided" in boundaries.values():
        raise ValueError('"one-sided" is for derivatives; a shift takes "periodic", "zero" or "reflect"')
    stencils = tuple(
        Stencil(axis, ((-int(count), 1.0),), boundary, axis in grid._spectral)
        for (axis, boundary), count in zip(boundaries.items(), counts, strict=True)
    )
    return apply_prepared(composition(grid._layout, stencils), 0, train, rtol, max_rank)


def differentiated(
    grid: Geometry,
    train: TensorTrain,
    order: int,
    accuracy: int,
    boundaries: dict[int, Boundary],
    rtol: float | None,
    max_rank: int | None,
) -> TensorTrain:
    """Return the sum of the derivatives of `order` along the axes that are the keys of `boundaries`."""
    # 1 / spacing**order may be beyond a float's range, so its power of two is kept as an integer.
    mantissas, exponents = {}, {}
    for axis in boundaries:
        mantissa, power = math.frexp(grid.box[axis][1] - grid.box[axis][0])
        mantissas[axis], exponents[axis] = mantissa**-order, (grid.bits[axis] - power) * order
    exponent = max(exponents.values())
    scales = {axis: math.ldexp(mantissas[axis], exponents[axis] - exponent) for axis in boundaries}
    stencils = tuple(
        difference(axis, grid.bits[axis], order, accuracy, boundary, axis in grid._spectral, scales[axis])
        for axis, boundary in boundaries.items()
    )
    result = apply_prepared(total(grid._layout, stencils), exponent, train, rtol, max_rank, CANCELLATION)
    warn_of_jumps(grid._layout, train, result, stencils)
    return result
