"""True entries at tails that a sketch has chosen."""

from dataclasses import dataclass

from rsi.sketches._gaussian import Gaussian


@dataclass(frozen=True)
class Pivoted(Gaussian):
    """True entries at the tails that a Gaussian sketch chooses: the most accurate with `refine=False`.

    The paper's pass first runs from the other end, only to pivot. Its candidates are then the columns
    of the pass that makes the result, each weighted by how many tails it stands for. Use it with
    `pivot="qr"`. Refinement begins in this way with any sketch, so there it acts as `Gaussian`.
    """
