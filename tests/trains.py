"""Inputs for the tests, and answers worked out without the library's algorithms."""

import os
from functools import cache, reduce
from pathlib import Path

import numpy as np

from rsi import TensorTrain

DATA = Path(os.environ.get("RSI_DATA", Path(__file__).parents[2] / "shared" / "data"))
TYPES = [np.float32, np.float64, np.complex64, np.complex128]


def dense(train):
    result = np.ones(1)
    for core in train.cores:
        result = np.tensordot(result, core, 1)
    return result[..., 0]


def relative_error(array, exact):
    scale = np.abs(exact).max()
    return np.linalg.norm((array - exact).ravel() / scale) / np.linalg.norm(exact.ravel() / scale)


def kronecker(*trains):
    """The exact product."""

    def pair(a, b):
        return np.einsum("asb,csd->acsbd", a, b).reshape(len(a) * len(b), a.shape[1], -1)

    return TensorTrain(
        [reduce(pair, cores) for cores in zip(*(train.cores for train in trains), strict=True)]
    )


def orthogonalised(cores):
    """Cores that are right-orthogonal, but for the first."""
    cores = list(cores)
    for site in range(len(cores) - 1, 0, -1):
        q, r = np.linalg.qr(cores[site].reshape(len(cores[site]), -1).T)
        cores[site], cores[site - 1] = q.T.reshape(-1, *cores[site].shape[1:]), cores[site - 1] @ r.T
    return cores


def train_error(train, exact):
    """The relative error, for trains too long to be made dense."""
    cores = []
    for a, b in zip(train.cores, exact.cores, strict=True):
        core = np.zeros((len(a) + len(b), a.shape[1], a.shape[2] + b.shape[2]), np.result_type(a, b, float))
        core[: len(a), :, : a.shape[2]], core[len(a) :, :, a.shape[2] :] = a, b
        cores.append(core)
    cores[0] = cores[0][:1] - cores[0][1:]
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return np.linalg.norm(orthogonalised(cores)[0]) / np.linalg.norm(orthogonalised(exact.cores)[0])


def svd_rounded(train, *, max_rank=None, rtol=0.0):
    """Textbook TT rounding."""
    cores = orthogonalised(train.cores)
    budget = (rtol * np.linalg.norm(cores[0])) ** 2 / max(len(cores) - 1, 1)
    for site, size in enumerate(train.shape[:-1]):
        u, s, vh = np.linalg.svd(cores[site].reshape(-1, cores[site].shape[2]), full_matrices=False)
        rank = min(max(1, np.sum(np.cumsum(s[::-1] ** 2) > budget)), max_rank or len(s))
        cores[site] = u[:, :rank].reshape(-1, size, rank)
        cores[site + 1] = np.tensordot(s[:rank, None] * vh[:rank], cores[site + 1], 1)
    return TensorTrain(cores)


@cache
def quantics(function, bits=20, max_rank=None):
    values = function(np.arange(2**bits) / 2**bits)
    return TensorTrain.from_dense(values.reshape((2,) * bits), rtol=1e-14, max_rank=max_rank)


@cache
def gaussian(centre, width):
    return lambda x: np.exp(-((x - centre) ** 2) / (2 * width**2))


def first_oscillation(x):
    return np.cos(1024 * x) * np.exp(-(x**2)) + 4 * np.exp(x) - 3 * x**2 + 10 * x


def second_oscillation(x):
    return np.sin(1024 * x) * (np.exp(x**2) + 5 * x + 2) - 4 * x


PAPER_PAIRS = {
    "gaussians": (gaussian(0.4, 0.15), gaussian(0.6, 0.15)),
    "spike": (gaussian(0.49, 0.01), gaussian(0.51, 0.01)),
    "oscillatory": (first_oscillation, second_oscillation),
}


@cache
def paper_pair(name):
    """Two of the paper's functions at its 25 bits and rank 10."""
    return tuple(_refined_grid(function, coarse=15, fine=10) for function in PAPER_PAIRS[name])


def _refined_grid(function, coarse, fine, nodes=8):
    """Without the whole grid: inside a coarse cell the function is a polynomial, to round-off."""
    points = (1 - np.cos(np.pi * np.arange(nodes) / (nodes - 1))) / 2
    values = function((np.arange(2**coarse)[:, None] + points) / 2**coarse)
    head = TensorTrain.from_dense(values.reshape((2,) * coarse + (nodes,))).cores
    vander = np.polynomial.chebyshev.chebvander
    basis = np.linalg.solve(
        vander(2 * points - 1, nodes - 1).T, vander(np.arange(2**fine) / 2 ** (fine - 1) - 1, nodes - 1).T
    )
    tail = TensorTrain.from_dense(basis.reshape((nodes,) + (2,) * fine)).cores
    joint = np.tensordot(head[-1][:, :, 0] @ tail[0][0], tail[1], 1)
    return svd_rounded(TensorTrain([*head[:-1], joint, *tail[2:]]), max_rank=10, rtol=1e-15)


def heisenberg(rank, sites):
    import h5py

    with h5py.File(DATA / f"psi_maxdim{rank}_n{sites}.h5") as file:
        cores = [np.array(file[f"tensor_{site + 1}"]).T for site in range(sites)]
    return TensorTrain([cores[0].reshape(1, 3, -1), *cores[1:-1], cores[-1].reshape(-1, 3, 1)])


def active_matter():
    import h5py

    with h5py.File(DATA / "active_matter_t50_Dxx.hdf5") as file:
        return TensorTrain.from_dense(
            np.array(file["quantics_tensor"], float).reshape((2,) * 16), max_rank=20
        )


def decaying(shape, rank, *, power=1.0, dtype=float, rng):
    """A random train with bond index i weighted by (1 + i)**-power."""
    cores = TensorTrain.random(shape, rank, dtype=dtype, rng=rng).cores
    return TensorTrain([(core / (1 + np.arange(core.shape[2])) ** power).astype(dtype) for core in cores])


def constant(value, shape):
    return TensorTrain([np.full((1, size, 1), 1.0 if site else value) for site, size in enumerate(shape)])


def sparse(indices, values, shape):
    """The train that is zero but for `values` at `indices`."""
    indices, terms = np.asarray(indices), np.arange(len(values))
    cores = []
    for site, size in enumerate(shape):
        cores.append(np.zeros((len(terms), size, len(terms)), np.result_type(np.asarray(values), float)))
        cores[-1][terms, indices[:, site], terms] = 1
    cores[0] = np.tensordot(values, cores[0], 1)[None]
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return TensorTrain(cores)


def ghz(sites, amplitudes=(0.6, 0.8)):
    return sparse([[0] * sites, [1] * sites], amplitudes, (2,) * sites)


def fixed_magnetisation(sites, ups, rng=None):
    """The states with `ups` ones, in equal parts or with random weights. One up is the W state."""
    cores = []
    for _ in range(sites):
        weights = np.ones((2, ups + 1)) if rng is None else rng.uniform(0.5, 1.5, (2, ups + 1))
        cores.append(np.stack([np.diag(weights[0]), np.diag(weights[1, 1:], 1)], axis=1))
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][:, :, -1:]])


def placed(train, prefix):
    """`train` on the one dyadic interval that the bits `prefix` name, and zero elsewhere."""
    return TensorTrain([*(np.eye(2)[bit].reshape(1, 2, 1) for bit in prefix), *train.cores])
