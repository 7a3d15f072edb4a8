"""The operator of ∇·(k∇u), as a sum over the faces between cells.

The face between the cells f and f + 1 adds the mean of their k, times [[-1, 1], [1, -1]]. That is linear in u
and in k, so it is an operator with two inputs, of which k is then put in. The four entries of a face are
worked out alike and never added to another face's. So its rows sum to zero in spite of round-off, which on
a fine grid would otherwise outweigh the least eigenvalues.
"""

from itertools import product

import numpy as np

from rsi._base.arrays import absorb_left
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores
from rsi._typing import Cores, HostArray
from rsi.qtt._assembly import contracted, merged, summed
from rsi.qtt._differences import Boundaries, inverse_spacings
from rsi.qtt._geometry import Geometry
from rsi.qtt._layout import identity
from rsi.qtt._stencils import IMAGE_SIGNS, Boundary

# The terms of a face: whether the output, u and k are each taken in its lower cell (0) or its upper one (1).
TERMS = list(product((0, 1), repeat=3))


def flux_operator(grid: Geometry, coefficient: ScaledCores, boundaries: Boundaries) -> OperatorCores:
    """Return the symmetric operator of ∇·(k∇u), for the NumPy train `coefficient` of k."""
    if any(name == "one-sided" for _, name in boundaries):
        raise ValueError('"one-sided" ends are not symmetric; with a coefficient, take any other boundary')
    scales, exponent = inverse_spacings(grid, [axis for axis, _ in boundaries], 2)
    faces = {
        axis: _faces(grid.bits[axis], name, axis in grid._spectral, scale)
        for (axis, name), scale in zip(boundaries, scales, strict=True)
    }
    coefficient = coefficient._replace(exponent=coefficient.exponent + exponent)
    return merged(merged(contracted(summed(grid._layout, faces), coefficient), _narrowed))


def _faces(bits: int, boundary: Boundary, signed: bool, scale: float) -> list[HostArray]:
    """Return a core `(coarser bond, out, u, k, finer bond)` for each bit, the most significant first.

    While the finer bits of f are all ones, f + 1 carries, and each term has a state. Then all are in 0.
    """
    core = np.zeros((9, 2, 2, 2, 9))
    core[:1, ..., :1] = identity(2, 3)
    for state, (out, u, k) in enumerate(TERMS, 1):
        core[0, out, u, k, state] = core[state, 1 - out, 1 - u, 1 - k, state] = 1
    # A carry out of the top bit is the face from the last cell to the first. Where that is a wall, each of
    # the two cells has the flux k · (u beyond - u) to itself.
    wall = 2 * (1 - IMAGE_SIGNS.get(boundary, 0))
    top = [1, *(1 if boundary == "periodic" else wall * (out == u == k) for out, u, k in TERMS)]
    cores = [np.tensordot(top, core, 1)[None], *[core] * (bits - 1)]
    cores[-1] = (
        cores[-1] @ np.array([0, *(scale * (-0.5 if out == u else 0.5) for out, u, _ in TERMS)])[:, None]
    )
    if signed:
        cores[0] = np.flip(cores[0], (1, 2, 3))
    return cores


def _narrowed(cores: Cores) -> list[HostArray]:
    """Return the same train, with fewer bond states where many are nonzero at only one entry of their site.

    A carry passes only through bits that are all ones or all zeros. There k has one value for each state of
    its own bond, so the states of a term outnumber the rows that they use. Those rows then become the states,
    and the values move on to the next core. Nothing is dropped.
    """
    result, carry = [], np.ones((1, 1))
    for core in cores[:-1]:
        block = absorb_left(carry, core)
        used, stays, rows = block != 0, np.ones(block.shape[1], bool), np.zeros(len(block), bool)
        entries = np.arange(len(block)) % core.shape[1]  # each row's value of (out, in)
        for entry in range(core.shape[1]):
            within = stays & ~used[entries != entry].any(axis=0)
            if np.count_nonzero(within) > np.count_nonzero(support := used[:, within].any(axis=1)):
                stays, rows = stays & ~within, rows | support
        rows[0] |= not (rows.any() or stays.any())  # a zero operator still needs a bond
        states = np.hstack([block[:, stays], np.arange(len(block))[:, None] == np.flatnonzero(rows)])
        carry = np.vstack([np.eye(len(stays))[stays], block[rows] * ~stays])
        result.append(states.reshape(-1, core.shape[1], len(carry)))
    return [*result, absorb_left(carry, cores[-1]).reshape(len(carry), -1, 1)]
