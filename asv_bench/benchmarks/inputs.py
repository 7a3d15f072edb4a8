"""What the benchmarks run on. RSI_BENCH sets how much: "smallest", "normal" or "full"."""

import os
from pathlib import Path

import numpy as np

import rsi

from .calls import require

EXTENT = ["smallest", "normal", "full"].index(os.environ.get("RSI_BENCH", "normal"))
MODES = {"single pass": {"refine": False}, "default": {}}


def sizes(smallest, normal=(), full=()):
    """Parameter values for the chosen extent. "full" includes "normal", which defaults to `smallest`."""
    values = [smallest] if EXTENT == 0 else [*(normal or [smallest]), *(full if EXTENT == 2 else ())]
    return values if isinstance(smallest, str) else sorted(values)


def random_train(rank, *, sites=30, size=2, dtype="float64", seed=0, power=1):
    """Bond index i is weighted by (1 + i)**-power. At power 0 no product can be compressed."""
    cores = rsi.TensorTrain.random((size,) * sites, rank, dtype=dtype, rng=seed).cores
    weighted = [core / (1 + np.arange(core.shape[2])) ** power for core in cores]
    return rsi.TensorTrain([(core * np.sqrt(len(core)) ** power).astype(dtype) for core in weighted])


def random_pair(rank, **options):
    return [random_train(rank, seed=seed, **options) for seed in (0, 1)]


def random_operator(rank, *, sites=30):
    """Cores `(left, out, in, right)` on binary sites, with the weights of `random_train`."""
    return [
        core.reshape(len(core), 2, 2, -1) for core in random_train(rank, sites=sites, size=4, seed=2).cores
    ]


def heisenberg(rank, sites):
    """One of the paper's ground states, from the folder that RSI_DATA names."""
    path = Path(os.environ.get("RSI_DATA", "")) / f"psi_maxdim{rank}_n{sites}.h5"
    if not path.exists():
        raise NotImplementedError(f"set RSI_DATA to the folder with {path.name}")  # asv skips on this
    return rsi.load(path)


def series_pair(modes, bits=20):
    """Real Fourier series with random coefficients. The rank grows as the root of `modes`."""
    spectra = np.random.default_rng(0).normal(size=(2, modes + 1, 2)) @ [1, 1j]
    arrays = np.fft.irfft(spectra, 2**bits, norm="forward") / np.sqrt(modes)
    return [rsi.TensorTrain.from_dense(array.reshape((2,) * bits), rtol=1e-10) for array in arrays]


def bump_pair(count, bits=9):
    """Fields of Gaussian bumps in two dimensions, with a site of size 4 for each scale."""
    rng, x = np.random.default_rng(0), np.arange(2**bits) / 2**bits
    grid = require(rsi.qtt, "Grid")((bits, bits), order="fused")
    widths = rng.uniform(0.1, 0.5, (2, 2, count, 1))
    profiles = np.exp(-count * ((x - rng.random((2, 2, count, 1))) / widths) ** 2)
    return [grid.from_array(along.T @ across, rtol=1e-6) for along, across in profiles]


def oscillatory_pair(bits=20):
    x = np.arange(2**bits) / 2**bits
    first = np.cos(1024 * x) * np.exp(-(x**2)) + 4 * np.exp(x) - 3 * x**2 + 10 * x
    second = np.sin(1024 * x) * (np.exp(x**2) + 5 * x + 2) - 4 * x
    return [rsi.TensorTrain.from_dense(f.reshape((2,) * bits), max_rank=10) for f in (first, second)]
