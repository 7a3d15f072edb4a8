"""Which way a product, a map or a black box is computed."""

from rsi._base.limits import check_bytes
from rsi._engine import refinement, single_pass
from rsi._engine.call import Call
from rsi._engine.exact import exact_is_cheaper, exact_map, exact_product, read_whole
from rsi._engine.headroom import likely_rank
from rsi._engine.iteration import iterated
from rsi._engine.report import Outcome
from rsi._engine.request import Request
from rsi._engine.start import Start
from rsi._engine.state import State
from rsi._engine.trace import Log
from rsi._sources.black_box import BlackBox
from rsi._sources.map import Map
from rsi._sources.product import Product


def computed(source: Product | Map | BlackBox, request: Request, start: Start, log: Log) -> Outcome:
    """Return the tensor `source` as a train: by sweeps, or exactly as soon as that looks cheaper."""
    if len(start.indices):
        check_bytes("start", len(start.indices) * source.tail_bytes, "name fewer points")
    may_be_exact = request.route_is_free

    def shortcut(state: State | None) -> Outcome | None:
        nonlocal may_be_exact
        if not may_be_exact:
            return None
        if isinstance(source, BlackBox) and source.is_cheap_to_read():
            return read_whole(source, request, log)
        if isinstance(source, Map):
            may_be_exact = False
            return exact_map(source, request, log)
        if isinstance(source, Product) and exact_is_cheaper(source, likely_rank(state) if state else 0):
            may_be_exact = False  # if round-off spoils it now, it would again
            return exact_product(source, request, log)
        return None

    call = Call(source, request, log, start.indices, len(start.indices) > 0 or start.train is not None)
    return iterated(call, refinement if request.refine else single_pass, start, shortcut)
