"""Exact linear algebra on lists of cores."""

import math

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    absorb_right,
    adjoint,
    backend_of,
    download,
    mirrored,
    namespace,
    ones,
    reshaped,
    upload,
)
from rsi._base.gauge import in_step
from rsi._base.scaling import Scaled, ScaledCores, ldexp, rescaled
from rsi._steps import balanced, in_range, needs_no_gauge, steps_for, steps_scope
from rsi._typing import Array, Cores


def in_one_type(*trains: Cores) -> list[list[Array]]:
    """Return the cores of all trains in the one type that holds them all."""
    xp = namespace(trains[0][0])
    dtype = xp.result_type(*{core.dtype for cores in trains for core in cores})
    return [[xp.astype(core, dtype, copy=False) for core in cores] for cores in trains]


def ones_like(cores: Cores) -> list[Array]:
    return [ones((1, core.shape[1], 1), core) for core in cores]


def added(first: Cores, second: Cores) -> list[Array]:
    """Return the cores of the exact sum, whose ranks are the sums of the two trains' ranks."""
    first, second = in_one_type(first, second)
    xp = namespace(first[0])
    if len(first) == 1:
        return [first[0] + second[0]]
    inner = map(_block_diagonal, first[1:-1], second[1:-1])
    return [xp.concat([first[0], second[0]], axis=2), *inner, xp.concat([first[-1], second[-1]], axis=0)]


def _block_diagonal(a: Array, b: Array) -> Array:
    """Return the core of a sum: `a` and `b` on the diagonal of the two bond axes."""
    xp, (left, size, right) = namespace(a), a.shape
    if isinstance(a, np.ndarray):  # other libraries may not allow assignment, but here it spares two copies
        core = np.zeros((left + b.shape[0], size, right + b.shape[2]), a.dtype)
        core[:left, :, :right], core[left:, :, right:] = a, b
        return core
    upper = xp.concat([a, 0 * ones((left, size, b.shape[2]), a)], axis=2)
    return xp.concat([upper, xp.concat([0 * ones((b.shape[0], size, right), a), b], axis=2)], axis=0)


def multiplied(cores: Cores, mantissa: complex, exponent: int) -> list[Array]:
    """Return the train times `mantissa · 2**exponent`, in new arrays."""
    xp = namespace(cores[0])
    dtype = xp.result_type(cores[0].dtype, xp.complex64) if isinstance(mantissa, complex) else cores[0].dtype
    copies, shift = in_range([xp.astype(core, dtype, copy=True) for core in cores], cores[0])
    return ScaledCores([*copies[:-1], copies[-1] * mantissa], exponent + shift).merged()


def kronecker(first: ScaledCores, second: ScaledCores) -> ScaledCores:
    """Return the exact element-wise product, whose ranks are the products of the two trains' ranks."""
    cores, exponent = [], first.exponent + second.exponent
    for a, b in zip(first.cores, second.cores, strict=True):
        core, exponent = rescaled(a[:, None, :, :, None] * b[None, :, :, None, :], exponent)
        cores.append(reshaped(core, a.shape[0] * b.shape[0], a.shape[1], -1))
    return ScaledCores(cores, exponent)


def merge_parallels(cores: Cores) -> list[Array]:
    """Return the same train without the bond states that are zero, or ±2ᵏ times another, from the left.

    Those cost no digit to merge, so equal terms of opposite sign cancel exactly.
    """
    result, carry = [], np.ones((1, 1), np.float32)
    for core in cores[:-1]:
        columns = absorb_left(carry, download(core)).T
        parts = np.ascontiguousarray(columns).view(columns.real.dtype)
        leaders = parts[np.arange(len(parts)), np.abs(parts).argmax(axis=1)]
        scales = np.ldexp(np.sign(leaders), np.frexp(leaders)[1] - 1)
        firsts: dict[bytes, int] = {}  # from a column in units of its scale, to the first that is like it
        live = np.flatnonzero(scales)
        twins = [
            firsts.setdefault((parts[each] / scales[each] + 0).tobytes(), each) for each in live.tolist()
        ]
        kept, places = np.unique(twins or [0], return_inverse=True)
        carry = np.zeros((len(kept), len(columns)), parts.dtype)
        carry[places[: len(live)], live] = scales[live] / scales[twins]
        result.append(columns[kept].T.reshape(-1, core.shape[1], len(kept)))
    result.append(absorb_left(carry, download(cores[-1])).reshape(-1, cores[-1].shape[1], 1))
    return [upload(np.ascontiguousarray(core), cores[0]) for core in result]


