"""Find where a map is not zero, when every entry that was tried is.

`func` is tried across the range of its inputs, and a beam search goes to entries near any hit.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download
from rsi._sources.source import Coverage
from rsi._sources.trains import BEAM_WIDTH
from rsi._steps import Bundle, cheapest
from rsi._typing import Array, HostArray

POINTS = 2**20  # across the inputs' range, which finds a window of a millionth of it
OUTER_POINTS = 2**12  # from a hundredth to ten thousand times that range
TARGETS = 8  # hits that get a beam each, from the largest to the least


def support_of(
    func: Callable[[HostArray], HostArray], inputs: HostArray, trains: Bundle, rng: np.random.Generator
) -> tuple[HostArray, Coverage]:
    """Return indices `(count, sites)` where `func` of `trains` may not be zero, and whether those are all.

    `func` takes rows of shape `(count, trains)`. `inputs` holds such rows of entries, among which are the
    least and the largest. A `func` that is zero across their range, but not beyond it, has a threshold
    that they do not reach. One that is zero everywhere may have a window too narrow to find.
    """
    numbers = np.ascontiguousarray(inputs).view(inputs.real.dtype).astype(np.float64)
    low, high = numbers.min(axis=0), numbers.max(axis=0)  # of each real and imaginary part

    def hits(numbers: HostArray) -> HostArray:
        """Return the rows at which `func` is not zero, largest first."""
        points = numbers.view(np.complex128) if inputs.dtype.kind == "c" else numbers
        sizes = np.nan_to_num(np.abs(func(points) * 1.0), nan=0.0)
        return points[sizes > 0][np.argsort(-sizes[sizes > 0], kind="stable")]

    # Each coordinate falls once into each of as many equal cells as there are points.
    cells = np.stack([rng.permutation(POINTS) + rng.random() for _ in low], axis=1)
    inside = hits(low + (high - low) * (cells / POINTS))
    is_constant = bool(np.all(low == high))
    if len(inside):
        spans = (high - low).reshape(inputs.shape[1], -1).max(axis=1)
        targets = inside[:: -(-len(inside) // TARGETS)]
        return _nearest(trains, targets, np.where(spans > 0, spans, 1.0)), "whole" if is_constant else "fair"

    sizes = np.maximum(np.maximum(-low, high), 1.0) * 10 ** rng.uniform(-2, 4, (OUTER_POINTS, len(low)))
    try:
        has_threshold = len(hits(sizes * rng.choice([-1, 1], sizes.shape))) > 0
    except Exception:  # `func` need not accept what its inputs never are
        has_threshold = False
    return np.empty((0, len(trains.shape)), np.int64), "whole" if is_constant or has_threshold else "fair"


def _nearest(trains: Bundle, targets: HostArray, spans: HostArray) -> HostArray:
    """Return indices at which the trains come near to the rows `targets`, each in units of its span."""

    def costs(means: Sequence[Array]) -> HostArray:
        gaps = np.stack([download(mean) for mean in means], axis=2) - targets
        return (np.abs(gaps / spans) ** 2).sum(axis=2)

    return cheapest(trains, costs, BEAM_WIDTH)
