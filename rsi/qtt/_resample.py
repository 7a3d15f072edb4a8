"""Bring a train from one grid to another on the same box.

Axes lose bits first and gain them last, so the order changes where the train is shortest. One axis changes
at a time, by the operators of `_interpolation`.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

from rsi._base.arrays import epsilon, is_complex
from rsi._base.scaling import ScaledCores
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._linear import OperatorCores, Rounded, Terms, compress
from rsi._train import TensorTrain, scope, with_layout
from rsi._train.algebra import real_part
from rsi._train.chaining import chained, narrowed, rounded_last, widened
from rsi._train.reshaping import regrouped
from rsi._train.sharing import shares_memory
from rsi._train.transposing import permuted
from rsi.qtt._differences import checked_boundaries
from rsi.qtt._fourier import transform
from rsi.qtt._geometry import Geometry
from rsi.qtt._interpolation import Change, first_half, mirroring, polynomial_weights, shared_waves
from rsi.qtt._layout import Layout
from rsi.qtt._stencils import IMAGE_SIGNS

Method: TypeAlias = Literal["linear", "cubic", "fourier"]

POINTS = {"linear": 2, "cubic": 4}  # through which the polynomial goes
STEP_SHARE = 0.4  # of rtol, for all steps before the last rounding, which add up in squares


def resample(
    grid: Geometry,
    train: Any,
    source: Any,
    method: Method,
    boundary: Any,
    rtol: float | None,
    max_rank: int | None,
) -> TensorTrain:
    """Return the result of `Grid.resample` for a user's arguments."""
    _check_grids(grid, source)
    if method not in get_args(Method):
        raise ValueError(f'method must be "linear", "cubic" or "fourier"; got {method!r}')
    changes = []
    for axis, name in checked_boundaries(boundary, None, range(len(grid.bits))):
        places = (each.centered * (axis not in each._spectral) / 2 for each in (source, grid))
        change = Change(axis, source.bits[axis], grid.bits[axis], next(places), next(places), name)
        if (change.old_bits, change.old_place) != (change.new_bits, change.new_place):
            _check_boundary(change, method)
            changes.append(change)
    train = source._layout.checked(train, grid="source")
    result = _resampled(train, source._layout, grid._layout, changes, method, rtol, max_rank)
    return with_layout(result, grid._layout.sites)


def _check_grids(grid: Geometry, source: Any) -> None:
    if not isinstance(source, Geometry):
        raise TypeError(f"source must be the Grid on which the train lives; got {type(source).__name__}")
    if len(source.bits) != len(grid.bits):
        raise ValueError(
            f"source has {len(source.bits)} axes but the grid has {len(grid.bits)}; broadcast adds axes, and "
            "integrate takes them away"
        )
    if source._spectral != grid._spectral or any(
        source.bits[axis] != grid.bits[axis] for axis in grid._spectral
    ):
        raise ValueError(
            f"resample cannot change an axis of wave numbers, as from {source} to {grid}; transform the "
            'train back with ifft, and resample that with method="fourier"'
        )
    if source.box != grid.box:
        raise ValueError(
            f"resample needs two grids on one box, but source has the box {source.box} and the grid has "
            f"{grid.box}. A train does not record its box: to stretch it, make source on the grid's box"
        )


def _check_boundary(change: Change, method: Method) -> None:
    if method == "fourier" and change.boundary not in ("periodic", *IMAGE_SIGNS):
        raise ValueError(
            f'method="fourier" takes the boundary "periodic", "reflect" or "dirichlet"; '
            f"got {change.boundary!r}"
        )
    if change.boundary == "one-sided" and POINTS[method] > 2**change.old_bits:
        raise ValueError(
            f'one-sided cubic ends need 4 points, but axis {change.axis} of source has 2; use method="linear"'
        )


