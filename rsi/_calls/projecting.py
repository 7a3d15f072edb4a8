"""What all linear calls share: their request, a user's sketch, and the warning and the report."""

from typing import Any

from rsi._base.arrays import namespace, ones
from rsi._base.progress import Progress
from rsi._base.scaling import ScaledCores
from rsi._base.warnings import warn, warn_of_miss
from rsi._engine.delivery import REMEDIES
from rsi._engine.policy import StopReason
from rsi._engine.report import Pivots, Report
from rsi._engine.request import Request, checked_request
from rsi._engine.trace import Log
from rsi._linear import SEED, Operator, Rounded, Terms, compressed
from rsi._linear.random_trains import Reduce, train_rank
from rsi._linear.sketch import Draw
from rsi._steps import Frames, normalised_rows, steps_for
from rsi._train import TensorTrain, scope, trusted
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Seed
from rsi.sketches import BlockTT, Pivoted, Sampled


@shares_memory
def operated(
    operator: Operator,
    exponent: int,
    train: TensorTrain,
    rtol: float | None,
    max_rank: int | None,
    remedy: str = "",
    **keywords: Any,
) -> Any:
    """Return what `apply` does for `operator · 2**exponent`, whose cores need no checks.

    A `remedy` replaces the usual advice on round-off.
    """
    with scope(train):
        terms = Terms.of_product(operator, ScaledCores(train.cores, exponent))
        return delivered(terms, linear_request(terms.like, rtol=rtol, max_rank=max_rank, **keywords), remedy)


def linear_request(like: Array, rng: Seed = None, **keywords: Any) -> Request:
    """Return the checked keywords of a linear call. Without `rng` its seed is fixed."""
    request = checked_request(like, rng=SEED if rng is None else rng, **keywords)
    if isinstance(request.sketch_as_given, Sampled | Pivoted):
        raise ValueError(
            f"the sketch {type(request.sketch_as_given).__name__} picks single entries by the sizes of "
            "the inputs, which say nothing of a sum or of an operator's result; "
            'use "gaussian" or "block-tt"'
        )
    return request


def finished(result: Rounded, request: Request, remedy: str = "") -> TensorTrain:
    """Return the result's train, and warn if it falls short. A `remedy` replaces the advice on round-off."""
    reason = _stop_reason(result, request)
    if request.rtol is not None and reason != "rtol":
        advice = remedy if remedy and reason == "round_off" else REMEDIES[reason]
        warn_of_miss(request.rtol, result.error, advice)
    elif result.noise >= 1:
        warn(f"The result cannot be told from zero. {remedy or REMEDIES['round_off']}.")
    return trusted(result.train.merged())


def _stop_reason(result: Rounded, request: Request) -> StopReason:
    """Return "rtol" if that is met, and otherwise what limits the error."""
    if request.rtol is not None and result.error <= request.rtol:
        return "rtol"
    if result.noise >= max(result.dropped, result.missed):
        return "round_off"
    if (
        request.sketch_is_named
        and not result.is_capped
        and result.missed > max(result.dropped, 100 * result.noise)
    ):
        return "sketch"
    return "max_rank" if result.is_capped else "round_off"


def delivered(terms: Terms, request: Request, remedy: str = "") -> Any:
    """Return the rounded tensor of `terms`, with its report if that was asked for."""
    draw = _users_sketch(terms.mirror, request) if request.sketch_is_named else None
    with Progress(request.progress, len(terms.shape)) as progress:
        log = Log(progress, request.return_report)
        result = compressed(terms, request.rtol, request.max_rank, request.rng, draw, log)
    train = finished(result, request, remedy)
    if not request.return_report:
        return train
    passes = sum(stage.name == "sketch" for stage in log.stages)
    own = BlockTT(rank=train_rank(train.ndim), orthogonal=True)
    return train, Report(
        error_estimate=result.error,
        stop_reason=_stop_reason(result, request),
        method="projection" if passes else "exact",
        ranks=train.ranks,
        sweeps=passes,
        sketch=request.sketch_as_given if draw else own if passes else None,
        pivot=None,
        pivots=Pivots((), train, None),
        trace=tuple(log.stages),
    )


def _users_sketch(terms: Terms, request: Request) -> Draw:
    """Return a way to draw the sketch that the user named, for the chain `terms`."""
    xp, sketch = namespace(terms.like), request.sketch
    trains = [trusted(train.cores) for train in terms.trains.trains]
    if terms.shape != terms.trains.shape:  # a sketch takes the sizes of the sites from its trains
        trains = [trusted([ones((1, size, 1), terms.like) for size in terms.shape])]

    def draw(columns: int) -> Reduce:
        draws = sketch.draw(trains, columns, request.rng)

        def reduce(opened: Frames, site: int) -> Frames:
            block = xp.reshape(opened.array, (-1, terms.shape[site], opened.array.shape[1]))
            tails = sketch.apply(draws[site], xp.permute_dims(block, (2, 1, 0))).T
            # Left alone, product states drift apart exponentially, and all but one are lost.
            return opened._replace(array=steps_for(tails).contiguous(normalised_rows(tails)[0]))

        return reduce

    return draw
