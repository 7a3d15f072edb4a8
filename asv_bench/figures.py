"""The tables and plots of docs/strategies.md, and the plot of time against rank. They go to build/."""

import time
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

from benchmarks.inputs import heisenberg, oscillatory_pair, random_pair
from benchmarks.measures import best_times
from matplotlib.figure import Figure

import rsi
from rsi.sketches import BlockTT

OUT = Path("build")
SKETCHES = {
    "gaussian": "gaussian",
    "block-tt, rank 8": "block-tt",
    "block-tt, one full train": BlockTT(None),
    "sampled": "sampled",
    "pivoted": "pivoted",
}
PIVOTS = ["prrlu", "qr", "maxvol", "random-qr"]


def cases():
    """By name, the factors and the rank."""
    found = {"oscillatory, 15": (oscillatory_pair(), 15), "random, 32": (random_pair(16), 32)}
    try:
        found["Heisenberg, 50"] = [heisenberg(20, 20)] * 2, 50
    except NotImplementedError as reason:
        print(f"skipping the Heisenberg state: {reason}")
    return found


def write_table(name, header, rows):
    lines = [f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows]]
    (OUT / name).write_text("".join(lines), encoding="utf-8")


def strategies(cases):
    """Each pair in a single pass, and last the default."""
    names = [*product(SKETCHES, PIVOTS), ("the default", "")]
    options = [{"sketch": SKETCHES[name], "pivot": pivot, "refine": False} for name, pivot in names[:-1]] + [
        {}
    ]
    columns = []
    for trains, rank in cases.values():
        compare = partial(rsi.compare, *trains, ranks=rank, seeds=5, exact=True)
        runs = [
            *compare(sketches=SKETCHES.values(), pivots=PIVOTS),
            *compare(sketches=[None], pivots=[None], refine=True),
        ]
        ratios = [run["error"] / run["svd_error"] for run in runs]
        columns.append([f"{median(ratios[start : start + 5]):.1f}" for start in range(0, len(runs), 5)])
    large = partial(rsi.hadamard, *random_pair(256), max_rank=256, rng=0)
    times = best_times(*(partial(large, **each) for each in options), budget=60)
    columns.append([f"{seconds / times[0]:.1f}" for seconds in times])
    rows = [[*name, *cells] for name, *cells in zip(names, *columns, strict=True)]
    write_table("strategies.md", ["sketch", "pivot", *cases, "time"], rows)

    figure = Figure(figsize=(9.5, 4), layout="constrained")
    comparison = rsi.compare(*oscillatory_pair(), ranks=range(6, 21, 2), pivots=["prrlu", "qr"], seeds=5)
    comparison.plot(figure.subplots(1, 2, sharey=True))
    figure.suptitle("A single pass on the oscillatory pair")
    figure.savefig(OUT / "strategies.png", dpi=100)


def costs(cases):
    """The pass on pivoted tails over the default, and the time that `compare` needs beyond its runs."""
    rows = [["the pivoted pass with QR, over the default"], ["all else in `compare`, over its runs"]]
    for trains, rank in cases.values():
        default = partial(rsi.hadamard, *trains, max_rank=rank, rng=0)
        pivoted, refined = best_times(partial(default, refine=False, sketch="pivoted", pivot="qr"), default)
        rows[0].append(f"{pivoted / refined:.2f}")
        start = time.perf_counter()
        runs = sum(run["seconds"] for run in rsi.compare(*trains, ranks=[rank // 2, rank]))
        rows[1].append(f"{(time.perf_counter() - start) / runs - 1:.1f}")
    write_table("costs.md", ["time of", *cases], rows)


def trace():
    report = rsi.hadamard(*random_pair(16), rtol=1e-3, rng=0, return_report=True)[1]
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    report.plot(figure.subplots(2, sharex=True))
    figure.savefig(OUT / "trace.png", dpi=100)


def scaling():
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    methods = {
        "direct": (rsi.baselines.direct, [4, 8, 16, 24, 32]),
        "default": (partial(rsi.hadamard, rng=0), [2**power for power in range(2, 10)]),
        "single pass": (partial(rsi.hadamard, refine=False, rng=0), [2**power for power in range(2, 10)]),
    }
    for name, (method, ranks) in methods.items():
        times = [
            best_times(partial(method, *random_pair(rank), max_rank=rank), budget=1)[0] for rank in ranks
        ]
        axes.loglog(ranks, times, "o-", label=name)
    axes.loglog([64, 512], [times[-1] / 2 / 8**3, times[-1] / 2], "k:", label="χ³")
    axes.set_xscale("log", base=2)
    axes.set(
        xlabel="χ, the rank of the inputs and of the result",
        ylabel="seconds",
        title="30 binary sites, one thread",
    )
    axes.legend()
    figure.savefig(OUT / "scaling.png", dpi=100)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    strategies(measured := cases())
    costs(measured)
    trace()
    scaling()
