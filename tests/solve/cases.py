"""Random linear systems of many kinds, and their solutions by LU of the whole matrix."""

import math
import warnings
from functools import reduce
from types import SimpleNamespace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

import rsi
from rsi import Operator, TensorTrain
from tests import trains


def matrix_of(operator):
    """The operator as a sparse matrix, in extended precision where there is one."""
    cores = [core.astype(np.result_type(core, np.longdouble)) for core in operator.cores]
    # Each half's entries for all of its bond states, as a matrix (out · in, states).
    halves, middle = [], len(cores) // 2
    for half in cores[:middle], [core.transpose(3, 1, 2, 0) for core in cores[middle:][::-1]]:
        rows, columns, values, size = np.zeros(1, int), np.zeros(1, int), np.ones((1, 1), cores[0].dtype), 1
        for core in half:
            n = core.shape[1]
            values = np.einsum("ea,aijb->eijb", values, core).reshape(-1, core.shape[3])
            old, new = (1, size) if halves else (n, 1)
            rows, columns = (
                (old * each[:, None, None] + new * index).ravel()
                for each, index in zip((rows, columns), np.indices((n, n)), strict=True)
            )
            live, size = values.any(axis=1), size * n
            rows, columns, values = rows[live], columns[live], values[live]
        halves.append((rows, columns, sparse.csr_array(values), size))
    (rows, columns, left, count), (inner_rows, inner_columns, right, size) = halves
    pairs = (left @ right.T).tocoo()
    places = (
        rows[pairs.row] * size + inner_rows[pairs.col],
        columns[pairs.row] * size + inner_columns[pairs.col],
    )
    return sparse.csc_array((pairs.data, places), shape=(count * size,) * 2)


def exact_solution(operator, rhs):
    """By LU, refined with residuals in extended precision. Also the error that round-off may leave."""
    matrix = matrix_of(operator)
    b = trains.dense(rhs.astype(np.result_type(rhs.dtype, float))).ravel()
    dtype = complex if "c" in (matrix.dtype.kind, b.dtype.kind) else float
    factors, x = splu(matrix.astype(dtype)), np.zeros(len(b), np.result_type(dtype, np.longdouble))
    weakest = np.random.default_rng(0).normal(size=len(b))
    for way in "NHN":
        x += factors.solve((b - matrix @ x).astype(dtype))
        weakest = factors.solve(weakest / np.linalg.norm(weakest), way)
    condition = abs(matrix).sum(axis=0).max() * np.linalg.norm(weakest)
    return x.astype(dtype).reshape(rhs.shape), float(np.finfo(np.longdouble).eps * condition)


def shift(bits, before=0, after=0, periodic=False):
    """u[i] ↦ u[i + 1] on `bits` sites, with identities on the sites before and after them."""
    core = np.zeros((2, 2, 2, 2))
    core[0, :, :, 0], core[0, 0, 1, 1], core[1, 1, 0, 1] = np.eye(2), 1, 1
    cores = [core] * bits
    cores[0] = core.sum(axis=0, keepdims=True) if periodic else core[:1]
    cores[-1] = cores[-1][..., 1:]
    identity = np.eye(2).reshape(1, 2, 2, 1)
    return Operator([identity] * before + cores + [identity] * after)


def differences(bits, periodic=False):
    """The forward difference along each axis of a serial grid, with a spacing of 1."""
    identity = Operator.identity((2,) * sum(bits))
    return [
        shift(count, sum(bits[:axis]), sum(bits[axis + 1 :]), periodic) - identity
        for axis, count in enumerate(bits)
    ]


def diffusion(bits, coefficient=None, periodic=False):
    """−∇·(k∇u) with a spacing of 1. Unless it is periodic, each axis ends in one wall and one mirror."""
    k = Operator.identity((2,) * sum(bits)) if coefficient is None else Operator.diag(coefficient)
    return sum(each.T @ k @ each for each in differences(bits, periodic))


def random_bits(rng):
    dimensions = rng.choice([1, 2, 2, 3])
    return [int(each) for each in rng.integers(*{1: (6, 16), 2: (4, 8), 3: (3, 5)}[dimensions], dimensions)]


def field(rng, bits, kind=None):
    """A train with a peak of 1: waves, a bump, a box, or single points."""
    axes = np.meshgrid(*(np.arange(2**count) / 2**count for count in bits), indexing="ij", sparse=True)
    kind = rng.integers(4) if kind is None else kind
    if kind == 0:
        values = sum(np.sin(sum(rng.normal() * 6 * x for x in axes) + rng.uniform(0, 6)) for _ in range(2))
    elif kind == 1:
        values = np.exp(-sum((x - rng.random()) ** 2 for x in axes) / 10 ** rng.uniform(-2.5, -0.5))
    elif kind == 2:
        values = reduce(
            np.multiply, (1.0 * (abs(x - rng.uniform(0.2, 0.8)) < rng.uniform(0.15, 0.3)) for x in axes)
        )
    else:
        values = np.zeros(2 ** sum(bits))
        values[rng.integers(len(values), size=3)] = 10 ** rng.uniform(-5, 0, 3)
    return TensorTrain.from_dense((values / np.abs(values).max()).reshape((2,) * sum(bits)), rtol=1e-7)


