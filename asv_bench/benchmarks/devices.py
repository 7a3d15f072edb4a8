"""Other array libraries and devices."""

import importlib
import sys
from functools import partial
from pathlib import Path

import numpy as np

import rsi

from .calls import titled
from .inputs import MODES, random_pair, sizes
from .measures import best_times

sys.path.append(str(Path(__file__).parents[2]))  # for the tests' simulator; last, so that asv's rsi wins


def simulator():
    return importlib.import_module("tests.backends.simulator")


class Counts:
    """What one more site of full rank asks of a device. Operations include launches and copies."""

    unit = "count"
    params, param_names = (["cupy", "generic"], sizes(64, [64, 512])), ("backend", "rank")

    def setup(self, backend, rank):
        def pair(sites):
            return random_pair(rank, sites=sites)

        self.operations, self.waits = simulator().counts_per_site(pair, rank, backend == "cupy")

    @titled("Simulated GPU: operations per site")
    def track_operations(self, backend, rank):
        return self.operations

    @titled("Simulated GPU: waits per site")
    def track_waits(self, backend, rank):
        return self.waits


class BlockedPivots:
    unit = "ratio"
    params, param_names = (sizes(32, [256], [512]),), ("rank",)

    @titled("Pivoting by blocks: error over NumPy's")
    def track_error_over_numpys(self, rank):
        trains = random_pair(rank, sites=2 * rank.bit_length() + 4)
        result, *_ = simulator().counted_product(trains, tuned=False, max_rank=rank, rng=0)
        exact = np.multiply(*map(flat, trains))
        expected = rsi.hadamard(*trains, max_rank=rank, rng=0)
        return np.linalg.norm(flat(result) - exact) / np.linalg.norm(flat(expected) - exact)


def flat(train):
    return train.to_dense().ravel()


class SharedMemory:
    unit = "ratio"
    params = (list(MODES), ["torch", "jax.numpy"], sizes(16, [16, 64], [256]))
    param_names = ("method", "library", "rank")

    def setup(self, method, library, rank):
        try:
            self.xp = importlib.import_module(library)
        except ImportError as error:
            raise NotImplementedError(str(error)) from error  # asv skips on this
        if library == "jax.numpy":
            sys.modules["jax"].config.update("jax_enable_x64", True)

    @titled("PyTorch and JAX on the CPU: time over NumPy's")
    def track_time_over_numpys(self, method, library, rank):
        trains = random_pair(rank)
        product = partial(rsi.hadamard, max_rank=rank, rng=0, **MODES[method])
        moved = [train.to(self.xp) for train in trains]
        return np.divide(*best_times(partial(product, *moved), partial(product, *trains)))


class OnGpu:
    """A product on a real device, beside one CPU thread. `make test-gpu` runs it."""

    params = (list(MODES), ["float32", "float64"], sizes(8, [64, 256, 512], [1024]), ["cupy", "numpy"])
    param_names = ("method", "type", "rank", "library")
    repeat, number, rounds, warmup_time = (1, 3, 5.0), 1, 1, 0

    def setup(self, method, dtype, rank, library):
        try:
            import cupy

            moved = [train.to(cupy) for train in random_pair(rank, dtype=dtype)]
        except (ImportError, RuntimeError) as error:  # no library, or no device
            raise NotImplementedError(str(error)) from error  # asv skips on this
        self.trains = moved if library == "cupy" else [train.to(np) for train in moved]
        self.time_product(method, dtype, rank, library)  # compiles the kernels

    @titled("A product on a GPU and on one CPU thread: time")
    def time_product(self, method, dtype, rank, library):
        result = rsi.hadamard(*self.trains, max_rank=rank, rng=0, **MODES[method])
        float(result.cores[-1][0, 0, 0])  # the read waits for the device
