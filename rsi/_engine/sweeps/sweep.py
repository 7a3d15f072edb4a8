"""The sweep of Recursive Sketched Interpolation. Products, maps, refinement and `cross` all run it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from rsi._base.arrays import namespace, reshaped
from rsi._base.scaling import ScaledCores, rescaled
from rsi._sources.source import Chain, Entries, Frame
from rsi._typing import Array

# A pivot selector with its tolerance. From M (m, k) and a largest rank, it gives the pivot rows (r,),
# the coefficients X (m, r) and the relative residual.
Select: TypeAlias = Callable[[Array, int], tuple[Array, Array, float]]


class Skeleton(NamedTuple):
    """The pivots that a sweep chose and the cores that interpolate from them, with an item per inner bond."""

    cores: list[Array]  # (pivots before, site, pivots); the last core is not among them
    rows: list[Array]  # the pivots, each numbered `previous pivot · site size + site value`
    candidates: list[Frame]  # all the heads that they were chosen from
    residuals: list[float]  # the relative norm that they leave of the bond's matrix
    last: Frame  # the last pivots, each followed by each value of the last site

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
) -> Skeleton:
    """Return the interpolation from the first site to the last, with at most `ranks` pivots at each bond.

    `ranks` includes the two ends. `tails` has a frame per inner bond, the last first, and is used up.
    `tick` is called once per site. The candidates are the next sweep's tails. They take as much memory as
    the inputs, so a sweep that `is_last` keeps none.
    """
    cores, all_rows, candidates, residuals = [], [], [], []
    pivots = chain.origin()
    for site, size in enumerate(chain.shape[:-1]):
        heads = chain.extend(pivots, site)  # F = L @ core
        matrix, _ = entries(heads, tails.pop())  # M = func(F₁ @ H₁, F₂ @ H₂, …)
        rows, core, residual = select(matrix, ranks[site + 1])  # M ≈ X @ M[rows]
        pivots = chain.take(heads, rows)  # L = F[rows]

        cores.append(reshaped(core, -1, size, core.shape[1]))
        all_rows.append(rows)
        candidates.append(None if is_last else heads)
        residuals.append(residual)
        tick()
    tick()
    return Skeleton(cores, all_rows, candidates, residuals, chain.extend(pivots, len(cores)))


def train_of(result: Skeleton, entries: Entries, end: Frame, size: int) -> ScaledCores:
    """Return the sweep's cores as a train, with a last core of true entries.

    `end` is the frame of the one empty tail, and `size` that of the last site.
    """
    skeleton, exponent = rescaled(*entries(result.last, end))
    xp = namespace(skeleton)
    cores = [*result.cores, xp.reshape(xp.asarray(skeleton, copy=True), (-1, size, 1))]
    if len(types := {core.dtype for core in cores}) > 1:  # a function may be complex only in places
        cores = [xp.astype(core, xp.result_type(*types)) for core in cores]
    return ScaledCores(cores, exponent)
