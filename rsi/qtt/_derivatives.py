"""Apply finite differences to a train, and warn only where the result is in doubt."""

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.warnings import warn, withheld_warnings
from rsi._calls.projecting import apply_prepared
from rsi._train import TensorTrain, scope, trusted
from rsi._train.sharing import shares_memory
from rsi.qtt._differences import Boundaries, Scheme, differences
from rsi.qtt._geometry import Geometry
from rsi.qtt._jumps import warn_of_jumps
from rsi.qtt._layout import Layout

CANCELLATION = "Differences cancel most of the field's digits: loosen rtol, or use fewer bits"


@shares_memory
def differentiate(
    grid: Geometry,
    train: TensorTrain,
    scheme: Scheme,
    boundaries: Boundaries,
    rtol: float | None,
    max_rank: int | None,
) -> TensorTrain:
    """Return the sum of the differences of `train` along the axes of `boundaries`."""
    operator, stencils = differences(grid, scheme, boundaries)
    with withheld_warnings() as messages:
        result = apply_prepared(operator, 0, train, rtol, max_rank, CANCELLATION)
    if messages and not (_is_zero(result) and _vanishes_on_all_scales(grid, train, scheme.order, boundaries)):
        for message in messages:
            warn(message)
    warn_of_jumps(grid._layout, train, result, stencils)
    return result


def _vanishes_on_all_scales(grid: Geometry, train: TensorTrain, order: int, boundaries: Boundaries) -> bool:
    """Return whether the derivative of `order` is lost in round-off on every coarser grid too.

    On a fine grid round-off swamps the differences of any smooth field. But what stands above the field's own
    round-off shows at some spacing. So a zero at all of them is right, as for the curvature of a line.
    """
    scheme, fewest_bits = Scheme(order, 2, "central"), (order + 1).bit_length()
    while axes := {axis for axis, _ in boundaries if grid.bits[axis] > fewest_bits}:
        grid, train = _halved(grid, train, axes)
        with withheld_warnings():
            result = apply_prepared(differences(grid, scheme, boundaries).operator, 0, train, None, 1)
        if not _is_zero(result):
            return False
    return True


def _halved(grid: Geometry, train: TensorTrain, axes: set[int]) -> tuple[Geometry, TensorTrain]:
    """Return the grid of every second point along `axes`, and the train's values there."""
    finest, cores, sites = {(axis, grid.bits[axis] - 1) for axis in axes}, [], []
    with scope(train):
        for core, site in zip(train.cores, grid._layout.sites, strict=True):
            mask = sum(2**place for place, bit in enumerate(reversed(site)) if bit in finest)
            values = np.flatnonzero(np.arange(core.shape[1]) & mask == 0)
            cores.append(namespace(core).take(core, upload(values, core), axis=1))
            sites.append(tuple(bit for bit in site if bit not in finest))
    bits = tuple(count - (axis in axes) for axis, count in enumerate(grid.bits))
    coarser = grid._replaced(bits=bits, _layout=Layout(bits, tuple(site for site in sites if site)))
    return coarser, trusted(cores)[tuple(slice(None) if site else 0 for site in sites)]


def _is_zero(train: TensorTrain) -> bool:
    return train.log_norm() == -np.inf
