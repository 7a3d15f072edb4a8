"""Count silent misses: results whose true error is above 3 × rtol with no warning.

    python -m tests.stress [--cases 1200] [--first 0]

Case i depends on i alone, so `--first i --cases 1` repeats it.
"""

import argparse
import math
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import rsi
from rsi import TensorTrain
from tests import trains

MAPS = {
    "relu": lambda x: np.maximum(x, 0),
    "abs": np.abs,
    "tanh": lambda x: np.tanh(5 * x),
    "exp": lambda x: np.exp(4 * x),
    "phase": lambda x: np.exp(6j * x),
    "lorentzian": lambda x: 1 / (1e-3 + x**2),
    "root": lambda x: np.sqrt(1.001 + x),
    "step": lambda x: x > 0.4321,
    "clip": lambda x: np.clip(x, -0.3, 0.6),
}
PAIR_MAPS = {"maximum": np.maximum, "hypot": np.hypot, "ratio": lambda x, y: x / (1.1 + y)}


def function(rng, bits):
    """A quantics train with a peak of 1: waves, bumps, a step or a cusp."""
    x, kind = np.arange(2**bits) / 2**bits, rng.integers(5)
    waves = sum(rng.normal() * np.sin(2 ** rng.uniform(0, 7) * x + rng.uniform(0, 6)) for _ in range(3))
    bumps = sum(rng.normal() * trains.gaussian(rng.random(), 10 ** rng.uniform(-4, -1))(x) for _ in range(3))
    values = [
        waves,
        bumps,
        bumps + 1e-3 * waves,
        waves * (x > rng.random()),
        np.abs(x - rng.random()) ** 0.5 - 0.3,
    ][kind]
    return TensorTrain.from_dense((values / (np.abs(values).max() or 1)).reshape((2,) * bits), rtol=1e-14)


def random_factors(rng):
    shape = rng.integers(1, 6, rng.integers(1, 13)) if rng.random() < 0.6 else [2] * rng.integers(10, 50)
    count, power = rng.choice([2, 2, 3]), rng.choice([0, 1, 3])
    ranks = rng.integers(1, 12 if count == 2 else 5, count)
    return [
        trains.decaying(shape, rank, power=power, dtype=rng.choice([float, complex]), rng=rng)
        for rank in ranks
    ]


def needle_factors(rng):
    shape, count = (2,) * rng.integers(20, 50), rng.integers(1, 12)
    needles = trains.sparse(rng.integers(0, 2, (count, len(shape))), 10 ** rng.uniform(-6, 0, count), shape)
    background = TensorTrain.random(shape, 2, rng=rng)
    first = needles + background * (rng.choice([0, 10 ** rng.uniform(-6, 3)]) / background.norm())
    return [first, first if rng.random() < 0.5 else TensorTrain.random(shape, 3, rng=rng)]


def state_factors(rng):
    sites = rng.integers(10, 60)
    state = trains.fixed_magnetisation(sites, rng.integers(1, 6), rng)
    state = state / state.norm() + trains.ghz(sites, 10 ** rng.uniform(-3, 0, 2))
    return [state, state]


def quantics_factors(rng):
    bits = rng.integers(8, 18)
    return [function(rng, bits), function(rng, bits)]


PRODUCTS = {
    "random": random_factors,
    "needles": needle_factors,
    "states": state_factors,
    "functions": quantics_factors,
}


class Result(NamedTuple):
    kind: str
    options: dict
    error: float
    estimate: float
    warned: bool

    @property
    def silent_miss(self):
        return not self.warned and not self.error <= 3 * self.options["rtol"]


def run(number, sketch=None):
    rng = np.random.default_rng(number)
    options = {"rtol": 10 ** rng.uniform(-11, -2), "rng": number}
    if rng.random() < 0.7:  # naming a strategy also rules out the exact route
        options["sketch"] = str(rng.choice(["gaussian", "gaussian", "block-tt"]))
        options["pivot"] = str(rng.choice(["qr", "qr", "prrlu", "maxvol"]))
    if sketch:
        options["sketch"] = sketch
    if rng.random() < 0.15:
        options["max_rank"] = int(rng.integers(2, 40))
    kind = str(rng.choice([*PRODUCTS, "map", "map", "map of two"]))
    if kind in PRODUCTS:
        inputs = PRODUCTS[kind](rng)
        func = None if rng.random() < 0.75 else lambda *values: math.prod(values)
    else:
        inputs, maps = (
            (quantics_factors(rng), PAIR_MAPS) if kind == "map of two" else (quantics_factors(rng)[:1], MAPS)
        )
        func = maps[rng.choice(list(maps))]
    if rng.random() < 0.15:
        options["refine"] = False
        if func is not None:  # a named sketch would make it the paper's variant, which few maps survive
            options.pop("sketch", None)
    if rng.random() < 0.1:
        inputs = [train.astype(np.complex64 if train.dtype == complex else np.float32) for train in inputs]
        options["rtol"] = 10 ** rng.uniform(-6, -2)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsi.AccuracyWarning)
        call, arguments = (rsi.hadamard, inputs) if func is None else (rsi.elementwise, [func, *inputs])
        result, report = call(*arguments, return_report=True, **options)

    inputs = [
        TensorTrain([core.astype(np.result_type(core, float)) for core in train.cores]) for train in inputs
    ]
    if math.prod(result.shape) > 2**18:
        error = trains.train_error(result, trains.kronecker(*inputs))
    else:
        exact = (func or (lambda *values: math.prod(values)))(*map(trains.dense, inputs)) + 0.0
        error = (
            trains.relative_error(trains.dense(result), exact) if exact.any() else float(result.norm() > 0)
        )
    warned = any(warning.category is rsi.AccuracyWarning for warning in caught)
    return Result(kind, options, error, report.error_estimate, warned)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--sketch", help="use this one throughout, not a mix of gaussian and block-tt")
    arguments, counts = parser.parse_args(), Counter()
    for number in range(arguments.first, arguments.first + arguments.cases):
        result = run(number, arguments.sketch)
        met = result.error <= result.options["rtol"]
        if result.silent_miss:
            outcome = "silent misses"
        elif result.warned:
            outcome = "warned though met" if met else "warned and missed"
        else:
            outcome = "met" if met else "within 3 × rtol"
        counts[outcome] += 1
        if outcome not in ("met", "warned and missed"):
            print(f"case {number}, {outcome}: {result}", flush=True)
    print(f"{arguments.cases} cases: {dict(counts)}; {counts['silent misses']} silent misses")
    return 1 if counts["silent misses"] else 0


if __name__ == "__main__":
    raise SystemExit(main())