def elliptic(rng):
    """A smooth coefficient or an inclusion, with a contrast of up to 10⁶ either way."""
    bits, contrast = random_bits(rng), 10 ** rng.uniform(0, 6)
    bump = field(rng, bits, rng.choice([1, 2, 2]))
    k = 1 + contrast * bump if rng.random() < 0.6 else 1 - (1 - 1 / contrast) * bump
    return diffusion(bits, k), field(rng, bits)


def convection(rng):
    """Central or upwind differences, from mostly diffusion to mostly flow."""
    bits, is_central = random_bits(rng), rng.random() < 0.5
    flow = sum(rng.normal() * (each - each.T if is_central else each) for each in differences(bits))
    if rng.random() < 0.4:
        flow = Operator.diag(1.5 + field(rng, bits, 0)) @ flow
    return diffusion(bits) + 10 ** rng.uniform(-4, -0.5) * flow, field(rng, bits)


def helmholtz(rng):
    """Indefinite, with up to some dozens of negative eigenvalues, and sometimes damped."""
    bits = random_bits(rng)
    square = (10 ** rng.uniform(0, 1.4) / 2 ** max(bits)) ** 2 * rng.choice([1, 1, 1 + 0.05j])
    square = square if square.imag else square.real
    return diffusion(bits) - square * Operator.identity((2,) * sum(bits)), field(rng, bits)


def resonance(rng):
    """One eigenvalue is next to zero, and the right-hand side holds little of its vector."""
    bits = [int(each) for each in rng.integers(4, 7, 2)]
    angles = [(2 * rng.integers(3) + 1) * np.pi / (2 * 2**count + 1) for count in bits]
    waves = [np.cos(angle * (np.arange(2**count) + 0.5)) for angle, count in zip(angles, bits, strict=True)]
    mode = TensorTrain.from_dense(np.outer(*waves).reshape((2,) * sum(bits))).normalized()
    value = sum(2 - 2 * np.cos(angle) for angle in angles) * (1 + 10 ** rng.uniform(-7, -2))
    b = field(rng, bits).normalized()
    b = b - float(mode.inner(b) - 10 ** rng.uniform(-9, -2)) * mode
    return diffusion(bits) - value * Operator.identity(b.shape), b


def islands(rng):
    """Several stiff boxes in a soft medium, each with a weak mode that the right-hand side barely excites."""
    bits = [int(each) for each in rng.integers(5, 7, 2)]
    k = np.full([2**count for count in bits], 10 ** rng.uniform(-8, -2))
    b = np.zeros_like(k)
    for x, y in rng.integers(1, 24, (rng.integers(2, 5), 2)):
        k[x : x + 7, y : y + 7] = 1
        b[x + 2, y + 3] += 1
        b[x + 4, y + 4] -= 1 + 10 ** rng.uniform(-12, -5)
    k, b = (TensorTrain.from_dense(each.reshape((2,) * sum(bits))) for each in (k, b))
    return diffusion(bits, k), b


def implicit_step(rng):
    """Of the heat equation, or of Schrödinger's with a potential."""
    bits = random_bits(rng)
    identity, dt = Operator.identity((2,) * sum(bits)), 10 ** rng.uniform(-5, -1) * 4 ** max(bits)
    if rng.random() < 0.5:
        return identity + dt * diffusion(bits), field(rng, bits)
    potential = Operator.diag(field(rng, bits, rng.choice([0, 2])))
    return identity + 1j * (dt * diffusion(bits) + rng.random() * potential), field(rng, bits)


def random_shape(rng):
    shape = [int(size) for size in rng.integers(1, 7, rng.integers(1, 8))]
    return [2] * rng.integers(2, 10) if math.prod(shape) > 600 or rng.random() < 0.3 else shape


