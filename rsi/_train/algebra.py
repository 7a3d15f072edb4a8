"""Exact linear algebra on lists of cores."""

import math

from rsi._base.arrays import absorb_left, absorb_right, adjoint, backend_of, mirrored, namespace, ones
from rsi._base.scaling import Scaled, ScaledCores, balanced, rescaled
from rsi._steps import leading_basis
from rsi._train.rounding import tail_factors
from rsi._typing import Array, Cores


def in_one_type(*trains: Cores) -> list[list[Array]]:
    xp = namespace(trains[0][0])
    dtype = xp.result_type(*{core.dtype for cores in trains for core in cores})
    return [[xp.astype(core, dtype, copy=False) for core in cores] for cores in trains]


def ones_like(cores: Cores) -> list[Array]:
    return [ones((1, core.shape[1], 1), core) for core in cores]


def added(first: Cores, second: Cores) -> list[Array]:
    first, second = in_one_type(first, second)
    xp = namespace(first[0])
    if len(first) == 1:
        return [first[0] + second[0]]
    cores = [xp.concat([first[0], second[0]], axis=2)]
    for a, b in zip(first[1:-1], second[1:-1], strict=True):
        upper = xp.concat([a, 0 * ones((a.shape[0], a.shape[1], b.shape[2]), a)], axis=2)
        lower = xp.concat([0 * ones((b.shape[0], a.shape[1], a.shape[2]), a), b], axis=2)
        cores.append(xp.concat([upper, lower], axis=0))
    return [*cores, xp.concat([first[-1], second[-1]], axis=0)]


def multiplied(cores: Cores, mantissa: complex, exponent: int) -> list[Array]:
    """The train times `mantissa · 2**exponent`, in new arrays."""
    xp = namespace(cores[0])
    dtype = xp.result_type(cores[0].dtype, xp.complex64) if isinstance(mantissa, complex) else cores[0].dtype
    copies, shift = balanced([xp.astype(core, dtype, copy=True) for core in cores])
    return ScaledCores([*copies[:-1], copies[-1] * mantissa], exponent + shift).merged()


def real_part(cores: Cores) -> list[Array]:
    """At twice the rank, with each complex number written as a real 2 × 2 matrix."""
    xp, result = namespace(cores[0]), []
    for core in cores:
        real, imag = xp.real(core), xp.imag(core)
        result.append(xp.concat([xp.concat([real, imag], axis=2), xp.concat([-imag, real], axis=2)], axis=0))
    result[0] = result[0][:1, ...]
    result[-1] = result[-1][..., :1]
    return result


def inner(first: Cores, second: Cores) -> Array:
    """Σ conj(first) · second."""
    (first, shift), (second, other_shift) = map(balanced, in_one_type(first, second))
    xp = namespace(first[0])
    frame = Scaled(ones((1, 1), first[0]), shift + other_shift)
    for a, b in zip(first, second, strict=True):
        product = adjoint(xp.reshape(a, (-1, a.shape[2]))) @ absorb_left(frame.array, b)
        frame = rescaled(product, frame.exponent)
    return frame.value()[0, 0]


def norm(train: ScaledCores) -> Scaled:
    """By orthogonalisation: an inner product would lose half the digits of a difference."""
    factor, exponent = tail_factors(train.cores)[0]
    return Scaled(namespace(factor).abs(factor)[0, 0], exponent + train.exponent)


def log2_norm(train: ScaledCores) -> float:
    size, exponent = norm(train)
    return math.log2(float(size)) + exponent if float(size) else -math.inf


def normalized(cores: Cores) -> list[Array]:
    train = balanced(cores)
    size, exponent = norm(train)
    if float(size) == 0:
        raise ZeroDivisionError("the train is zero, so it cannot be normalized")
    return multiplied(train.cores, 1 / float(size), train.exponent - exponent)


def singular_values(cores: Cores) -> list[Array]:
    (cores, exponent), backend = balanced(cores), backend_of(cores[0])
    heads, tails = tail_factors(mirrored(cores))[-2:0:-1], tail_factors(cores)[1:-1]
    return [
        Scaled(backend.svd(head.array.T @ tail.array)[1], exponent + head.exponent + tail.exponent).value()
        for head, tail in zip(heads, tails, strict=True)
    ]


def relative_distance(train: ScaledCores, reference: ScaledCores) -> float:
    """‖train − reference‖ / ‖reference‖, with 0/0 = 0."""
    negated = multiplied(train.cores, -1.0, train.exponent - reference.exponent)
    distance, size = norm(balanced(added(negated, reference.cores))), norm(ScaledCores(reference.cores))
    if float(distance.array) == 0 or float(size.array) == 0:
        return 0.0 if float(distance.array) == 0 else math.inf
    return float(distance.array) / float(size.array) * 2.0 ** min(distance.exponent - size.exponent, 500)


def dense_split(cores: Cores) -> tuple[int, int]:
    """The bond at which two halves are cheapest to join, and the entries that then needs."""
    heads, tails = [1], [1]
    for left, right in zip(cores, reversed(cores), strict=True):
        heads.append(heads[-1] * left.shape[1])
        tails.append(tails[-1] * right.shape[1])
    tails.reverse()
    bond = min(range(len(heads)), key=lambda bond: max(heads[bond], tails[bond]))
    ranks = [1, *(core.shape[2] for core in cores)]
    return bond, max(heads[-1], *(rank * min(h, t) for rank, h, t in zip(ranks, heads, tails, strict=True)))


def to_flat(cores: Cores) -> Array:
    """All entries, in C order."""
    cores, exponent = balanced(cores)
    bond, _ = dense_split(cores)
    head, tail = Scaled(ones((1, 1), cores[0]), exponent), Scaled(ones((1, 1), cores[0]))
    for core in cores[:bond]:
        head = rescaled(absorb_left(head.array, core), head.exponent)
    for core in reversed(cores[bond:]):
        tail = rescaled(absorb_right(core, tail.array), tail.exponent)
    matrix = Scaled(head.array @ tail.array, head.exponent + tail.exponent).value()
    return namespace(matrix).reshape(matrix, (-1,))


def from_flat(array: Array, shape: tuple[int, ...], max_rank: int | None, rtol: float) -> list[Array]:
    """TT-SVD (Oseledets, 2011) of entries in C order."""
    xp = namespace(array)
    rest, exponent = rescaled(xp.reshape(array, (1, -1)))
    budget = max(rtol**2 / max(len(shape) - 1, 1), (4 * float(xp.finfo(array.dtype).eps)) ** 2)
    cores = []
    for size in shape[:-1]:
        unfolding = xp.reshape(rest, (rest.shape[0] * size, -1))
        basis, _ = leading_basis(unfolding, max_rank, budget)
        cores.append(xp.reshape(basis, (-1, size, basis.shape[1])))
        rest = adjoint(basis) @ unfolding
    return ScaledCores(
        [*cores, xp.asarray(xp.reshape(rest, (-1, shape[-1], 1)), copy=True)], exponent
    ).merged()
