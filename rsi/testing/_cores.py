"""Sparsity, gauges and memory layouts for the cores of generated trains."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rsi._base.arrays import mirrored
from rsi._typing import HostArray

Cores: TypeAlias = list[HostArray]


def thinned(cores: Cores, sparsity: float, rng: np.random.Generator) -> Cores:
    """Return the cores with about the share `sparsity` of their entries set to zero."""
    if not 0 <= sparsity <= 1:
        raise ValueError(f"sparsity is a share of the entries and must be from 0 to 1; got {sparsity!r}")
    result, left = [], 0
    for core in cores:
        kept, (value, right) = rng.random(core.shape) >= sparsity, rng.integers(core.shape[1:])
        kept[left, value, right] = sparsity < 1  # one path, or most long sparse trains would be zero
        result.append(core * kept)
        left = right
    return result


def _left(cores: Cores, rng: np.random.Generator) -> Cores:
    """Return the same train with orthonormal columns in all cores but the last, padded to the old ranks."""
    cores = list(cores)
    for site, core in enumerate(cores[:-1]):
        basis, factor = np.linalg.qr(cores[site].reshape(-1, core.shape[2]))
        spare = core.shape[2] - len(factor)
        cores[site] = np.pad(basis, ((0, 0), (0, spare))).reshape(core.shape)
        cores[site + 1] = np.tensordot(np.pad(factor, ((0, spare), (0, 0))), cores[site + 1], 1)
    return cores


def _skewed(cores: Cores, rng: np.random.Generator) -> Cores:
    """Return the same train with a matrix of condition number 10, and its inverse, on each bond."""
    cores = list(cores)
    for site, core in enumerate(cores[:-1]):
        rank = core.shape[2]
        first, second = np.linalg.qr(rng.standard_normal((2, rank, rank)))[0]
        matrix = first * np.logspace(0, -1, rank) @ second
        cores[site], cores[site + 1] = (
            cores[site] @ matrix,
            np.tensordot(np.linalg.inv(matrix), cores[site + 1], 1),
        )
    return cores


def _lopsided(cores: Cores, rng: np.random.Generator) -> Cores:
    """Return the same train with each bond index scaled by a power of two, and its partner divided by it."""
    cores, limit = list(cores), np.finfo(cores[0].dtype).maxexp // 8
    for site, core in enumerate(cores[:-1]):
        factors = np.exp2(rng.integers(-limit, limit, core.shape[2]))
        cores[site], cores[site + 1] = cores[site] * factors, cores[site + 1] / factors[:, None, None]
    return cores


GAUGES: dict[str, Callable[[Cores, np.random.Generator], Cores]] = {
    "plain": lambda cores, rng: cores,
    "left": _left,
    "right": lambda cores, rng: mirrored(_left(mirrored(cores), rng)),
    "skewed": _skewed,
    "lopsided": _lopsided,
}
# The same core in C order, in Fortran order, and as a view with a negative stride and gaps.
LAYOUTS: list[Callable[[HostArray], HostArray]] = [
    np.ascontiguousarray,
    np.asfortranarray,
    lambda core: np.repeat(core[:, ::-1], 2, axis=1)[:, ::-2],
]
