"""The sweep of Recursive Sketched Interpolation. Products, maps, refinement and `cross` all run it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from rsi._base.arrays import namespace
from rsi._base.scaling import ScaledCores, rescaled
from rsi._sources.source import Chain, Entries, Frame
from rsi._typing import Array

# A pivot selector with its tolerance: from a matrix and a largest rank to rows, a matrix and a residual.
Select: TypeAlias = Callable[[Array, int], tuple[Array, Array, float]]


class Sweep(NamedTuple):
    cores: list[Array]  # all but the last
    rows: list[Array]  # per bond, the pivots among (previous pivot, site value)
    candidates: list[Frame]  # per bond, the heads that they were chosen from
    residuals: list[float]  # per bond, on the columns that it saw
    last: Frame  # the heads that are whole indices

    @property
    def ranks(self) -> list[int]:
        return [rows.shape[0] for rows in self.rows]


def sweep(
    chain: Chain,
    entries: Entries,
    tails: list[Frame],
    select: Select,
    ranks: Sequence[int],
    tick: Callable[[], object],
    is_last: bool = False,
) -> Sweep:
    """Interpolate from the first site on. `tails` has a frame per bond, the last first, and is used up.

    The candidates are the next sweep's tails. They take as much memory as the inputs, so a sweep that
    `is_last` keeps none.
    """
    xp, cores, all_rows, candidates, residuals = namespace(chain.like), [], [], [], []
    pivots = chain.origin()
    for site, size in enumerate(chain.shape[:-1]):
        heads = chain.extend(pivots, site)  # F = L @ core
        matrix, _ = entries(heads, tails.pop())  # M = func(F₁ @ H₁, F₂ @ H₂, …)
        rows, core, residual = select(matrix, ranks[site + 1])  # M ≈ X @ M[rows]
        pivots = chain.take(heads, rows)  # L = F[rows]

        cores.append(xp.reshape(core, (-1, size, core.shape[1])))
        all_rows.append(rows)
        candidates.append(None if is_last else heads)
        residuals.append(residual)
        tick()
    tick()
    return Sweep(cores, all_rows, candidates, residuals, chain.extend(pivots, len(cores)))


def train_of(swept: Sweep, entries: Entries, end: Frame, size: int) -> ScaledCores:
    """The last core holds true entries. `end` is the one empty tail, and `size` that of the last site."""
    skeleton, exponent = rescaled(*entries(swept.last, end))
    xp = namespace(skeleton)
    cores = [*swept.cores, xp.reshape(xp.asarray(skeleton, copy=True), (-1, size, 1))]
    if len(types := {core.dtype for core in cores}) > 1:  # a function may be complex only in places
        cores = [xp.astype(core, xp.result_type(*types)) for core in cores]
    return ScaledCores(cores, exponent)
