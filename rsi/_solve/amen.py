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
    mirrored,
    namespace,
    reshaped,
    upload,
)
from rsi._solve.local import LocalOperator
from rsi._solve.system import Interface, System
from rsi._typing import Array, Cores
from rsi.backends._linalg import linalg

LEAST_ENRICHMENT = 6
# The enrichment as a share of the rank: of a bond that has found its rank, and of one that is still growing.
SETTLED, GROWING = 0.15, 0.5
# The cuts' tolerance in the energy norm, over that in the plain norm. The error that this leaves in the plain
# norm is far smaller, by as much as the bases resolve the dual problem (Aubin and Nitsche).
ENERGY_ROOM = 100


class Iterate(NamedTuple):
    """An approximate solution, ready for a sweep: all cores but the first have orthonormal rows."""

    cores: Cores
    tails: list[Interface]  # per site, the system on the cores after it
    sketches: list[Interface]  # the same, but tested with a random train
    unsolved: float = 0.0  # the largest correction that a local solve may have left out, relative to the core
    largest_step: float = 0.0  # the largest that one made
    is_capped: bool = False  # whether the limit on the rank forced a cut


def sweep(
    system: System,
    iterate: Iterate,
    tolerance: float,
    max_rank: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Iterate:
    """Return the next iterate, as one of the mirrored system. The cuts drop about `tolerance` of the norm."""
    xp, bonds = namespace(system.like), len(system.shape) - 1
    done, core = Heads(system, iterate.tails[-1], rng), iterate.cores[0]
    unsolved, largest_step, is_capped = 0.0, 0.0, False
    for site, tail in enumerate(iterate.tails):
        head = done.interfaces[-1].rounded()
        local = LocalOperator(head.operator, system.operator[site], tail.rounded().operator)
        step, left = local.solve(system.residual(done.interfaces[-1], site, core, tail), core)
        if (size := float(xp.linalg.vector_norm(step))) < epsilon(core) ** -2:
            core = core + step
            size /= float(xp.linalg.vector_norm(core)) or 1
        else:  # the projection is singular, since both sides of the system are near size 1
            size = left = 1.0
        unsolved, largest_step = max(unsolved, left * size if left < 1 else 1.0), max(largest_step, size)
        tick()
        if site == bonds:
            break

        basis, carry, needed = cut(local, core, tolerance, bonds, max_rank)
        core, rank = reshaped(basis @ carry, *core.shape), basis.shape[1]
        residuals = system.residual(head, site, core, iterate.sketches[site])
        enriched = xp.concat([basis, local.smoothed(residuals, core)], axis=1)
        basis, factor = linalg(backend_of(core), "qr", enriched)

        is_capped |= needed > max_rank
        share = GROWING if rank == core.shape[2] and rank < max_rank else SETTLED
        done.append(basis, max(LEAST_ENRICHMENT, math.ceil(share * rank)))
        following = iterate.cores[site + 1]
        core = reshaped(absorb_left(factor[:, :rank] @ carry, following), -1, *following.shape[1:])
    return done.turned(core)._replace(unsolved=unsolved, largest_step=largest_step, is_capped=is_capped)


def cut(
    local: LocalOperator, core: Array, tolerance: float, bonds: int, max_rank: int
) -> tuple[Array, Array, int]:
    """Return `core ≈ basis @ carry` with orthonormal columns in `basis`, and the rank that it asked for.

    What is dropped must be small in norm, and in energy too. A jump of 1e-8 between two points of a fine
    grid is nothing in norm, but a basis that forces one makes the next projection far too stiff.
    """
    xp, matrix = namespace(core), reshaped(core, -1, core.shape[2])
    basis, values = backend_of(core).svd(matrix)
    squares = download(values).astype(float) ** 2
    rank = max(1, np.count_nonzero(squares > (4 * epsilon(core)) ** 2 * squares[0]))
    carry = adjoint(basis[:, :rank]) @ matrix
    energies = download(local.energies(basis[:, :rank], carry.T))
    energy = abs(complex(xp.sum(xp.vecdot(matrix, local(core)))))

    def kept(terms: np.ndarray, allowed: float) -> int:
        return int(np.count_nonzero(np.cumsum(terms[::-1]) > allowed / bonds))

    needed = max(
        1,
        kept(squares[:rank], tolerance**2 * squares.sum()),
        kept(energies, (ENERGY_ROOM * tolerance) ** 2 * energy),
    )
    rank = min(needed, max_rank)
    return basis[:, :rank], carry[:rank, :], needed


class Heads:
    """The cores that a pass has left behind, and the interfaces that the way back will need."""

    def __init__(self, system: System, origin: Interface, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self.cores: list[Array] = []
        self.interfaces, self.sketches = [origin], [system.origin()]

    def append(self, basis: Array, width: int) -> None:
        """Add the next site's orthonormal columns. The way back will enrich its bond by up to `width`."""
        system, site = self.system, len(self.cores)
        core = reshaped(basis, -1, system.shape[site], basis.shape[1])
        rows = self.sketches[-1].rhs.shape[0] * system.shape[site]
        random = np.linalg.qr(self.rng.standard_normal((rows, min(width, rows))))[0]
        test = upload(random.reshape(-1, system.shape[site], random.shape[1]), core, core.dtype)
        sketch = system.extended(self.sketches[-1], site, test, core)
        peak = backend_of(core).peak(sketch.operator) or 1  # a random train's overlaps fall along the chain
        self.sketches.append(Interface(sketch.operator / peak, sketch.rhs / peak))
        self.interfaces.append(system.extended(self.interfaces[-1], site, core, core))
        self.cores.append(core)

    def turned(self, last: Array) -> Iterate:
        """Return the train that ends in the core `last`, as an iterate of the mirrored system."""
        return Iterate(mirrored([*self.cores, last]), self.interfaces[::-1], self.sketches[::-1])


def first_iterate(system: System, cores: Cores, is_doubled: bool, rng: np.random.Generator) -> Iterate:
    """Return any train as an iterate of `system`. Its sweeps take `Doubled` residuals if it `is_doubled`."""
    done = Heads(system.mirror, system.origin(is_doubled), rng)
    core, *others = mirrored(cores)
    for following in others:
        basis, carry = linalg(backend_of(core), "qr", reshaped(core, -1, core.shape[2]))
        done.append(basis, LEAST_ENRICHMENT)
        core = reshaped(absorb_left(carry, following), -1, *following.shape[1:])
    return done.turned(core)
