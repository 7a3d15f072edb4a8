"""What a pass over the sites leaves behind: orthonormal cores, and the system projected on them."""

from typing import NamedTuple

import numpy as np

from rsi._base.arrays import absorb_left, backend_of, mirrored, namespace, ones, reshaped, upload
from rsi._solve.system import Interface, System
from rsi._typing import Array, Cores
from rsi.backends._linalg import linalg

LEAST_ENRICHMENT = 3  # besides the weakest mode


class Iterate(NamedTuple):
    """An approximate solution, ready for a sweep: all cores but the first have orthonormal rows."""

    cores: Cores
    tails: list[Interface]  # per site, the system on the cores after it
    sketches: list[Interface]  # the same, but tested with a random train
    mode: Cores  # the train that the operator shrinks most
    mode_tails: list[Array]  # per site, the coordinates of its tails in the cores after it


class Bases:
    """The cores of the sites so far, and the interfaces that the way back will need.

    They always span the weakest `mode`. An error along it leaves the least trace in the residual, so
    enrichment would find it last, and a projection that held it only nearly would be far too stiff there.
    """

    def __init__(self, system: System, origin: Interface, mode: Cores, rng: np.random.Generator) -> None:
        self.system, self.mode, self.rng = system, mode, rng
        self.cores: list[Array] = []
        self.interfaces, self.sketches = [origin], [system.origin()]
        self.mode_heads = [ones((1, 1), system.like)]  # their coordinates in the cores so far

    def append(self, blocks: list[Array], width: int) -> Array:
        """Add a core that spans the columns of all `blocks`, and return the first block's coordinates in it.

        The way back will enrich its bond by up to `width` directions.
        """
        system, site = self.system, len(self.cores)
        mode = absorb_left(self.mode_heads[-1], self.mode[site])
        basis, factor = linalg(backend_of(mode), "qr", namespace(mode).concat([*blocks, mode], axis=1))
        self.mode_heads.append(factor[:, -mode.shape[1] :])
        self.cores.append(core := reshaped(basis, -1, system.shape[site], basis.shape[1]))
        self.interfaces.append(system.extended(self.interfaces[-1], site, core, core))

        rows = self.sketches[-1].rhs.shape[0] * system.shape[site]
        random = np.linalg.qr(self.rng.standard_normal((rows, min(width, rows))))[0]
        test = upload(random.reshape(-1, system.shape[site], random.shape[1]), core, core.dtype)
        sketch = system.extended(self.sketches[-1], site, test, core)
        peak = backend_of(core).peak(sketch.operator) or 1  # a random train's overlaps fall along the chain
        self.sketches.append(Interface(sketch.operator / peak, sketch.rhs / peak))
        return factor[:, : blocks[0].shape[1]]

    def mode_core(self, tail: Array) -> Array:
        """Return the mode's core at the next site, given the coordinates of its `tail`."""
        return absorb_left(self.mode_heads[-1], self.mode[len(self.cores)]) @ tail.T

    def turned(self, last: Array) -> Iterate:
        """Return the train that ends in the core `last`, as an iterate of the mirrored system."""
        cores, mode = mirrored([*self.cores, last]), mirrored(self.mode)
        return Iterate(cores, self.interfaces[::-1], self.sketches[::-1], mode, self.mode_heads[::-1])


def first_iterate(
    system: System, cores: Cores, mode: Cores, is_doubled: bool, rng: np.random.Generator
) -> Iterate:
    """Return any train as an iterate of `system`. Its sweeps take `Doubled` residuals if it `is_doubled`."""
    bases = Bases(system.mirror, system.origin(is_doubled), mirrored(mode), rng)
    core, *others = mirrored(cores)
    for following in others:
        carry = bases.append([reshaped(core, -1, core.shape[2])], LEAST_ENRICHMENT)
        core = reshaped(absorb_left(carry, following), -1, *following.shape[1:])
    return bases.turned(core)
