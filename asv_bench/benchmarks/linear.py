"""Time and peak memory of operators, sums and transforms."""

from functools import partial

import numpy as np

import rsi

from .calls import Call, require, titled
from .inputs import bump_pair, random_operator, random_train, series_pair, sizes
from .measures import best_times

# Commits without `rsi.add` form the exact product, which takes minutes past this rank.
LARGEST_EXACT_RANK = 512


class Apply(Call, title="An operator on a train, against both ranks"):
    """On 20 binary sites, with the train's rank as `max_rank`."""

    params = (sizes(3, [3, 8, 32], [100]), sizes(8, [16, 64], [100, 256]))
    param_names = ("operator rank", "rank")

    def prepared(self, operator_rank, rank):
        if operator_rank * rank > LARGEST_EXACT_RANK:
            require(rsi, "add")
        operator, train = random_operator(operator_rank, sites=20), random_train(rank, sites=20)
        return partial(require(rsi, "apply"), operator, train, max_rank=rank)


def weighted_sum(terms, rank):
    trains = [random_train(rank, sites=20, seed=seed) for seed in range(terms)]
    return partial(require(rsi, "add"), *trains, weights=1 / np.arange(1, terms + 1), max_rank=rank)


class Add(Call, title="A rounded sum, against the number of terms"):
    params, param_names = (sizes(2, [2, 20, 200]), sizes(8, [32], [128])), ("terms", "rank")

    def prepared(self, terms, rank):
        return weighted_sum(terms, rank)


class TenTimesTheTerms:
    unit = "ratio"
    params, param_names = (sizes(4, [32]),), ("rank",)

    def setup(self, rank):
        self.runs = weighted_sum(200, rank), weighted_sum(20, rank)

    @titled("A sum of 200 terms: time over that of 20")
    def track_time(self, rank):
        return np.divide(*best_times(*self.runs))


def on_a_line(modes):
    return rsi.qtt, series_pair(modes), 1e-8


def on_a_plane(count):
    return require(rsi.qtt, "Grid")((9, 9), order="fused"), bump_pair(count), 1e-6


# Each gives the owner of `fft` and `convolve`, two fields, and the tolerance.
FIELDS = {
    "series, rank 17": partial(on_a_line, 64),
    "series, rank 52": partial(on_a_line, 1024),
    "8 bumps in 2D": partial(on_a_plane, 8),
    "64 bumps in 2D": partial(on_a_plane, 64),
}
CHOSEN_FIELDS = sizes("series, rank 17", list(FIELDS)[:3], list(FIELDS)[3:])


class Fft(Call, title="The Fourier transform"):
    params, param_names = (CHOSEN_FIELDS,), ("field",)

    def prepared(self, name):
        grid, fields, rtol = FIELDS[name]()
        return partial(grid.fft, fields[0], rtol=rtol)


class Convolve(Call, title="A convolution"):
    params, param_names = (CHOSEN_FIELDS,), ("fields",)

    def prepared(self, name):
        grid, fields, rtol = FIELDS[name]()
        return partial(grid.convolve, *fields, rtol=rtol, rng=0)
