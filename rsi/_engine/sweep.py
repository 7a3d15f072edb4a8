"""The sweep of Recursive Sketched Interpolation. Products, maps, refinement and `cross` all run it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

from rsi._base.arrays import namespace
from rsi._base.scaling import Scaled, ScaledCores
from rsi._typing import Array
from rsi.pivoting import PivotSelector

# A set of heads or tails of multi-indices, in whatever form lets a source give its entries there.
Frame: TypeAlias = Any


class Source(Protocol):
    """The tensor to interpolate, seen through blocks of its unfoldings."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def mirror(self) -> Self:
        """The same tensor with its sites reversed. Its heads are this source's tails."""

    def origin(self) -> Frame:
        """The one empty head, which is also the one empty tail."""

    def extend(self, heads: Frame, site: int) -> Frame:
        """Each head followed by each value of `site`."""

    def take(self, heads: Frame, rows: Array) -> Frame: ...

    def join(self, first: Frame, second: Frame) -> Frame: ...

    def entries(self, heads: Frame, tails: Frame) -> Scaled:
        """The matrix with a row per head and a column per tail."""


class Sweep(NamedTuple):
    train: ScaledCores
    rows: list[Array]  # per bond, the pivots among (previous pivot, site value)
    candidates: list[Frame]  # per bond, the heads they were chosen from, if asked for
    residual: float  # of all the interpolations, on the columns that they saw


def sweep(
    source: Source,
    tails: list[Frame],
    selector: PivotSelector,
    ranks: Sequence[int],
    rtol: float,
    tick: Callable[[], object],
    keep_candidates: bool = False,
) -> Sweep:
    """Interpolate `source` from left to right. `tails` has a frame per bond, and is used up."""
    cores, all_rows, candidates, residual = [], [], [], 0.0
    pivots = source.origin()
    for site, size in enumerate(source.shape[:-1]):
        heads = source.extend(pivots, site)  # F = L @ core
        matrix, _ = source.entries(heads, tails.pop(0))  # M = func(F₁ @ H₁, F₂ @ H₂, …)
        rows, core, left_over = selector.select(matrix, ranks[site + 1], rtol)  # M ≈ X @ M[rows]
        pivots = source.take(heads, rows)  # L = F[rows]

        cores.append(namespace(core).reshape(core, (-1, size, core.shape[1])))
        all_rows.append(rows)
        candidates.append(heads if keep_candidates else None)
        residual = math.hypot(residual, left_over)
        tick()

    skeleton, exponent = source.entries(source.extend(pivots, len(cores)), source.origin())
    cores.append(namespace(skeleton).reshape(skeleton[:, :1], (-1, source.shape[-1], 1)))
    tick()
    return Sweep(ScaledCores(cores, exponent), all_rows, candidates, residual)
