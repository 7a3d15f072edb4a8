"""What all linear calls share: their request, their sketch and their delivery."""

from typing import Any

from rsi._base.arrays import ones
from rsi._base.scaling import ScaledCores
from rsi._engine.arguments.strategies import guarded_sketch, resolve_sketch
from rsi._linear import SEED, OperatorCores, Rounded, Terms, compress, zeros_like
from rsi._linear.random_trains import train_rank
from rsi._linear.sketch import DrawSketch, Reduce
from rsi._report import Request, checked_request, deliver
from rsi._steps import Frames, bundled, normalised_rows, steps_for
from rsi._train import TensorTrain, scope, trusted
from rsi._train.cancellation import annihilates, without_opposites
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Seed
from rsi.sketches import BlockTT, Pivoted, Sampled, Sketch
from rsi.sketches._protocol import sketch_site


@shares_memory
def apply_prepared(
    operator: OperatorCores,
    exponent: int,
    train: TensorTrain,
    rtol: float | None,
    max_rank: int | None,
    on_round_off: str = "",
    **keywords: Any,
) -> Any:
    """Return what `apply` does for `operator · 2**exponent`, whose cores need no checks."""
    with scope(train):
        terms = Terms.of_product(operator, ScaledCores(train.cores, exponent))
        return project(terms, on_round_off, rtol=rtol, max_rank=max_rank, **keywords)


def project(terms: Terms, on_round_off: str = "", sketch: Sketch | str | None = None, **keywords: Any) -> Any:
    """Return the rounded tensor of `terms`, with its report if that was asked for. See `deliver`."""
    request = linear_request(terms.like, len(terms.shape), **keywords)
    named = None if sketch is None else _checked_sketch(sketch)

    def rounded(terms: Terms) -> Rounded:
        draw = None if named is None else _drawing(guarded_sketch(named), terms.mirror, request)
        return compress(terms, request.rtol, request.max_rank, request.rng, draw, request.log)

    with request.log:
        result = rounded(terms)
        if result.noise > (request.rtol or 0.5) and (rest := _uncancelled(terms, result.noise)) is not terms:
            result = rounded(rest) if rest else Rounded(zeros_like(result.train.cores))
    outcome = result.outcome(named is not None)
    if any(stage.name == "sketch" for stage in request.log.stages):
        outcome = outcome._replace(
            sketch=BlockTT(train_rank(len(terms.shape)), orthogonal=True) if named is None else named
        )
    return deliver(outcome, request, trusted, on_round_off)


def _uncancelled(terms: Terms, noise: float) -> Terms | None:
    """Return the same tensor without the terms that are zero for a reason, or `None` if all are."""
    pairs = list(zip(terms.trains.trains, terms.operators, strict=True))
    if not any(terms.operators):
        return Terms.of_sum(without_opposites(terms.trains.trains)) if noise >= 1 else terms
    kept = [(train, each) for train, each in pairs if not (each and annihilates(each, train.cores))]
    if len(kept) == len(pairs):
        return terms
    return Terms(bundled(*(train for train, _ in kept)), [each for _, each in kept]) if kept else None


def linear_request(like: Array, sites: int = 0, rng: Seed = None, **keywords: Any) -> Request:
    """Return the checked keywords of a linear call. Without `rng` its seed is fixed."""
    return checked_request(like, sites, rng=SEED if rng is None else rng, **keywords)


def deliver_rounded(result: Rounded, request: Request, on_round_off: str = "") -> Any:
    """Return what `deliver` does, for the result of several linear steps."""
    return deliver(result.outcome(), request, trusted, on_round_off)


def _checked_sketch(sketch: Sketch | str) -> Sketch:
    """Return the sketch that the user named, or raise if it cannot serve a linear step."""
    if isinstance(sketch := resolve_sketch(sketch), Sampled | Pivoted):
        raise ValueError(
            f"the sketch {type(sketch).__name__} picks single entries by the sizes of the inputs, which say "
            'nothing of a sum or of an operator\'s result; use "gaussian" or "block-tt"'
        )
    return sketch


def _drawing(sketch: Sketch, terms: Terms, request: Request) -> DrawSketch:
    """Return a way to draw `sketch` for the chain `terms`."""
    trains = [trusted(train.cores) for train in terms.trains.trains]
    if any(
        train.shape != terms.shape for train in trains
    ):  # a sketch takes the sizes of the sites from its trains
        trains = [trusted([ones((1, size, 1), terms.like) for size in terms.shape])]

    def draw(columns: int) -> Reduce:
        draws = sketch.draw(trains, columns, request.rng)

        def reduce(opened: Frames, site: int) -> Frames:
            tails = sketch_site(sketch, draws[site], opened.array, terms.shape[site]).T
            # Left alone, product states drift apart exponentially, and all but one are lost.
            return opened._replace(array=steps_for(tails).contiguous(normalised_rows(tails)[0]))

        return reduce

    return draw
