"""Products, maps and black boxes by interpolation.

    routes.py        where every call enters, and takes one of three routes:
      exact.py         form or read the whole tensor, and round it
      single_pass.py   the paper's pass, and a retry
      refinement.py    sweep, measure and decide, until a decision is final
    policy.py        every decision, as a pure function of a few numbers
    state.py         what one sweep hands to the next
    finishing.py     from the last measured sweep to the outcome
    arguments/       the caller's options, strategies and start
    sweeps/          the sweep itself, its tails, its weights and its tolerances

A *pass* is any run of `sweep` along the chain, on a sketch or on true entries. All errors are relative to the
Frobenius norm of the tensor. The manual's "How it works" defines the other terms.

Where a threshold's comment gives no derivation, its value is a round number that was found by trial on the
tests and on `tests/stress.py`. That holds for `_sources` and `_error` too.
"""

from rsi._engine.arguments.options import Options, Refine, checked_options, pivot_floor
from rsi._engine.arguments.start import Start, checked_start
from rsi._engine.routes import interpolate

__all__ = ["Options", "Refine", "Start", "checked_options", "checked_start", "interpolate", "pivot_floor"]
