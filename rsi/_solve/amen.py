"""One sweep of AMEn, the alternating minimal energy method (Dolgov and Savostyanov, arXiv:1301.6068).

Each core in turn solves the system's Galerkin projection on all the others. It is cut to the rank that it
needs, and then enriched by directions of the residual, among which the next core can choose. Those come
from a random train that is drawn anew for each sweep, so no part of the residual stays hidden.

Every sweep runs from the first site to the last. The way back is a sweep of the mirrored system.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    adjoint,
    backend_of,
    download,
    epsilon,
    namespace,
    reshaped,
)
from rsi._solve.bases import LEAST_ENRICHMENT, Bases, Iterate
from rsi._solve.local import LocalOperator
from rsi._solve.system import System
from rsi._typing import Array, HostArray

# The enrichment as a share of the rank: of a bond that has found its rank, and of one that is still growing.
SETTLED, GROWING = 0.15, 0.5


class Cut(NamedTuple):
    """What one bond may drop, over the solution's squared norm, and the most rank that it may keep."""

    square: float
    energy: float
    max_rank: int


class Sweep(NamedTuple):
    iterate: Iterate  # of the mirrored system
    largest_step: float  # of a local solve, relative to the solution
    unsolved: float  # the most that one may have left out
    is_capped: bool  # whether the limit on the rank forced a cut


def sweep(
    system: System,
    iterate: Iterate,
    cut: Cut,
    is_careful: bool,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Sweep:
    """Return the next iterate, and how it came about. For `is_careful`, see `LocalOperator.solve`."""
    bases, core = Bases(system, iterate.tails[-1], iterate.mode, rng), iterate.cores[0]
    largest_step, unsolved, is_capped = 0.0, 0.0, False
    for site, tail in enumerate(iterate.tails):
        head = bases.interfaces[-1].rounded()
        local = LocalOperator(head.operator, system.operator[site], tail.rounded().operator)
        residual = system.residual(bases.interfaces[-1], site, core, tail)
        mode = bases.mode_core(iterate.mode_tails[site]) if is_careful else None
        core, step, left = corrected(local, core, residual, mode)
        largest_step, unsolved = max(largest_step, step), max(unsolved, left)
        tick()
        if site + 1 == len(system.shape):
            break

        basis, carry, needed = truncated(local, core, cut)
        rank, is_capped = basis.shape[1], is_capped or needed > cut.max_rank
        residuals = system.residual(head, site, reshaped(basis @ carry, *core.shape), iterate.sketches[site])
        share = GROWING if core.shape[2] == rank < cut.max_rank else SETTLED
        factor = bases.append(
            [basis, local.smoothed(residuals, core)], max(LEAST_ENRICHMENT, math.ceil(share * rank))
        )
        following = iterate.cores[site + 1]
        core = reshaped(absorb_left(factor @ carry, following), -1, *following.shape[1:])
    return Sweep(bases.turned(core), largest_step, unsolved, is_capped)


def corrected(
    local: LocalOperator, core: Array, residual: Array, mode: Array | None
) -> tuple[Array, float, float]:
    """Return the core without its `residual`, the relative size of that step, and of what it may lack."""
    norm = namespace(core).linalg.vector_norm
    step, left = local.solve(residual, core, mode)
    size = float(norm(step))
    if not size < epsilon(core) ** -2:  # both sides of the system are near 1, so the projection is singular
        return core, 1.0, 1.0
    core = core + step
    size /= float(norm(core)) or 1
    return core, size, left * size if left < 1 else 1.0


def truncated(local: LocalOperator, core: Array, cut: Cut) -> tuple[Array, Array, int]:
    """Return `core ≈ basis @ carry` with orthonormal columns in `basis`, and the rank that it asked for.

    What is dropped must be small in norm, and in energy too. A jump of 1e-8 between two points of a fine
    grid is nothing in norm, but a basis that forces one makes the next projection far too stiff.
    """
    matrix = reshaped(core, -1, core.shape[2])
    basis, values = backend_of(core).svd(matrix)
    squares = download(values).astype(float) ** 2
    rank = max(1, int(np.count_nonzero(squares > (4 * epsilon(core)) ** 2 * squares[0])))
    carry = adjoint(basis[:, :rank]) @ matrix
    energies = download(local.energies(basis[:, :rank], carry.T))

    def kept(terms: HostArray, share: float) -> int:
        return int(np.count_nonzero(np.cumsum(terms[::-1]) > share * squares.sum()))

    needed = max(1, kept(squares[:rank], cut.square), kept(energies, cut.energy))
    rank = min(needed, cut.max_rank)
    return basis[:, :rank], carry[:rank, :], needed
