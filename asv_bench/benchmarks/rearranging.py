"""Contractions, resampling, sampling, and what layouts cost."""

from functools import partial

import numpy as np

import rsi

from .calls import Call, require, titled
from .inputs import random_train, series_pair, sizes
from .measures import best_times

ORDERS = sizes("fused", ["fused", "interleaved", "mirrored", "serial"])
METHODS = sizes("linear", ["linear", "cubic", "fourier"])


def grid_of(*arguments, **keywords):
    return require(rsi.qtt, "Grid")(*arguments, **keywords)


def matrices(grid, rank):
    """Two trains of this rank, whose product has about that rank at 1e-6."""
    sites, size = len(grid.shape), grid.shape[0]
    return [random_train(rank, sites=sites, size=size, seed=seed, power=4) for seed in (0, 1)]


def matrix_product(order, rank):
    grid = grid_of((10, 10), order=order)
    return partial(require(grid, "einsum"), "ij,jk->ik", *matrices(grid, rank), rtol=1e-6)


class Einsum(Call, title="A product of two 1024² matrices by einsum"):
    params, param_names = (ORDERS, sizes(8, [64])), ("order", "rank")

    def prepared(self, order, rank):
        return matrix_product(order, rank)


class EinsumOverApply:
    unit = "ratio"
    params, param_names = (sizes(8, [64]),), ("rank",)

    def setup(self, rank):
        a, b = matrices(grid_of((10, 10), order="fused"), rank)

        def by_hand():
            split = (core.reshape(len(core), 2, 1, 2, 1, -1) for core in a.cores)
            cores = [(core * np.eye(2)[:, None, :, None]).reshape(len(core), 4, 4, -1) for core in split]
            return rsi.apply(cores, b, rtol=1e-6)

        self.runs = matrix_product("fused", rank), by_hand

    @titled("einsum in fused order: time over that of apply with an operator built by hand")
    def track_time(self, rank):
        return np.divide(*best_times(*self.runs))


def refinement(method, bits, order="mirrored"):
    """A smooth periodic field, from 7 bits a side."""
    coarse, fine = (grid_of((count, count), (0, 2 * np.pi), order) for count in (7, bits))
    field = coarse.from_function(lambda x, y: np.exp(np.sin(x + np.cos(2 * y)) + np.cos(y)), rtol=1e-8, rng=0)
    return partial(require(fine, "resample"), field, coarse, method, rtol=1e-8)


class Refine(Call, title="Resampling from 7 bits a side"):
    params, param_names = (METHODS, sizes(10, [22])), ("method", "bits")

    def prepared(self, method, bits):
        return refinement(method, bits)


class RefineOverRound:
    unit = "ratio"
    params, param_names = (METHODS,), ("method",)

    def setup(self, method):
        self.run = refinement(method, 22)

    @titled("Resampling from 7 bits a side to 22: time over that of rounding the result")
    def track_time(self, method):
        return np.divide(*best_times(self.run, partial(self.run().round, rtol=1e-8)))


class Reorder(Call, title="Resampling from serial order to interleaved"):
    params, param_names = (sizes(6, [10, 20]),), ("bits",)

    def prepared(self, bits):
        serial, interleaved = (grid_of((bits, bits), (-8, 8), order) for order in ("serial", "interleaved"))
        field = serial.from_function(lambda x, y: np.exp(-x * x - x * y - y * y), rtol=1e-8, rng=0)
        return partial(require(interleaved, "resample"), field, serial, rtol=1e-8)


class Sample(Call, title="Samples of 50 sites of rank 60"):
    params, param_names = (sizes(1000, [10**4], [10**6]), [1, 2]), ("count", "power")
    timeout = 600

    def prepared(self, count, power):
        train = rsi.TensorTrain([abs(core) for core in random_train(60, sites=50).cores])
        return partial(require(train, "sample"), count, power, rng=0)


SMALL_CALLS = {
    "a + b": lambda a, b: a + b,
    "add": lambda a, b: rsi.add(a, b, rtol=1e-8),
    "hadamard": partial(rsi.hadamard, rtol=1e-8, rng=0),
}


class Layouts:
    unit = "ratio"
    params, param_names = (list(SMALL_CALLS),), ("call",)

    def setup(self, name):
        self.plain = series_pair(64)
        require(self.plain[0], "layout")
        # Two equal grids, so that their layouts are compared bit by bit.
        self.known = [grid_of(20).shift(train, 0) for train in self.plain]
        self.plain = [rsi.TensorTrain(train.cores) for train in self.known]

    @titled("A small call on trains with layouts: time over that without")
    def track_time(self, name):
        return np.divide(
            *best_times(*(partial(SMALL_CALLS[name], *pair) for pair in (self.known, self.plain)))
        )
