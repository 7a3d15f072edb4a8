"""Run a grid of strategies on the user's trains."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product as grid
from numbers import Integral
from statistics import median
from typing import Any, Literal, TypedDict

import numpy as np

from rsi._base.arrays import backend_of
from rsi._base.checks import MAX_BYTES, checked_count
from rsi._base.extras import import_extra
from rsi._base.scaling import ScaledCores, balanced
from rsi._engine.exact import kronecker_bytes, kronecker_cost, rounded_product
from rsi._engine.request import Refine
from rsi._engine.strategies import SELECTORS, SKETCHES, resolve_selector, resolve_sketch
from rsi._error.estimate import Estimate, second_look
from rsi._error.laws import Proposal
from rsi._products import checked_trains, hadamard
from rsi._sources.inputs import Product
from rsi._train import scope
from rsi._train.algebra import relative_distance
from rsi._train.rounding import rounded

AFFORDABLE = 1e11  # operations for one exact error: a few seconds


class Record(TypedDict):
    sketch: str
    pivot: str
    rank: int
    seed: int
    error: float
    error_kind: Literal["exact", "estimate"]
    svd_error: float | None
    seconds: float


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs of `compare`. It prints as a table of medians over the seeds."""

    records: list[Record]
    """One dict per run, ready for `pandas.DataFrame`: `sketch`, `pivot`, `rank`, `seed`, `error`,
    `error_kind` (`"exact"` or `"estimate"`), `svd_error` (`None` without the exact product) and
    `seconds`."""

    def __iter__(self) -> Iterator[Record]:
        return iter(self.records)

    def _medians(self) -> list[Record]:
        groups: dict[tuple[str, str, int], list[Record]] = {}
        for record in self.records:
            groups.setdefault((record["sketch"], record["pivot"], record["rank"]), []).append(record)
        return [
            {
                **runs[0],
                "error": median(r["error"] for r in runs),
                "seconds": median(r["seconds"] for r in runs),
            }
            for runs in groups.values()
        ]

    def __repr__(self) -> str:
        rows = [
            ("rank", "sketch", "pivot", f"error ({self.records[0]['error_kind']})", "over SVD", "seconds")
        ]
        for run in sorted(self._medians(), key=lambda run: run["rank"]):
            ratio = f"{run['error'] / run['svd_error']:.3g}" if run["svd_error"] else "-"
            rows.append(
                (
                    str(run["rank"]),
                    run["sketch"],
                    run["pivot"],
                    f"{run['error']:.1e}",
                    ratio,
                    f"{run['seconds']:.3g}",
                )
            )
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def plot(self, axes: Any = None) -> Any:
        """Draw median error against rank, and return the Matplotlib axes. Needs the `plot` extra."""
        if axes is None:
            axes = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
        runs = sorted(self._medians(), key=lambda run: run["rank"])
        sketches = list(dict.fromkeys(run["sketch"] for run in runs))
        pivots = list(dict.fromkeys(run["pivot"] for run in runs))
        for (colour, sketch), (marker, pivot) in grid(enumerate(sketches), enumerate(pivots)):
            points = [
                (run["rank"], run["error"])
                for run in runs
                if (run["sketch"], run["pivot"]) == (sketch, pivot)
            ]
            style = {"color": f"C{colour}", "marker": "os^Dv"[marker % 5], "markersize": 4, "linewidth": 1}
            axes.plot(*zip(*points, strict=True), label=f"{sketch}, {pivot}", **style)
        if best := {run["rank"]: run["svd_error"] for run in runs if run["svd_error"]}:
            axes.plot(list(best), list(best.values()), "k--", label="SVD")
        if any(run["error"] > 0 for run in runs):
            axes.set_yscale("log")
        axes.set(xlabel="rank", ylabel=f"relative error ({runs[0]['error_kind']})")
        axes.legend(fontsize="small")
        return axes


def compare(
    *trains: Any,
    ranks: Iterable[int],
    sketches: Iterable[Any] = tuple(SKETCHES),
    pivots: Iterable[Any] = tuple(SELECTORS),
    seeds: int | Iterable[int] = 3,
    refine: bool | Refine = False,
    exact: bool | None = None,
) -> Comparison:
    """Error and time of the product of `trains` for each sketch, selector, rank and seed.

    Parameters
    ----------
    ranks
        The values of `max_rank`.
    sketches, pivots
        Objects or names. By default all the built-in ones.
    seeds
        The seeds, or how many.
    refine
        As for `hadamard`, but off by default, since refinement hides the differences.
    exact
        Whether to measure errors against the exact product, not estimate them from samples. By
        default where that takes no more than seconds.
    """
    inputs = checked_trains(trains)
    all_ranks = [checked_count("each rank", rank) for rank in _listed("ranks", ranks)]
    all_seeds = _listed("seeds", range(int(seeds)) if isinstance(seeds, Integral) else seeds)
    all_sketches = _labelled(_listed("sketches", sketches), resolve_sketch)
    all_pivots = _labelled(_listed("pivots", pivots), resolve_selector)

    with scope(inputs[0]):
        source = Product(inputs)
        use_exact = kronecker_cost(source) <= AFFORDABLE if exact is None else exact
        if use_exact and kronecker_bytes(source) > MAX_BYTES:
            raise ValueError("the exact product needs more than 4 GiB; leave out exact=True to get estimates")
        truth = rounded_product(source, None, 0.0).train if use_exact else None
        best = {
            rank: truth and relative_distance(rounded(truth, rank, 0.0).train, truth) for rank in all_ranks
        }

    def error_of(train: ScaledCores, seed: int) -> float:
        if truth is not None:
            return relative_distance(train, truth)
        result, rng = Proposal(train), np.random.default_rng([seed, 1])
        return second_look(Estimate(source, result, rng), source, result, result.singular, rng).error

    records: list[Record] = []
    for (sketch_name, sketch), (pivot_name, pivot) in grid(all_sketches.items(), all_pivots.items()):
        run = partial(hadamard, *inputs, sketch=sketch, pivot=pivot, refine=refine, progress=False)
        run(max_rank=min(all_ranks), rng=0)  # so that no time includes compiling
        for rank, seed in grid(all_ranks, all_seeds):
            start = time.perf_counter()
            result = run(max_rank=rank, rng=seed)
            with scope(result):
                backend_of(result.cores[-1]).peak(result.cores[-1])  # waits for the device
                seconds = time.perf_counter() - start
                error = error_of(balanced(result.cores), seed)
            records.append(
                Record(
                    sketch=sketch_name, pivot=pivot_name, rank=rank, seed=seed, error=error,
                    error_kind="exact" if use_exact else "estimate", svd_error=best[rank], seconds=seconds,
                )
            )  # fmt: skip
    return Comparison(records)


def _listed(name: str, values: Any) -> list[Any]:
    items = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not items:
        raise ValueError(f"{name} is empty; give at least one")
    return items


def _labelled(strategies: list[Any], resolve: Callable[[Any], Any]) -> dict[str, Any]:
    """Strategies under distinct, readable names."""
    labelled: dict[str, Any] = {}
    for strategy in strategies:
        has_repr = repr(strategy) != object.__repr__(strategy)
        label = (
            strategy if isinstance(strategy, str) else repr(strategy) if has_repr else type(strategy).__name__
        )
        labelled[f"{label} #{len(labelled) + 1}" if label in labelled else label] = resolve(strategy)
    return labelled
