"""Two variants of the single pass, whose columns are true entries in place of a sketch."""

import numpy as np

from rsi._engine.arguments.options import Call
from rsi._engine.sweeps.passes import Interpolant, Plan, sketched_pass, sweep_back
from rsi._sources.source import SketchTarget
from rsi._typing import HostArray

MOST_PASSES = 7  # of a map, in one try


def on_pivoted_tails(call: Call, target: SketchTarget, extra: HostArray, plan: Plan) -> Interpolant:
    """Return a sweep at the tails that a sketched pass from the other end has chosen."""
    return sweep_back(call, [sketched_pass(call, target, forward=False)], extra, plan)


def on_true_entries(call: Call, target: SketchTarget, extra: HostArray, plan: Plan) -> Interpolant:
    """Return a map's last sweep. `func` of a sketch would mean nothing.

    After a pass over the inputs, sweeps go back and forth, under `rtol` until the ranks stop growing. Random
    columns make up for any rank that the pass before did not use.
    """
    heads = sketched_pass(call, target, forward=True)
    for _ in range(MOST_PASSES - 1):
        random = call.source.random(max(plan.cap - heads.rank, 0), call.request.rng)
        heads = (result := sweep_back(call, [heads], np.concatenate([extra, random]), plan)).heads
        if heads.forward and not (call.request.rtol and result.grown_bonds):
            break
    return result
