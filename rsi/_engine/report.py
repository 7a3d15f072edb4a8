"""What a call says about its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores
from rsi._base.tables import Rows, html_table, text_table
from rsi._engine.display import plotted, stage_rows
from rsi._engine.passes import Pass
from rsi._engine.policy import StopReason
from rsi._engine.trace import Stage
from rsi._steps import spelt_out
from rsi._train import TensorTrain
from rsi._typing import Array, HostArray
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """How a result was reached, and how good it is. It prints as a short table."""

    error_estimate: float
    """Of ‖result − exact‖ / ‖exact‖."""
    stop_reason: StopReason
    """`"rtol"` if that was met. Otherwise what limits the error: `"max_rank"`, `"round_off"`,
    `"rank_ceiling"`, `"sweep_limit"`, `"noise"`, `"max_evaluations"`, `"sketch"` or `"zero"`."""
    method: Literal["exact", "single pass", "refined", "projection"]
    """`"exact"` forms the whole product, or reads the whole map or black box, and rounds it. It is
    taken where that is cheaper than sweeps. `apply` and `add` are `"exact"` or a sketched `"projection"`."""
    ranks: tuple[int, ...]
    """Those of the result."""
    sweeps: int
    """All passes over the sites, sketched ones included."""
    sketch: Sketch | None
    """`None` if no sketch was used."""
    pivot: PivotSelector | None
    """`None` on the exact route."""
    pivots: Sequence[HostArray] = field(compare=False)
    """Per inner bond, the heads of the multi-indices that the last left-to-right sweep chose, one
    per row. They date from before rounding, so there may be more than the rank."""
    evaluations: int | None = None
    """How many entries `func` was asked for. `None` for a product."""
    trace: tuple[Stage, ...] = field(default=(), compare=False)
    """A record of each stage in turn."""

    def plot(self, axes: Any = None) -> Any:
        """Draw the ranks and the residuals of the stages along the chain. Needs the `plot` extra.

        `axes` may be two Matplotlib axes, or one for the ranks alone. Returns the axes of the ranks.
        """
        return plotted(self.trace, self.ranks[1:-1], axes)

    def __repr__(self) -> str:
        return "\n\n".join(map(text_table, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(map(html_table, self._tables()))

    def _tables(self) -> list[Rows]:
        """Return the summary and the trace, each as rows of cells."""
        facts = {
            "error_estimate": f"{self.error_estimate:.1e}",
            "stop_reason": self.stop_reason,
            "method": self.method,
            "rank": max(self.ranks),
            "sweeps": self.sweeps,
            "sketch": None if self.sketch is None else type(self.sketch).__name__,
            "pivot": None if self.pivot is None else type(self.pivot).__name__,
            "evaluations": self.evaluations,
        }
        shown = {name: str(value) for name, value in facts.items() if value is not None}
        summary = [list(shown), list(shown.values())]
        return [summary, stage_rows(self.trace)] if self.trace else [summary]


class Pivots(Sequence[HostArray]):
    """The pivots of each inner bond, as arrays of shape `(rank, sites before the bond)`.

    Each is built on demand, since all of them at once would be quadratic in the number of sites.
    """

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
    """The result of any route, before it is delivered."""

    train: ScaledCores
    error: float  # NaN if nothing asked for an estimate
    stop_reason: StopReason  # what limits the error, whether or not rtol is met
    sweeps: int = 0
    rows: Sequence[Array] = ()  # per bond, the pivots of the latest pass that ran forward
    last: Pass | None = None  # for a later call to start from
