"""What a call says about its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores
from rsi._engine.passes import Pass
from rsi._engine.policy import StopReason
from rsi._engine.trace import Stage
from rsi._train import TensorTrain
from rsi._train.extremes import spelt_out
from rsi._typing import Array, HostArray
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a result was reached, and how good it is."""

    error_estimate: float
    """Of ‖result − exact‖ / ‖exact‖."""
    stop_reason: StopReason
    """`"rtol"` if that was met. Otherwise what limits the error: `"max_rank"`, `"round_off"`,
    `"rank_ceiling"`, `"sweep_limit"`, `"noise"`, `"max_evaluations"`, `"sketch"` or `"zero"`."""
    method: Literal["exact", "single pass", "refined"]
    """`"exact"` forms the whole product, or reads the whole black box, and rounds it. It is taken
    where that is cheaper than sweeps."""
    ranks: tuple[int, ...]
    """Those of the result."""
    sweeps: int
    """All passes over the sites, sketched ones included."""
    sketch: Sketch | None
    """`None` if no sketch was used."""
    pivot: PivotSelector | None
    """`None` on the exact route."""
    pivots: Sequence[HostArray] = field(repr=False, compare=False)
    """Per inner bond, the heads of the multi-indices that the last left-to-right sweep chose, one
    per row. They date from before rounding, so there may be more than the rank."""
    evaluations: int | None = None
    """How many entries `func` was asked for. `None` for a product."""
    trace: tuple[Stage, ...] = field(default=(), repr=False, compare=False)
    """A record of each stage in turn."""


class Pivots(Sequence[HostArray]):
    """Multi-indices built on demand: all of them at once would be quadratic in the sites."""

    # For another call to carry on from: the last pass, and the result.
    last: Pass | None = None
    train: TensorTrain | None = None

    def __init__(self, rows: Sequence[Array], train: TensorTrain, last: Pass | None) -> None:
        self._rows, self._shape = [download(chosen) for chosen in rows], train.shape
        if last is not None:
            self.last, self.train = last.moved(download), train

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, bond: Any) -> Any:
        bond = range(len(self))[bond]
        return (
            [self[each] for each in bond]
            if isinstance(bond, range)
            else spelt_out(self._rows[: bond + 1], self._shape)
        )


class Outcome(NamedTuple):
    train: ScaledCores
    error: float
    stop_reason: StopReason
    sweeps: int = 0
    rows: Sequence[Array] = ()  # of the last pass from left to right
    last: Pass | None = None
