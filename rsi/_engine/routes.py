"""Which way a product, a map or a black box is computed."""

from rsi._base.limits import check_bytes
from rsi._engine.exact import exact_is_cheaper, exact_product, read_whole
from rsi._engine.refinement import refined
from rsi._engine.report import Outcome
from rsi._engine.request import Request
from rsi._engine.single_pass import single_pass
from rsi._engine.start import Start
from rsi._engine.trace import Log
from rsi._sources.black_box import BlackBox
from rsi._sources.map import Map
from rsi._sources.product import Product


def computed(source: Product | Map | BlackBox, request: Request, start: Start, log: Log) -> Outcome:
    if len(start.indices):
        check_bytes("start", len(start.indices) * source.tail_bytes, "name fewer points")
    if request.refine is None and not isinstance(source, BlackBox):
        return single_pass(source, request, log, start.indices)
    is_free = request.route_is_free

    def shortcut(rank: float) -> Outcome | None:
        nonlocal is_free
        if is_free and isinstance(source, Product) and exact_is_cheaper(source, rank):
            is_free = False  # one try is enough
            return exact_product(source, request, log)
        if is_free and isinstance(source, BlackBox) and source.is_cheap_to_read():
            return read_whole(source, request, log)
        return None

    return refined(source, request, log, start, shortcut)
