"""Where is a map not zero, when every sample of it is? Try it across its inputs' range, and go there."""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download
from rsi._steps import Bundle, cheapest
from rsi._typing import Array, HostArray

BEAM_WIDTH = 16
POINTS, TARGETS = 2**20, 8


class Support:
    """`inputs` has a column per train, and rows that include their least and largest entries."""

    def __init__(
        self, func: Callable[[HostArray], HostArray], inputs: HostArray, rng: np.random.Generator
    ) -> None:
        numbers = np.ascontiguousarray(inputs).view(inputs.real.dtype).astype(np.float64)
        low, high = numbers.min(axis=0), numbers.max(axis=0)
        spans = (high - low).reshape(inputs.shape[1], -1).max(axis=1)
        self._spans = np.where(spans > 0, spans, 1.0)

        def nonzero(numbers: HostArray) -> HostArray:
            """The points at which `func` is, largest first."""
            points = numbers.view(np.complex128) if inputs.dtype.kind == "c" else numbers
            sizes = np.nan_to_num(np.abs(func(points) * 1.0), nan=0.0)
            return points[sizes > 0][np.argsort(-sizes[sizes > 0], kind="stable")]

        # Each coordinate falls once into each of as many equal cells as there are points.
        cells = np.stack([rng.permutation(POINTS) + rng.random() for _ in low], axis=1)
        inside = nonzero(low + (high - low) * (cells / POINTS))
        self._targets = inside[:: -(-len(inside) // TARGETS) or 1]
        sizes = np.maximum(np.maximum(-low, high), 1.0) * 10 ** rng.uniform(-2, 4, (POINTS // 256, len(low)))
        try:
            self.is_out_of_reach = not len(inside) and bool(
                len(nonzero(sizes * rng.choice([-1, 1], sizes.shape)))
            )
        except Exception:  # `func` need not accept what its inputs never are
            self.is_out_of_reach = False
        self.is_out_of_reach |= bool(np.all(low == high))

    def indices(self, trains: Bundle) -> HostArray:
        """Of entries near those at which the map is not zero."""
        if not len(self._targets):
            return np.empty((0, len(trains.shape)), np.int64)

        def costs(means: Sequence[Array]) -> HostArray:
            gaps = np.stack([download(mean) for mean in means], axis=2) - self._targets
            return (np.abs(gaps / self._spans) ** 2).sum(axis=2)

        return cheapest(trains, costs, BEAM_WIDTH)
