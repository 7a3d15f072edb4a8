"""What the benchmarks run on. RSI_BENCH sets how much: "smallest", "normal" or "full"."""

import os
from pathlib import Path

import numpy as np

import rsi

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


def heisenberg(rank, sites):
    """One of the paper's ground states, from the folder that RSI_DATA names."""
    path = Path(os.environ.get("RSI_DATA", "")) / f"psi_maxdim{rank}_n{sites}.h5"
    if not path.exists():
        raise NotImplementedError(f"set RSI_DATA to the folder with {path.name}")  # asv skips on this
    import h5py

    with h5py.File(path) as file:
        return rsi.as_train([np.array(file[f"tensor_{site + 1}"]).T.copy() for site in range(sites)])


def oscillatory_pair(bits=20):
    x = np.arange(2**bits) / 2**bits
    first = np.cos(1024 * x) * np.exp(-(x**2)) + 4 * np.exp(x) - 3 * x**2 + 10 * x
    second = np.sin(1024 * x) * (np.exp(x**2) + 5 * x + 2) - 4 * x
    return [rsi.TensorTrain.from_dense(f.reshape((2,) * bits), max_rank=10) for f in (first, second)]
