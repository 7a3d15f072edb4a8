"""The manual's table and plot of strategies, and its plot of time against rank. They go to build/."""

from functools import partial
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
}
PIVOTS = ["prrlu", "qr", "maxvol"]


def strategies():
    oscillatory = oscillatory_pair()
    cases = {"oscillatory, 15": (oscillatory, 15), "random, 32": (random_pair(16), 32)}
    try:
        cases["Heisenberg, 50"] = [heisenberg(20, 20)] * 2, 50
    except NotImplementedError as reason:
        print(f"skipping the Heisenberg state: {reason}")
    large, pairs = random_pair(256), [(name, pivot) for name in SKETCHES for pivot in PIVOTS]
    one_pass = partial(rsi.hadamard, *large, max_rank=256, refine=False, rng=0)
    times = best_times(
        *(partial(one_pass, sketch=SKETCHES[name], pivot=pivot) for name, pivot in pairs), budget=20
    )

    lines = [f"| sketch | pivot | {' | '.join(cases)} | time |", "| --- " * (len(cases) + 3) + "|"]
    for (name, pivot), seconds in zip(pairs, times, strict=True):
        ratios = []
        for trains, rank in cases.values():
            runs = rsi.compare(
                *trains, ranks=rank, sketches=[SKETCHES[name]], pivots=pivot, seeds=5, exact=True
            )
            ratios.append(f"{median(run['error'] / run['svd_error'] for run in runs):.1f}")
        lines.append(f"| {name} | {pivot} | {' | '.join(ratios)} | {seconds / times[0]:.1f} |")
    (OUT / "strategies.md").write_text("\n".join(lines) + "\n")

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = rsi.compare(*oscillatory, ranks=range(6, 21, 2), seeds=5).plot(figure.subplots())
    axes.set_title("One pass on the oscillatory pair")
    figure.savefig(OUT / "strategies.png", dpi=100)


def scaling():
    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    methods = {
        "direct": (rsi.baselines.direct, [4, 8, 16, 24, 32, 48]),
        "default": (partial(rsi.hadamard, rng=0), [2**power for power in range(2, 11)]),
        "single pass": (partial(rsi.hadamard, refine=False, rng=0), [2**power for power in range(2, 11)]),
    }
    for name, (method, ranks) in methods.items():
        times = [
            best_times(partial(method, *random_pair(rank), max_rank=rank), budget=1)[0] for rank in ranks
        ]
        axes.loglog(ranks, times, "o-", label=name)
    axes.loglog([128, 1024], [times[-1] / 2 / 8**3, times[-1] / 2], "k:", label="χ³")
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
    strategies()
    scaling()
