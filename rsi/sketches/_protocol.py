"""What a sketch is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from rsi._base.arrays import namespace
from rsi._base.checks import checked_count
from rsi._base.limits import check_bytes
from rsi._train import TensorTrain
from rsi._typing import Array


@runtime_checkable
class Sketch(Protocol):
    """Compresses the tail of a train, from its last site backwards, to a few columns."""

    def draw(self, trains: Sequence[TensorTrain], columns: int, rng: np.random.Generator) -> Sequence[Any]:
        """Make every random choice, from `rng` alone: one item per site, of any kind.

        `trains` are the distinct inputs, up to scale and possibly mirrored. `columns` is the least
        number of columns with which the wanted rank can be reached.
        """

    def apply(self, draw: Any, block: Array) -> Array:
        """Reduce `block`, of shape `(rank, site, k)`, to shape `(rank, k_new)`.

        `block` is one input's core times the columns of the site after it; `k` is 1 at the last
        site. Each input gets the same `draw`, and the map must be linear and the same for each row.
        """


def sketch_site(sketch: Sketch, draw: Any, opened: Array, size: int) -> Array:
    """Return `sketch.apply` of a frame with a row per (column, value of a site), as `(rank, new columns)`."""
    xp = namespace(opened)
    return sketch.apply(draw, xp.permute_dims(xp.reshape(opened, (-1, size, opened.shape[1])), (2, 1, 0)))


@dataclass(frozen=True, kw_only=True)
class Sized:
    """The size of a built-in sketch: `size` columns, or `oversampling` more than the rank needs."""

    oversampling: int = 10
    size: int | None = None

    def __post_init__(self) -> None:
        checked_count("oversampling", self.oversampling, least=0)
        if self.size is not None:
            checked_count("size", self.size)
            if self.oversampling != type(self).oversampling:
                raise ValueError(
                    "size fixes the number of columns, so oversampling has no effect; give one of them"
                )

    def _columns(self, needed: int) -> int:
        return needed + self.oversampling if self.size is None else self.size

    def _check_size(self, trains: Sequence[TensorTrain], columns: int, drawn_per_column: int) -> None:
        """Refuse a sketch whose draw, or the largest block that it is applied to, would not fit in memory."""
        rows = max(core.shape[0] * core.shape[1] for train in trains for core in train.cores)
        check_bytes(f"the sketch {self}", 8 * columns * max(rows, drawn_per_column), "give it fewer columns")
