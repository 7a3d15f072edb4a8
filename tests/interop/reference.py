"""Plain NumPy references, which share no code with the library."""

import functools

import numpy as np

SHAPE = (2, 3, 4, 2)


def normal(rng, shape, dtype=np.float64):
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else values).astype(dtype)


def random_cores(shape=SHAPE, dtype=np.float64, *, rank=3, outer=1, seed=0):
    rng, ranks = np.random.default_rng(seed), [outer, *[rank] * (len(shape) - 1), outer]
    return [normal(rng, size, dtype) for size in zip(ranks, shape, ranks[1:], strict=False)]


def dense(cores):
    return functools.reduce(lambda a, b: np.tensordot(a, b, 1), cores)[0, ..., 0]


def assert_same(actual, expected, rtol=None):
    """Equal entries in row-major order, to the round-off of the expected type."""
    actual, expected = np.ravel(np.asarray(actual)), np.ravel(np.asarray(expected))
    assert actual.shape == expected.shape
    rtol = rtol or 100 * np.finfo(expected.dtype).eps
    assert np.abs(actual - expected).max() <= rtol * np.abs(expected).max()


def random_operator(outs=(2, 3, 2, 4), ins=(3, 3, 1, 2), dtype=np.complex128, *, rank=3, seed=0):
    cores = random_cores(np.multiply(outs, ins), dtype, rank=rank, seed=seed)
    return [core.reshape(len(core), out, -1, core.shape[2]) for core, out in zip(cores, outs, strict=True)]


def matrix_of(operator):
    """With the first site as the slowest index of the rows and of the columns."""
    tensor = dense(operator)
    rows_first = tensor.transpose(*range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2))
    return rows_first.reshape(np.prod(tensor.shape[::2]), -1)
