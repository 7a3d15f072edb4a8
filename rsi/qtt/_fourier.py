"""The discrete Fourier transform as an operator train (Chen and Lindsey, arXiv:2404.03182).

With input bits σ, most significant first, and output bits τ, least significant first, the kernel is
`exp(-2πi Σ τₖ xₖ)`, where `xₖ = (σₖ + xₖ₊₁) / 2`. The sites left of a bond see those to its right only
through one x in [0, 1), and smoothly, so the bond holds their values at a few Chebyshev nodes.

The kernel is symmetric, so its transpose serves an axis that comes least significant first.
"""

import math
from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from rsi._base.arrays import dtype_like, epsilon, namespace
from rsi._base.scaling import ScaledCores
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._linear import SEED, OperatorCores, Rounded, Terms, compress, compress_exactly
from rsi._train import TensorTrain, scope
from rsi._train.sharing import shares_memory
from rsi._typing import Array, HostArray, Seed
from rsi.qtt import _costs
from rsi.qtt._assembly import unflattened
from rsi.qtt._cache import cached
from rsi.qtt._dense import array_and_noise, rounded_array
from rsi.qtt._layout import Layout

Norm: TypeAlias = Literal["backward", "ortho", "forward"] | None
Axes: TypeAlias = tuple[int, ...]

POWERS = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}  # of 1/N, on the forward transform
# Shares of rtol, which add up in squares: for the kernel's interpolation, for all operators but the last
# together, and for the last rounding. Bonds use about 0.7 of the last share, which leaves room for the rest.
# The kernel's is small, because its error is the same on each call and so adds up linearly in a time loop.
KERNEL_SHARE, STEP_SHARE, LAST_SHARE = 0.01, 0.35, 0.9
# An SVD's error is up to this much above its mean where both x and k are near 0, as for a smooth field.
CORNER_GAIN = 10


@shares_memory
def fourier(
    layout: Layout,
    train: TensorTrain,
    sign: int,
    norm: Norm,
    rtol: float | None,
    max_rank: int | None,
    axes: Axes | None = None,
) -> TensorTrain:
    """Return `np.fft.fftn` of `train` for the sign -1, or `ifftn` for +1, on `layout.reversed(axes)`.

    `axes` is sorted and not empty. `None` stands for all axes.
    """
    if not isinstance(norm, str | None) or norm not in POWERS:
        raise ValueError(f'norm must be "backward", "ortho" or "forward"; got {norm!r}')
    power = POWERS[norm] if sign < 0 else 1 - POWERS[norm]
    with scope(train):
        request = linear_request(train.cores[0], rtol=rtol, max_rank=max_rank)
        cores = ScaledCores(train.cores)
        return deliver_rounded(
            transform(layout, cores, sign, power, request.rtol, request.max_rank, axes), request
        )


def transform(
    layout: Layout,
    train: ScaledCores,
    sign: int,
    power: float,
    rtol: float | None,
    max_rank: int | None = None,
    axes: Axes | None = None,
    rng: Seed = SEED,
    spare_nodes: int = 0,
) -> Rounded:
    """Return `N**-power · Σ exp(sign · 2πi j·k / N) · train[j]`, by whichever route is cheaper.

    `spare_nodes` makes the kernel finer than `rtol` needs, and so gives it other round-off.
    """
    axes = tuple(range(len(layout.bits))) if axes is None else axes
    like, sites = train.cores[0], sum(layout.bits[axis] for axis in axes)
    nodes = node_count(like, KERNEL_SHARE * (rtol or 0.0) / math.sqrt(sites)) + spare_nodes
    operators, ranks = _operators(layout, axes, nodes, sign), [1, *(core.shape[2] for core in train.cores)]
    by_operators = sum(_costs.of_operator(layout.shape, each.ranks, ranks) for each in operators)
    if not spare_nodes and _costs.of_arrays(layout.shape, ranks, like) < by_operators:
        result = _by_arrays(layout, train, sign, rtol, max_rank, axes)
    else:
        result = _by_operators(operators, train, rtol, max_rank, rng)
        result = result._replace(missed=math.hypot(result.missed, math.sqrt(sites) * _kernel_error(nodes)))
    (*cores, last), exponent = result.train
    whole, fraction = divmod(-power * sites, 1)
    return result._replace(train=ScaledCores([*cores, last * 2**fraction], exponent + int(whole)))


def _by_operators(
    operators: list[OperatorCores], train: ScaledCores, rtol: float | None, max_rank: int | None, rng: Seed
) -> Rounded:
    """Return the train after each operator in turn. Being unitary up to a factor, they enlarge no error."""
    earlier = noise = 0.0
    for operator in operators[:-1]:
        step = rtol and STEP_SHARE * rtol / math.sqrt(len(operators) - 1)
        result = compress(Terms.of_product(operator, train), step, None, rng)
        train, noise = result.train, math.hypot(noise, result.noise)
        earlier = math.hypot(earlier, result.dropped, result.missed)
    terms = Terms.of_product(operators[-1], train)
    result = compress(terms, rtol and LAST_SHARE * rtol, max_rank, rng)
    return result._replace(missed=math.hypot(earlier, result.missed), noise=math.hypot(noise, result.noise))


def _by_arrays(
    layout: Layout, train: ScaledCores, sign: int, rtol: float | None, max_rank: int | None, axes: Axes
) -> Rounded:
    """Return the transform, without its factor, by the FFT of the whole array."""
    (array, exponent), noise = array_and_noise(layout, train.cores)
    xp = namespace(array)
    array = xp.astype(array, dtype_like(array, complex=True), copy=False)
    spectrum = xp.fft.fftn(array, axes=axes) if sign < 0 else xp.fft.ifftn(array, axes=axes, norm="forward")
    result = rounded_array(layout.reversed(axes), spectrum, rtol and LAST_SHARE * rtol, max_rank)
    scaled = result.train._replace(exponent=result.train.exponent + exponent + train.exponent)
    return result._replace(train=scaled, noise=noise)


def node_count(like: Array, error: float = 0.0) -> int:
    """Return how many nodes it takes to interpolate the kernel to this error, or else to round-off."""
    most = 11 if epsilon(like) > 1e-10 else 18
    return next((count for count in range(4, most) if _kernel_error(count) <= error), most)


def _kernel_error(nodes: int) -> float:
    """Return a bound on the relative error that interpolation makes at one site."""
    return 4 * (math.pi / 4) ** nodes / math.factorial(nodes)


@cached
def _operators(layout: Layout, axes: tuple[int, ...], nodes: int, sign: int) -> list[OperatorCores]:
    """Return one operator for all axes, or one for each where they share bonds.

    There the ranks would multiply: even rounded, a joint operator took 3 to 9 times as long as two.
    """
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
    return [_rounded(layout.operator(group), _kernel_error(nodes) / CORNER_GAIN) for group in groups]


def _rounded(cores: list[HostArray], tolerance: float) -> OperatorCores:
    """Return the operator at the least ranks with this relative error a bond, unless that is round-off."""
    if tolerance < 100 * np.finfo(float).eps:
        return OperatorCores(cores)
    flat = [core.reshape(len(core), -1, core.shape[3]).astype(complex) for core in cores]
    terms = Terms.of_sum([ScaledCores(flat)])
    return unflattened(*compress_exactly(terms, tolerance * math.sqrt(len(cores)), None).train)


@cache
def _kernel_cores(count: int) -> tuple[HostArray, HostArray]:
    """Return the first core and the one that all other sites share, with axes (left, σ, τ, right)."""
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
