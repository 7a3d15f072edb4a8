"""What the examples share: options, printed tables, plots, and the methods that they compare."""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import find_peaks

import rsi

METHODS = {
    "single pass": partial(rsi.hadamard, refine=False),  # the paper's algorithm
    "refined": partial(rsi.hadamard, sketch="gaussian"),  # naming a strategy rules out the exact route
    "default": rsi.hadamard,
    "TCI": rsi.baselines.tci,
    "direct": lambda *trains, max_rank, rng: rsi.baselines.direct(*trains, max_rank=max_rank),
}
MARKERS = "osx^+"  # curves often coincide


def parser(description, plot):
    result = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    result.add_argument("--plot", type=Path, default=plot, help="the file to draw in")
    return result


def add_comparison_options(options, ranks):
    options.add_argument("--ranks", type=int, nargs="+", default=ranks, help="ranks of the result")
    options.add_argument("--seeds", type=int, default=3, help="runs to take the median of")


def show(*cells):
    """Print a row of a table."""
    texts = [f"{cell:.1e}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("  ".join(f"{text:>12}" for text in texts), flush=True)


def timed(function, *arguments, **keywords):
    """Return the result of a call, and the seconds that it took."""
    start = time.perf_counter()
    return function(*arguments, **keywords), time.perf_counter() - start


def relative_error(train, exact):
    return float((train - exact).norm() / exact.norm())


def gaussian(centre, width):
    return lambda x: np.exp(-((x - centre) ** 2) / (2 * width**2))


def sample(train, bits=12):
    """Return up to `2**bits` evenly spaced `x` in [0, 1), and a quantics train's values there."""
    values = rsi.qtt.Grid(train.ndim).to_array(train, min(bits, train.ndim))
    return np.arange(len(values)) / len(values), values


def panels(columns, rows=1):
    """Return a figure and its axes."""
    figure = Figure(figsize=(4.2 * columns, 3.5 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def compare(axes, factors, arguments, *, error=None, label="relative error", methods=tuple(METHODS)):
    """Print and draw each method's error against the rank. By default it is that of the whole product."""
    error = error or partial(relative_error, exact=rsi.baselines.direct(*factors))
    errors = {name: [] for name in methods}
    show("rank", *methods, "default route")
    for rank in arguments.ranks:
        for name in methods:
            seeds = range(1 if name == "direct" else arguments.seeds)
            results = (METHODS[name](*factors, max_rank=rank, rng=seed) for seed in seeds)
            errors[name].append(np.median([error(result) for result in results]))
        _, report = rsi.hadamard(*factors, max_rank=rank, rng=0, return_report=True)
        show(rank, *(values[-1] for values in errors.values()), report.method)
    for (name, values), marker in zip(errors.items(), MARKERS, strict=False):
        axes.semilogy(arguments.ranks, values, marker=marker, fillstyle="none", label=name)
    axes.set(xlabel="rank of the product", ylabel=label, xticks=arguments.ranks)
    axes.legend()


def solver_options(description, plot, steps, rtol, bits=15):
    """Return the parsed command line of a solver, given its defaults."""
    options = parser(description, plot)
    options.add_argument("--bits", type=int, default=bits, help="the train has 2**bits points a side")
    options.add_argument("--dense-bits", type=int, default=10, help="the same for the array, if fewer")
    options.add_argument("--steps", type=int, default=steps, help="time steps")
    options.add_argument("--rtol", type=float, default=rtol, help="of each operation")
    arguments = options.parse_args()
    arguments.dense_bits = min(arguments.dense_bits, arguments.bits)
    return arguments


def side_by_side(grid, train, step, array, dense_step, arguments):
    """Return pairs (step number, train) from the start, middle and end of a run beside a dense array.

    `step(train, memory)` returns the next train, and whatever the next step should get as its `memory`,
    which is `None` at first. The distance between train and array is printed, with their times. Both may
    also be lists, with an entry for each field.
    """
    shown = np.linspace(0, arguments.steps, 5).round().astype(int).tolist()
    history, seconds, memory = {0: train}, [], None
    show("step", "error", "rank", "train, ms", "array, ms")
    for number in range(1, arguments.steps + 1):
        start = time.process_time()
        train, memory = step(train, memory)
        middle = time.process_time()
        array = dense_step(array)
        seconds.append([middle - start, time.process_time() - middle])
        if number in shown:
            fields = train if isinstance(train, list) else [train]
            found = np.reshape(
                [grid.to_array(each, arguments.dense_bits) for each in fields], np.shape(array)
            )
            error, rank = (
                np.linalg.norm(found - array) / np.linalg.norm(array),
                max(max(each.ranks) for each in fields),
            )
            show(number, error, rank, *(f"{1e3 * each:.1f}" for each in np.median(seconds, axis=0)))
            history[number], seconds = train, []
    return [(number, history[number]) for number in shown[::2]]


def draw_decay(axes, dt, amplitudes, label):
    """Draw the amplitude of a damped wave after each step, and print the rate that fits its peaks."""
    t, logs = dt * np.arange(1, len(amplitudes) + 1), np.log(amplitudes)
    axes.semilogy(t, amplitudes)
    axes.set(xlabel="t", ylabel=label)
    peaks = find_peaks(logs)[0][1:]  # the first still holds waves that decay faster
    if len(peaks) > 1:
        slope, offset = np.polyfit(t[peaks], logs[peaks], 1)
        axes.semilogy(t, np.exp(offset + slope * t), ":")
        print(f"damping rate: {-slope:.4f}")
