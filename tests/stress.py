"""Count silent misses: results whose true error is above 3 × rtol with no warning.

    python -m tests.stress [--cases 1200] [--first 0] [--family NAME ...]

Case i depends on i alone, so `--first i --cases 1` repeats it.
"""

import argparse
import math
import warnings
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np

import rsi
from rsi import TensorTrain
from tests import densities, structured, trains, warm
from tests.linear.cases import linear
from tests.solve.cases import solves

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


def function_of_x(rng):
    """Waves, bumps, a step or a cusp."""
    kind = rng.integers(5)
    sines = [(rng.normal(), 2 ** rng.uniform(0, 7), rng.uniform(0, 6)) for _ in range(3)]
    peaks = [(rng.normal(), trains.gaussian(rng.random(), 10 ** rng.uniform(-4, -1))) for _ in range(3)]
    edge, cusp = rng.random(), rng.random()

    def waves(x):
        return sum(height * np.sin(frequency * x + phase) for height, frequency, phase in sines)

    def bumps(x):
        return sum(height * peak(x) for height, peak in peaks)

    return [
        waves,
        bumps,
        lambda x: bumps(x) + 1e-3 * waves(x),
        lambda x: waves(x) * (x > edge),
        lambda x: np.abs(x - cusp) ** 0.5 - 0.3,
    ][kind]


def function(rng, bits):
    """A quantics train with a peak of 1."""
    values = function_of_x(rng)(np.arange(2**bits) / 2**bits)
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


def boltzmann_terms(rng, most_sites):
    """Spins at any temperature, or a particle in a double well at each site."""
    sites = rng.integers(4, most_sites + 1)
    if rng.random() < 0.5:
        couplings = 10 ** rng.uniform(-0.5, 1) * rng.choice(
            [[1] * sites, [-1] * sites, rng.normal(size=sites)]
        )
        return densities.spin_chain(couplings[1:], rng.choice([0, 0.3]) * rng.normal(size=sites))
    depth, stiffness = 10 ** rng.uniform(0.3, 1.5), 10 ** rng.uniform(0, 1.7)
    return densities.double_well(sites, depth, stiffness, rng.choice([9, 13, 17]), rng.uniform(-3, 3))


def boltzmann_map(rng, options):
    terms = boltzmann_terms(rng, 30)
    return partial(
        rsi.elementwise, lambda e: np.exp(-e), densities.chain_energy(*terms)
    ), densities.boltzmann(*terms)


def boltzmann_box(rng, options):
    energy = densities.chain_energy(*(terms := boltzmann_terms(rng, 7)))
    entries = densities.as_function(energy)
    return partial(rsi.cross, lambda index: np.exp(-entries(index)), energy.shape), densities.boltzmann(
        *terms
    )


def gaussians(rng, most_sites):
    x, count = np.linspace(-5, 5, rng.integers(12, 34)), rng.integers(1, 4)
    centres = rng.uniform(-3, 3, (count, rng.integers(5, most_sites + 1)))
    return x, centres, rng.uniform(0.3, 1.5), 10 ** rng.uniform(-1, 0, count)


def mixture_map(rng, options):
    x, centres, width, heights = gaussians(rng, 30)

    def density(*bowls):
        return sum(height * np.exp(-bowl) for height, bowl in zip(heights, bowls, strict=True))

    bowls = [densities.bowl(x, centre, width) for centre in centres]
    return partial(rsi.elementwise, density, *bowls), densities.mixture(x, centres, width, heights)


def mixture_box(rng, options):
    exact = densities.mixture(*gaussians(rng, 30))
    return partial(rsi.cross, densities.as_function(exact), exact.shape), exact


def sparse_box(rng, options):
    size, entries = rng.choice([2, 4, 8]), 2 ** rng.integers(9, 17)
    shape = (size,) * int(math.log(entries, size))
    exact = rng.normal(size=shape) * (rng.random(shape) < 10 ** rng.uniform(-2.5, -1))
    return partial(rsi.cross, lambda index: exact[tuple(index.T)], shape), exact


def noisy_box(rng, options):
    """Exponentials with a fixed noise, from far below rtol to far above. The noise is part of the truth."""
    size = rng.integers(4, 12)
    shape = (size,) * round(math.log(2 ** rng.uniform(15, 20), size))
    decay = np.exp(-sum(rng.uniform(0.01, 0.1) * index for index in np.indices(shape, sparse=True)))
    exact = 1 + decay - decay**2 + options["rtol"] * 10 ** rng.uniform(-2, 2) * rng.normal(size=shape)
    return partial(rsi.cross, lambda index: exact[tuple(index.T)], shape), exact


def on_a_grid(rng, options):
    bits, func = rng.integers(15, 21), function_of_x(rng)
    return partial(rsi.qtt.from_function, func, bits), func(np.arange(2**bits) / 2**bits).reshape((2,) * bits)


# Each gives a call that takes the options, and the right answer as a train or an array.
FAMILIES = {
    "boltzmann-map": boltzmann_map,
    "mixture-map": mixture_map,
    "boltzmann-box": boltzmann_box,
    "mixture-box": mixture_box,
    "sparse-box": sparse_box,
    "noisy-box": noisy_box,
    "from-function": on_a_grid,
    "sums": structured.sums,
    "bands": structured.bands,
    "symmetric-states": structured.symmetric_states,
    "rugged": structured.rugged,
    "kinks": structured.kinks,
    "faint": structured.faint,
    "warm": warm.warm_starts,
    "warm-kinks": warm.moved_kinks,
    "linear": linear,
    "solves": solves,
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


def measured(kind, call, options, exact):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsi.AccuracyWarning)
        result, report = call(return_report=True, **options)
    if isinstance(exact, TensorTrain):
        error = trains.train_error(result, exact)
    else:
        error = (
            trains.relative_error(trains.dense(result), exact) if exact.any() else float(result.norm() > 0)
        )
    warned = any(warning.category is rsi.AccuracyWarning for warning in caught)
    return Result(kind, options, error, report.error_estimate, warned)


def run_family(number, family):
    rng = np.random.default_rng(number)
    options = {"rtol": 10 ** rng.uniform(-10, -3), "rng": number}
    call, exact = FAMILIES[family](rng, options)
    return measured(family, call, options, exact)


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

    call = partial(rsi.hadamard, *inputs) if func is None else partial(rsi.elementwise, func, *inputs)
    inputs = [
        TensorTrain([core.astype(np.result_type(core, float)) for core in train.cores]) for train in inputs
    ]
    if math.prod(inputs[0].shape) > 2**18:
        return measured(kind, call, options, trains.kronecker(*inputs))
    exact = (func or (lambda *values: math.prod(values)))(*map(trains.dense, inputs)) + 0.0
    return measured(kind, call, options, exact)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1200, help="of each family")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--family", nargs="+", default=["trains"], choices=["trains", *FAMILIES])
    parser.add_argument("--sketch", help="for trains: use this one, not a mix of gaussian and block-tt")
    arguments, misses = parser.parse_args(), 0
    for family in arguments.family:
        counts = Counter()
        for number in range(arguments.first, arguments.first + arguments.cases):
            result = run(number, arguments.sketch) if family == "trains" else run_family(number, family)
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
        misses += counts["silent misses"]
        print(
            f"{family}, {arguments.cases} cases: {dict(counts)}; {counts['silent misses']} silent misses",
            flush=True,
        )
    return 1 if misses else 0


if __name__ == "__main__":
    raise SystemExit(main())