def unstructured(rng):
    """Random cores, with or without symmetry or a dominant diagonal, on sites of any size."""
    shape, dtype = random_shape(rng), rng.choice([float, complex])
    flat = TensorTrain.random([size**2 for size in shape], int(rng.integers(1, 4)), dtype=dtype, rng=rng)
    A = Operator(
        [core.reshape(len(core), size, size, -1) for core, size in zip(flat.cores, shape, strict=True)]
    )
    A = [A, A + A.T.conj(), A - A.T.conj(), A.T.conj() @ A][rng.integers(4)]
    size = np.linalg.norm(A.to_dense(), 2) or 1
    A = A + size * 10 ** rng.uniform(-3, 0.5) * Operator.identity(shape)
    b = TensorTrain.random(shape, int(rng.integers(1, 5)), dtype=rng.choice([float, complex]), rng=rng)
    return 10 ** rng.uniform(-30, 30) * A, b


def resolvent(rng):
    """z − H for an Ising chain, with z below its spectrum or beside it."""
    sites, flip, sign = int(rng.integers(6, 11)), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
    core = np.zeros((3, 2, 2, 3))
    core[0, ..., 0] = core[2, ..., 2] = np.eye(2)
    core[0, ..., 1], core[1, ..., 2], core[0, ..., 2] = sign, sign, rng.uniform(0.1, 1.5) * flip
    H = Operator([core[:1], *[core] * (sites - 2), core[..., 2:]])
    z = -2.0 * sites if rng.random() < 0.3 else complex(rng.uniform(-1, 1) * sites, 10 ** rng.uniform(-1, 1))
    state = TensorTrain([np.eye(2)[rng.integers(2)].reshape(1, 2, 1) for _ in range(sites)])
    return z * Operator.identity(state.shape) - H, state


def zero_diagonal(rng):
    """Permutations and saddle points, whose projections are often singular."""
    bits = random_bits(rng)[:2]
    b, flip = field(rng, bits), np.array([[0.0, 1], [1, 0]]).reshape(1, 2, 2, 1)
    if (kind := rng.integers(3)) == 0:
        return Operator([flip if rng.random() < 0.5 else flip[:, ::-1] for _ in b.shape]), b
    if kind == 1:
        return shift(b.ndim, periodic=True) @ Operator.diag(2 + field(rng, bits, 0)), b
    block = diffusion(bits) + 10 ** rng.uniform(-2, 0) * Operator.identity(b.shape)
    return Operator([flip, *block.cores]), rsi.outer(TensorTrain([np.eye(2)[:1, :, None]]), b)


def diagonal(rng):
    """Division by a field that changes its sign, or that nearly vanishes at a few points."""
    bits = random_bits(rng)
    if rng.random() < 0.5:
        return Operator.diag(field(rng, bits, 2) - rng.uniform(0.01, 0.99)), field(rng, bits)
    return Operator.diag(1 + 10 ** rng.uniform(-7, -1) - field(rng, bits, rng.choice([1, 3]))), field(
        rng, bits
    )


def singular(rng):
    """With no solution, or with many."""
    bits = random_bits(rng)
    if (kind := rng.integers(3)) == 0:
        A = diffusion(bits, 2 + field(rng, bits, 0), periodic=True)
    else:
        A = differences(bits, periodic=True)[0] if kind == 1 else shift(sum(bits))
    b = field(rng, bits)
    return A, rsi.apply(A, b, rtol=1e-9) if rng.random() < 0.5 else b


KINDS = [
    *[elliptic, convection, helmholtz, unstructured] * 2,
    *[resonance, islands, implicit_step, resolvent, zero_diagonal, diagonal, singular],
]


def solves(rng, options):
    """The stress family. An error that names a singular operator counts as a warning."""
    kind = KINDS[rng.integers(len(KINDS))]
    with warnings.catch_warnings(action="ignore"):
        A, b = kind(rng)
    if rng.random() < 0.1:
        b, options["rtol"] = (
            b.astype(np.complex64 if b.dtype == complex else np.float32),
            10 ** rng.uniform(-6, -2),
        )
        A = A / float(abs(matrix_of(A)).max())
    if rng.random() < 0.1:
        options["max_rank"] = int(rng.integers(2, 20))
    exact, doubt = (np.full(b.shape, np.nan), 0) if kind is singular else exact_solution(A, b)
    options["rtol"] = min(max(options["rtol"], doubt), 0.01)  # no more digits than can be checked
    start = None
    if rng.random() < 0.2:  # a guess that is nearly right hides its error best
        start = TensorTrain.random(b.shape, 2, rng=rng)
        if kind is not singular and rng.random() < 0.7:
            start = TensorTrain.from_dense(exact, rtol=min(0.5, options["rtol"] * 10 ** rng.uniform(0, 3)))

    def call(**keywords):
        try:
            return rsi.solve(A, b, start=start, **keywords)
        except np.linalg.LinAlgError as error:
            warnings.warn(str(error), rsi.AccuracyWarning, stacklevel=1)
            return 0 * b, SimpleNamespace(error_estimate=math.inf)

    call.kind = kind.__name__
    return call, exact
