"""Where every product, map and black box enters the engine."""

from rsi._base.limits import check_bytes
from rsi._engine.arguments.options import Call, Options, pivot_floor
from rsi._engine.arguments.start import Start
from rsi._engine.exact import form_whole
from rsi._engine.policy import choose_route
from rsi._engine.refinement import refine
from rsi._engine.single_pass import single_pass
from rsi._report import Outcome, Request
from rsi._sources.source import Source


def interpolate(source: Source, request: Request, options: Options, start: Start) -> Outcome:
    """Return the tensor `source` as a train, with its error."""
    if len(start.indices):
        check_bytes("start", len(start.indices) * source.tail_bytes, "name fewer points")
    call = Call(source, request, options, pivot_floor(source.like))
    rank = min(source.input_rank, request.max_rank or source.input_rank)  # which sweeps are likely to reach
    with request.log:
        match choose_route(options.route, not options.route and source.is_cheap_to_form(rank)):
            case "exact":
                outcome = form_whole(call) or refine(call, start, "refined")
            case "single pass":
                outcome = single_pass(call, start)
            case _:
                outcome = refine(call, start, options.route)
    return outcome._replace(evaluations=source.evaluations)
