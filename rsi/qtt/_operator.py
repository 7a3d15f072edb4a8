"""The discrete Fourier transform as an operator train (Chen and Lindsey, arXiv:2404.03182).

With input bits σ, most significant first, and output bits τ, least significant first, the kernel is
`exp(-2πi Σ τₖ xₖ)`, where `xₖ = (σₖ + xₖ₊₁) / 2`. The sites left of a bond see those to its right only
through one x in [0, 1), and smoothly, so the bond holds their values at a few Chebyshev nodes.
"""

import math
from functools import cache

import numpy as np

from rsi._base.arrays import absorb_left, adjoint, dtype_like, epsilon, mirrored, namespace, ones, upload
from rsi._base.scaling import ScaledCores, balanced, rescaled
from rsi._train.rounding import Rounded, leading_basis, rounded
from rsi._typing import Array, Cores, HostArray


def node_count(like: Array) -> int:
    """Enough to interpolate the kernel to round-off: the error is about `4 (π/4)**n / n!`."""
    return 11 if epsilon(like) > 1e-10 else 18


@cache
def operator_cores(count: int) -> tuple[HostArray, HostArray]:
    """The first core and the one that all other sites share, with axes (left, σ, τ, right)."""
    nodes = np.sin(np.pi / 2 * np.arange(count) / (count - 1)) ** 2
    x = (np.arange(2)[:, None] + nodes) / 2
    lagrange = np.ones((count, 2, count))
    for row, node in enumerate(nodes):
        for other in np.delete(nodes, row):
            lagrange[row] *= (x - other) / (node - other)
    # The frequencies in x run from 0 to 1. Centring them on 0 saves a quarter of the nodes.
    interpolation = lagrange * np.exp(-1j * np.pi * (x - nodes[:, None, None]))
    phases = np.stack([np.ones_like(x), np.exp(-2j * np.pi * x)], axis=1)
    return phases[None], interpolation[:, :, None, :] * phases


def transformed(cores: Cores, sign: int, power: float, rtol: float, *, finer: bool = False) -> Rounded:
    """`N**-power · Σ exp(sign · 2πi jk / N) · train[j]`, with some rank to spare.

    The operator is applied and truncated site by site, so cores of the product's full rank are never
    formed. That is safe because the sites still to come are close to an isometry. With `finer`, it
    has one more node and cuts below round-off, at a higher rank.
    """
    xp, dtype = namespace(cores[0]), dtype_like(cores[0], complex=True)
    nodes = node_count(cores[0]) + finer
    first, shared = (
        upload(core.conj() if sign > 0 else core, cores[0], dtype) for core in operator_cores(nodes)
    )
    (backwards, exponent), error, noise = rounded(balanced(mirrored(cores)), None, 0.0)
    cores = [xp.astype(core, dtype, copy=False) for core in mirrored(backwards)]  # right-orthogonal

    # The carry holds the train once per node, so its norm is √nodes times the train's.
    budget = max(rtol**2 / (nodes * len(cores)), ((0.25 if finer else 2) * epsilon(first)) ** 2)
    whole, fraction = divmod(-power * len(cores), 1)
    carry, exponent, result = ones((1, 1), first) * 2**fraction, exponent + int(whole), []
    for site, core in enumerate(cores):
        operator = shared if site else first
        operator = operator if site < len(cores) - 1 else operator[..., :1]  # x ends at the node 0
        block = xp.reshape(absorb_left(carry, core), (-1, 2 * operator.shape[0], core.shape[2]))
        block = xp.reshape(operator, (block.shape[1], -1)).T @ block
        block, exponent = rescaled(xp.reshape(block, (2 * block.shape[0], -1)), exponent)
        if site < len(cores) - 1:
            basis, energies = leading_basis(block, None, budget)
            dropped = float(energies[basis.shape[1] :].sum() / (energies.sum() or 1.0))
            error = math.hypot(error, math.sqrt(nodes * dropped))
            block, carry = basis, xp.reshape(adjoint(basis) @ block, (-1, core.shape[2]))
        result.append(xp.reshape(block, (-1, 2, block.shape[1])))
    return Rounded(ScaledCores(mirrored(result), exponent), error, noise + len(cores) * epsilon(first))
