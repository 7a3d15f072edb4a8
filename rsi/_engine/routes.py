"""Which way a product or a map is computed."""

from functools import partial

from rsi._engine.exact import exact_is_cheaper, exact_route
from rsi._engine.passes import first_pivots
from rsi._engine.refinement import refined
from rsi._engine.report import Outcome
from rsi._engine.request import Options
from rsi._engine.single_pass import single_pass
from rsi._sources.inputs import Map, Product


def computed(source: Product | Map, options: Options) -> Outcome:
    input_rank = max(map(max, source.input_ranks))
    if options.refine is None:
        return single_pass(source, options, input_rank)

    def shortcut(ranks: list[int]) -> Outcome | None:
        if isinstance(source, Product) and options.route_is_free and exact_is_cheaper(source, ranks):
            options.route_is_free = False  # one try is enough
            return exact_route(source, options)
        return None

    return refined(source, options, input_rank, partial(first_pivots, source, options), shortcut)
