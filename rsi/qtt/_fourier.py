"""The discrete Fourier transform as an operator train (Chen and Lindsey, arXiv:2404.03182).

With input bits σ, most significant first, and output bits τ, least significant first, the kernel is
`exp(-2πi Σ τₖ xₖ)`, where `xₖ = (σₖ + xₖ₊₁) / 2`. The sites left of a bond see those to its right only
through one x in [0, 1), and smoothly, so the bond holds their values at a few Chebyshev nodes.

The kernel is symmetric, so its transpose serves an axis that comes least significant first.
"""

import math
from functools import cache, lru_cache
from typing import Literal, TypeAlias

import numpy as np

from rsi._base.arrays import backend_of, dtype_like, epsilon, upload
from rsi._base.scaling import ScaledCores
from rsi._target import Estimated, Target
from rsi._train import TensorTrain
from rsi._train.operators import quickly_balanced, zipped
from rsi._train.sharing import shares_memory
from rsi._typing import Array, HostArray
from rsi.qtt._layout import Layout

Norm: TypeAlias = Literal["backward", "ortho", "forward"] | None

POWERS = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}  # of 1/N, on the forward transform


@shares_memory
def fourier(
    layout: Layout,
    train: TensorTrain,
    sign: int,
    norm: Norm,
    rtol: float | None,
    max_rank: int | None,
    axes: tuple[int, ...] | None = None,
) -> TensorTrain:
    """Return `np.fft.fftn` of `train` for the sign -1, or `ifftn` for +1, on `layout.reversed(axes)`.

    `axes` is sorted and not empty. `None` stands for all axes.
    """
    if not isinstance(norm, str | None) or norm not in POWERS:
        raise ValueError(f'norm must be "backward", "ortho" or "forward"; got {norm!r}')
    like, power = train.cores[0], POWERS[norm] if sign < 0 else 1 - POWERS[norm]
    with backend_of(like).scope(like, node_count(like) * max(train.ranks)):
        target = Target.of(like, rtol, max_rank)
        result = transformed(layout, quickly_balanced(train.cores), sign, power, target.last / 2, axes=axes)
        return target.delivered(result, orthonormal=True)


def transformed(
    layout: Layout,
    train: ScaledCores,
    sign: int,
    power: float,
    rtol: float,
    *,
    finer: bool = False,
    axes: tuple[int, ...] | None = None,
) -> Estimated:
    """`N**-power · Σ exp(sign · 2πi j·k / N) · train[j]`, with some rank to spare.

    With `finer`, it has one more node and cuts below round-off, at a higher rank.
    """
    axes = tuple(range(len(layout.bits))) if axes is None else axes
    like, sites = train.cores[0], sum(layout.bits[axis] for axis in axes)
    nodes = node_count(like, rtol / math.sqrt(sites)) + finer
    error, dtype = math.sqrt(sites) * _kernel_error(nodes), dtype_like(like, complex=True)
    operators = _operators(layout, axes, nodes, sign)
    for operator in operators:
        cores = [upload(core, like, dtype) for core in operator]
        train, dropped, noise = zipped(
            cores, train, rtol / math.sqrt(len(operators)), (0.25 if finer else 2) * epsilon(like)
        )
        error = math.hypot(error, dropped, noise)
    whole, fraction = divmod(-power * sites, 1)
    cores = [*train.cores[:-1], train.cores[-1] * 2**fraction]
    return Estimated(ScaledCores(cores, train.exponent + int(whole)), error)


def node_count(like: Array, error: float = 0.0) -> int:
    """Enough to interpolate the kernel to this error, or else to round-off."""
    most = 11 if epsilon(like) > 1e-10 else 18
    return next((count for count in range(4, most) if _kernel_error(count) <= error), most)


def _kernel_error(nodes: int) -> float:
    return 4 * (math.pi / 4) ** nodes / math.factorial(nodes)


@lru_cache(maxsize=32)
def _operators(layout: Layout, axes: tuple[int, ...], nodes: int, sign: int) -> list[list[HostArray]]:
    """One for all axes, or one for each where they share bonds, whose ranks would multiply."""
    first, shared = (core.conj() if sign > 0 else core for core in _kernel_cores(nodes))
    factors = {}
    for axis in axes:
        cores = [first, *[shared] * (layout.bits[axis] - 1)]
        cores[-1] = cores[-1][..., :1]  # x ends at the node 0
        if layout.coarse_first(axis):
            factors[axis] = [core.swapaxes(1, 2) for core in cores]
        else:
            factors[axis] = [core.swapaxes(0, 3) for core in reversed(cores)]
    groups = [{axis: factors[axis]} for axis in factors] if layout.axes_overlap() else [factors]
    return [layout.operator(group) for group in groups]


@cache
def _kernel_cores(count: int) -> tuple[HostArray, HostArray]:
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
