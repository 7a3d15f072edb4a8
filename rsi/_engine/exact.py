"""The exact route: form the whole product, or read the whole map or black box, and round it."""

from rsi._base.arrays import epsilon
from rsi._engine.arguments.options import Call, ceiling
from rsi._engine.policy import MAX_UNDERESTIMATE, NOISE_MARGIN, decide_exact
from rsi._engine.sweeps.tolerances import round_off
from rsi._report import Outcome

EXACT_SHARE = 0.9  # of rtol. The rest is for round-off, as nothing else is in error


def form_whole(call: Call) -> Outcome | None:
    """Return the whole tensor after rounding, or `None` if sweeps would do better after all."""
    source, (rtol, max_rank, rng, log) = call.source, call.request
    log.begin("the whole tensor")
    tolerance = EXACT_SHARE * rtol if rtol else round_off(source.shape, epsilon(source.like))
    result = source.form_whole(
        max_rank or ceiling(source.shape, source.like, source.input_rank), tolerance, rng
    )
    log.tick(len(source.shape))
    log.record("rounding", result.train.ranks)
    # Without rtol, the result need only be near the type's round-off.
    bearable = tolerance if rtol else NOISE_MARGIN * MAX_UNDERESTIMATE * call.floor
    decision = decide_exact(result.noise, result.dropped, bearable, source.samples_are_free)
    log.note(decision.action, decision.why)
    return result.outcome() if decision.is_final else None