def tail_factors(cores: Cores) -> list[Scaled]:
    """Return per bond an `S` such that the sites to its right are `S @ Q`, with orthonormal rows in `Q`.

    This is orthogonalisation without ever forming `Q`. The first is 1 × 1 and gives the norm.
    """
    steps, factors = steps_for(cores[0]), [Scaled(ones((1, 1), cores[0]))]
    with steps_scope(cores[0], max(core.shape[0] for core in cores)):
        for core in reversed(cores):
            block = steps.triangular_factor(absorb_right(core, factors[-1].array).T).T
            factors.append(rescaled(block, factors[-1].exponent))
    return factors[::-1]


def real_part(cores: Cores) -> list[Array]:
    """Return the real part at twice the rank, with each complex number written as a real 2 × 2 matrix."""
    xp, result = namespace(cores[0]), []
    for core in cores:
        real, imag = xp.real(core), xp.imag(core)
        result.append(xp.concat([xp.concat([real, imag], axis=2), xp.concat([-imag, real], axis=2)], axis=0))
    result[0] = result[0][:1, ...]
    result[-1] = result[-1][..., :1]
    return result


def inner(first: Cores, second: Cores) -> Array:
    """Return Σ conj(first) · second."""
    first, second = in_one_type(first, second)

    def advance(frame: Array, a: Array, b: Array) -> Array:
        product = adjoint(reshaped(a, -1, a.shape[2])) @ absorb_left(reshaped(frame, a.shape[0], -1), b)
        return reshaped(product, 1, *product.shape)

    if needs_no_gauge(first) and needs_no_gauge(second):
        frame, exponent = ones((1, 1, 1), first[0]), 0
        for a, b in zip(first, second, strict=True):
            frame, exponent = rescaled(advance(frame, a, b), exponent)
    else:
        _, frame, exponent = in_step([first, second], advance)
    return ldexp(frame, exponent)[0, 0, 0]


def norm(train: ScaledCores) -> Scaled:
    """Return the norm, by orthogonalisation: an inner product would lose half the digits of a difference."""
    cores, shift = balanced(train.cores, by_norm=True)
    factor, exponent = tail_factors(cores)[0]
    return Scaled(namespace(factor).abs(factor)[0, 0], exponent + shift + train.exponent)


def log2_norm(train: ScaledCores) -> float:
    size, exponent = norm(train)
    return math.log2(float(size)) + exponent if float(size) else -math.inf


def normalized(cores: Cores) -> list[Array]:
    size, exponent = norm(ScaledCores(cores))
    if float(size) == 0:
        raise ZeroDivisionError("the train is zero, so it cannot be normalized")
    return multiplied(cores, 1 / float(size), -exponent)


def singular_values(cores: Cores) -> list[Array]:
    """Return the singular values at each inner bond, largest first."""
    (cores, exponent), backend = balanced(cores, by_norm=True), backend_of(cores[0])
    heads, tails = tail_factors(mirrored(cores))[-2:0:-1], tail_factors(cores)[1:-1]
    return [
        Scaled(backend.svd(head.array.T @ tail.array)[1], exponent + head.exponent + tail.exponent).value()
        for head, tail in zip(heads, tails, strict=True)
    ]


def relative_distance(train: ScaledCores, reference: ScaledCores) -> float:
    """Return ‖train − reference‖ / ‖reference‖, with 0/0 = 0."""
    negated = multiplied(train.cores, -1.0, train.exponent - reference.exponent)
    distance, size = norm(ScaledCores(added(negated, reference.cores))), norm(ScaledCores(reference.cores))
    if float(distance.array) == 0 or float(size.array) == 0:
        return 0.0 if float(distance.array) == 0 else math.inf
    return float(distance.array) / float(size.array) * 2.0 ** min(distance.exponent - size.exponent, 500)