@shares_memory
def _resampled(
    train: TensorTrain,
    old: Layout,
    new: Layout,
    changes: Sequence[Change],
    method: Method,
    rtol: float | None,
    max_rank: int | None,
) -> TensorTrain:
    """Return a train of the layout `old` in the layout `new`. In between, each bit has a site of its own."""
    step: Callable[..., Rounded] = (
        _by_spectrum if method == "fourier" else partial(_by_polynomials, POINTS[method])
    )
    growing = [change for change in changes if change.new_bits > change.old_bits]
    with scope(train):
        like = train.cores[0]
        request = linear_request(like, rtol=rtol, max_rank=max_rank)
        share = request.rtol and STEP_SHARE * request.rtol / math.sqrt(1 + len(growing))
        result, bits = regrouped(widened(ScaledCores(train.cores)), [2] * sum(old.bits)), list(old.bits)
        # What these steps keep may be any small part of the train, so they drop nothing but round-off.
        for change in (change for change in changes if change not in growing):
            result = step(_leading(old, bits), change, result, epsilon(like))
            bits[change.axis] = change.new_bits

        places = {bit: site for site, bit in enumerate(_leading(old, bits).chain)}
        order = [places[bit] for bit in _leading(new, bits).chain]
        result = chained(result, permuted(result.train, order, share, request.max_rank))

        for change in growing:
            bits[change.axis] = change.new_bits
            result = step(_leading(new, bits), change, result, share)
        result = result._replace(train=regrouped(result.train, new.shape).train)
        return deliver_rounded(narrowed(rounded_last(result, request.rtol, request.max_rank), like), request)


def _leading(layout: Layout, bits: Sequence[int]) -> Layout:
    """Return the layout of so many leading `bits` of each axis, with a site for each."""
    return Layout(tuple(bits), tuple(((axis, level),) for axis, level in layout.chain if level < bits[axis]))


def _applied(operator: OperatorCores, earlier: Rounded, rtol: float | None) -> Rounded:
    """Return `operator` times an `earlier` result. Neither train has the operator's sites of size 1."""
    train = regrouped(earlier.train, operator.input_shape).train
    result = chained(earlier, compress(Terms.of_product(operator, train), rtol, None))
    return result._replace(train=regrouped(result.train, [2] * operator.shape.count(2)).train)


def _by_polynomials(
    points: int, layout: Layout, change: Change, earlier: Rounded, rtol: float | None
) -> Rounded:
    """Return the values of the polynomials through the nearest `points`. `layout` is the finer of the two."""
    return _applied(polynomial_weights(layout, change, points), earlier, rtol)


def _by_spectrum(layout: Layout, change: Change, earlier: Rounded, rtol: float | None) -> Rounded:
    """Return the values of the waves that both grids hold. `layout` is the finer of the two."""
    axis, is_real, rtol = change.axis, not is_complex(earlier.train.cores[0]), rtol and rtol / math.sqrt(6)

    def with_bits(layout: Layout, count: int) -> Layout:
        return _leading(layout, (*layout.bits[:axis], count, *layout.bits[axis + 1 :]))

    result, sign = earlier, IMAGE_SIGNS.get(change.boundary)
    if sign:  # the box and its mirror image make one period
        layout = _doubled(layout, axis)
        change = change._replace(old_bits=change.old_bits + 1, new_bits=change.new_bits + 1)
        result = _applied(mirroring(with_bits(layout, change.old_bits), axis, sign), result, rtol)
    old, new = with_bits(layout, change.old_bits), with_bits(layout, change.new_bits)
    result = chained(result, transform(old, result.train, -1, 1.0, rtol, axes=(axis,)))
    result = _applied(shared_waves(layout, change), result, rtol)
    result = chained(result, transform(new.reversed([axis]), result.train, +1, 0.0, rtol, axes=(axis,)))
    if sign:
        result = _applied(first_half(new, axis), result, rtol)
    if is_real:
        terms = Terms.of_sum([result.train._replace(cores=real_part(result.train.cores))])
        result = chained(result, compress(terms, rtol, None))
    return result


def _doubled(layout: Layout, axis: int) -> Layout:
    """Return the layout with a new most significant bit of `axis`, beside the old one."""
    chain = [(each, level + (each == axis)) for each, level in layout.chain]
    chain.insert(chain.index((axis, 1)) + (not layout.coarse_first(axis)), (axis, 0))
    bits = tuple(count + (each == axis) for each, count in enumerate(layout.bits))
    return Layout(bits, tuple((bit,) for bit in chain))
