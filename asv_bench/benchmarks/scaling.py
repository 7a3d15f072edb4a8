"""Time and peak memory of products and maps, along one axis at a time."""

import importlib
from functools import partial
from typing import ClassVar

import numpy as np

import rsi

from .calls import Call
from .inputs import MODES, bump_pair, random_pair, random_train, series_pair, sizes

METHODS = {
    **{name: partial(rsi.hadamard, rng=0, **options) for name, options in MODES.items()},
    "map": partial(rsi.elementwise, lambda a, b: a * b + abs(a) ** 2, rng=0),
    "direct": rsi.baselines.direct,
}


def product(method, trains, rank, **options):
    """Return the call of one of `METHODS` at a fixed rank."""
    if method == "direct" and np.prod([max(train.ranks) for train in trains]) > 1024:
        raise NotImplementedError("too slow")  # asv skips on this
    return partial(METHODS[method], *trains, max_rank=rank, **options)


class Rank(Call, title="Products and maps against rank"):
    params, param_names = (list(METHODS), sizes(8, [8, 32, 64, 128], [16, 256, 512])), ("method", "rank")

    def prepared(self, method, rank):
        return product(method, random_pair(rank), rank)


class Tolerance(Call, title="Products to a tolerance"):
    """The commonest call: to a tolerance, at small and middle ranks. The ranks are those of the inputs."""

    CASES: ClassVar = {
        "series, rank 17": (partial(series_pair, 64), 1e-8),
        "series, rank 52": (partial(series_pair, 1024), 1e-8),
        "bumps, rank 105": (partial(bump_pair, 64), 1e-6),
        "random, rank 32": (partial(random_pair, 32), 1e-4),
        "random, rank 128": (partial(random_pair, 128), 1e-5),
        "10,000 sites of rank 4": (partial(random_pair, 4, sites=10_000, power=0), 1e-8),
    }
    params = (["product", "product as a map"], sizes("series, rank 17", list(CASES)[:4], list(CASES)[4:]))
    param_names = ("method", "inputs")

    def prepared(self, method, case):
        inputs, rtol = self.CASES[case]
        multiply = rsi.hadamard if method == "product" else partial(rsi.elementwise, np.multiply)
        return partial(multiply, *inputs(), rtol=rtol, pivot="qr", rng=0)  # a named selector sweeps


class Sites(Call, title="Products and maps against the number of sites"):
    params, param_names = (list(METHODS), sizes(20, [20, 200], [2000])), ("method", "sites")

    def prepared(self, method, sites):
        return product(method, random_pair(16, sites=sites), 16)


class SiteSize(Call, title="Products and maps against the size of a site"):
    params, param_names = (list(METHODS), sizes(2, [2, 8], [32])), ("method", "size")

    def prepared(self, method, size):
        return product(method, random_pair(16, sites=12, size=size), 16)


class Factors(Call, title="Products against the number of factors"):
    params, param_names = ([*MODES, "direct"], sizes(2, [2, 3, 4], [8])), ("method", "factors")

    def prepared(self, method, factors):
        return product(method, [random_train(8, seed=seed) for seed in range(factors)], 32)


class Type(Call, title="Products in each floating type"):
    params = (list(MODES), ["float32", "float64", "complex64", "complex128"], sizes(8, [64], [256]))
    param_names = ("method", "type", "rank")

    def prepared(self, method, dtype, rank):
        return product(method, random_pair(rank, dtype=dtype), rank)


class Strategy(Call, title="Products with each sketch and pivot selector"):
    params = (list(MODES), ["gaussian", "block-tt", "sampled"], ["prrlu", "qr", "maxvol"])
    param_names = ("method", "sketch", "pivot")

    def prepared(self, method, sketch, pivot):
        rank = sizes(8, [64])[-1]
        return product(method, random_pair(rank), rank, sketch=sketch, pivot=pivot)


class Backend(Call, title="Products in each array library"):
    params = (list(MODES), ["numpy", "array_api_strict", "torch", "cupy"], sizes(8, [32], [256]))
    param_names = ("method", "library", "rank")

    def prepared(self, method, library, rank):
        try:
            trains = [train.to(importlib.import_module(library)) for train in random_pair(rank)]
        except (ImportError, RuntimeError) as error:  # no library, or no device
            raise NotImplementedError(str(error)) from error
        call = product(method, trains, rank)
        return lambda: float(call().cores[-1][0, 0, 0])  # the read waits for the device
