"""Run a grid of strategies on the user's trains."""

import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import product as grid
from typing import Any, TypeAlias

from rsi._base.arrays import backend_of
from rsi._base.checks import checked_count, checked_rtol
from rsi._base.limits import check_bytes, listed
from rsi._base.progress import Progress
from rsi._base.warnings import AccuracyWarning
from rsi._calls.products import checked_trains
from rsi._compare.comparison import Comparison, Record, demand
from rsi._compare.reference import Reference, computation
from rsi._engine import Refine
from rsi._engine.arguments.strategies import SELECTORS, SKETCHES, resolve_selector, resolve_sketch
from rsi._train import TensorTrain, scope

ON_TRUE_ENTRIES = (None, "sampled")  # the sketches with which a single pass shows `func` real entries

Target: TypeAlias = dict[str, Any]  # `max_rank` or `rtol`, as a keyword
RECORD_BYTES = 1000  # about the size of one record, so that an endless list of runs meets `max_bytes`
FEWER_RUNS = "ask for fewer runs"


def compare(
    *trains: Any,
    ranks: Iterable[int] | None = None,
    rtols: Iterable[float] | None = None,
    func: Callable[..., Any] | None = None,
    sketches: Iterable[Any] | None = None,
    pivots: Iterable[Any] = tuple(SELECTORS),
    seeds: int | Iterable[int] = 3,
    refine: bool | Refine = False,
    exact: bool | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Return the error and time of a product or map for each sketch, selector, rank or tolerance, and seed.

    Parameters
    ----------
    ranks, rtols
        The values of `max_rank`, or those of `rtol`. Give one of the two. A run that misses its
        tolerance does not warn, since its error is shown.
    func
        Compare `elementwise(func, *trains)`, not the product.
    sketches, pivots
        Objects or names, with `None` in a list for the library's own choice. By default all the
        built-in ones; but for one pass of a map, only the sketches that show `func` true entries.
    seeds
        The seeds, or how many.
    refine
        As for `hadamard`, but off by default, since refinement hides the differences.
    exact
        `True` measures errors against the exact result, which for a map takes the dense arrays.
        `False` estimates them from samples. By default small problems get the exact result, larger
        ones a refined result that is at least ten times as accurate as the run, and estimates serve
        where even that would take far longer than the runs.
    progress
        Whether to show a bar. By default only on a terminal or in a notebook, after two seconds.
    """
    inputs, targets = checked_trains(trains), _targets(ranks, rtols)
    given = seeds if isinstance(seeds, Iterable) else range(checked_count("seeds", seeds))
    all_seeds = _listed("seeds", given)
    if func is not None and not callable(func):
        raise TypeError(f"func must be callable, such as np.tanh, or None for the product; got {func!r}")
    if sketches is None:
        sketches = SKETCHES if func is None or refine else ON_TRUE_ENTRIES
    all_sketches = _labelled(_listed("sketches", sketches), resolve_sketch)
    all_pivots = _labelled(_listed("pivots", pivots), resolve_selector)
    for name, flag in ("exact", exact), ("progress", progress):
        if flag not in (True, False, None):
            raise TypeError(f"{name} must be True, False or None; got {flag!r}")

    compute = computation(func, inputs)
    calls = {
        names: partial(
            compute, sketch=all_sketches[names[0]], pivot=all_pivots[names[1]], refine=refine, progress=False
        )
        for names in grid(all_sketches, all_pivots)
    }
    runs = len(calls) * len(all_seeds)
    check_bytes("the comparison", RECORD_BYTES * runs * len(targets), FEWER_RUNS)
    with warnings.catch_warnings(), Progress(progress, runs * len(targets), unit="run") as bar:
        warnings.simplefilter("ignore", AccuracyWarning)
        bar.stage("compare")
        for call in calls.values():  # so that no time includes compiling
            call(**min(targets, key=_demand), rng=0)
        reference, records = Reference(func, inputs, exact, runs), []
        # The most accurate go first, so that one reference mostly serves for all.
        for target in sorted(targets, key=_demand, reverse=True):
            for record in _measured(calls, all_seeds, target, reference):
                place = list(calls).index((record["sketch"], record["pivot"])), targets.index(target)
                records.append((place, record))
                bar.tick()
    return Comparison([record for _, record in sorted(records, key=lambda each: each[0])])


def _measured(
    calls: Mapping[tuple[str, str], Callable[..., Any]],
    seeds: list[int],
    target: Target,
    reference: Reference,
) -> Iterator[Record]:
    """Yield a record for each of the `calls` and `seeds`, run to one rank or tolerance."""
    rtol = target.get("rtol")
    for number, ((sketch, pivot), seed) in enumerate(grid(calls, seeds)):
        call = partial(calls[sketch, pivot], **target, rng=seed)
        result, seconds = _timed(call)
        rank = target.get("max_rank", max(result.ranks))
        if number == 0:
            svd = reference.rounded_to_rtol(rtol, rank) if rtol else reference.rounded_to_rank(rank)
            svd_rank, svd_error = svd or (None, None)
        error, kind = reference.error(result), reference.kind
        if error is None:
            error, kind = call(return_report=True)[1].error_estimate, "estimate"
        yield Record(
            sketch=sketch, pivot=pivot, rtol=rtol, rank=rank, seed=seed, error=error, error_kind=kind,
            svd_rank=svd_rank, svd_error=svd_error, seconds=seconds,
        )  # fmt: skip


def _timed(call: Callable[[], TensorTrain]) -> tuple[TensorTrain, float]:
    """Return the result of `call`, and the seconds until its device had finished."""
    start = time.perf_counter()
    result = call()
    with scope(result):
        backend_of(result.cores[-1]).peak(result.cores[-1])  # waits for the device
        return result, time.perf_counter() - start


def _targets(ranks: Any, rtols: Any) -> list[Target]:
    """Return the keyword of each rank or tolerance that the user asked for."""
    if (ranks is None) == (rtols is None):
        raise TypeError("give either ranks, such as [10, 20], or rtols, such as [1e-4, 1e-8]")
    if rtols is None:
        return [{"max_rank": checked_count("each rank", rank)} for rank in _listed("ranks", ranks)]
    return [{"rtol": checked_rtol(rtol, allow_zero=False)} for rtol in _listed("rtols", rtols)]


def _demand(target: Target) -> float:
    return demand(target.get("rtol"), target.get("max_rank", 0))


def _listed(name: str, values: Any) -> list[Any]:
    """Return one value or several as a list that is not empty. `name` is that of the argument."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    items = listed(name, values, RECORD_BYTES, FEWER_RUNS) if several else [values]
    if not items:
        raise ValueError(f"{name} is empty; give at least one")
    return items


def _labelled(strategies: list[Any], resolve: Callable[[Any], Any]) -> dict[str, Any]:
    """Return the strategies as objects, under distinct and readable names."""
    labelled: dict[str, Any] = {}
    for strategy in strategies:
        label = _label(strategy)
        label = f"{label} #{len(labelled) + 1}" if label in labelled else label
        labelled[label] = None if strategy is None else resolve(strategy)
    return labelled


def _label(strategy: Any) -> str:
    """Return the name of a strategy in the table: its repr if it has its own, or else its class."""
    if strategy is None or isinstance(strategy, str):
        return strategy or "default"
    return type(strategy).__name__ if repr(strategy) == object.__repr__(strategy) else repr(strategy)
