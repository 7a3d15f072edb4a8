"""Calls as a solver makes them: many in a row, on inputs that change a little, and with any seed."""

import time
from functools import partial

import numpy as np

import rsi

from .calls import Call, titled
from .inputs import EXTENT, bump_pair, random_pair, series_pair, sizes
from .measures import best_times

STEPS = 8
INPUTS = {
    "series": (partial(series_pair, 64), 1e-8),
    "bumps": (partial(bump_pair, 32), 1e-4),
    "random": (partial(random_pair, 32, power=2), 1e-4),
}
CALLS = {"product": rsi.hadamard, "map": lambda a, b, **options: rsi.elementwise(np.tanh, a, **options)}


def drifting(train):
    """The train at each step of a loop. One of its cores moves by 0.3% a step."""
    first, second, third, *others = train.cores
    moved = (third + 0.003 * step * np.roll(third, 1, 1) for step in range(STEPS))
    return [rsi.TensorTrain([first, second, core, *others]) for core in moved]


def case(inputs, call):
    """The call at its tolerance, and two trains with entries of size 0.2."""
    make, rtol = INPUTS[inputs]
    trains = [train * (0.2 * np.prod(np.sqrt(train.shape)) / train.norm()) for train in make()]
    return partial(CALLS[call], rtol=rtol), trains


def loop(inputs, call, is_warm):
    run, trains = case(inputs, call)
    steps = list(zip(*map(drifting, trains), strict=True))

    def all_steps():
        report = None
        for seed, pair in enumerate(steps):
            report = run(*pair, rng=seed, start=report if is_warm else None, return_report=True)[1]

    return all_steps


class _Cases:
    params, param_names = (sizes("series", list(INPUTS)), list(CALLS)), ("inputs", "call")


class Loop(_Cases, Call, title="Eight steps, each from the last one's report"):
    def prepared(self, inputs, call):
        return loop(inputs, call, is_warm=True)


class LoopRatios(_Cases):
    unit = "ratio"

    @titled("Eight steps: time with start=report over that without")
    def track_warm_over_cold(self, inputs, call):
        return np.divide(*best_times(loop(inputs, call, is_warm=True), loop(inputs, call, is_warm=False)))

    @titled("The slowest of 40 seeds over the median")
    def track_slowest_seed_over_median(self, inputs, call):
        run, trains = case(inputs, call)

        def seconds(seed):
            start = time.process_time()
            run(*trains, rng=seed)
            return time.process_time() - start

        # The better of two rounds, so that neither compiling nor the host's noise counts.
        times = np.min([[seconds(seed) for seed in range(40 if EXTENT else 3)] for _ in range(2)], axis=0)
        return times.max() / np.median(times)
