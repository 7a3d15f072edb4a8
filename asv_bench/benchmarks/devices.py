"""Other array libraries and devices."""

import numpy as np

import rsi

from .inputs import MODES, random_pair, sizes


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

    def time_product(self, method, dtype, rank, library):
        result = rsi.hadamard(*self.trains, max_rank=rank, rng=0, **MODES[method])
        float(result.cores[-1][0, 0, 0])  # the read waits for the device
