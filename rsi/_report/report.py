"""What a call says about its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from rsi._base.tables import Rows, html_table, text_table
from rsi._report.display import plot_trace, stage_rows
from rsi._report.trace import Stage
from rsi._steps import spelt_out
from rsi._typing import HostArray

StopReason: TypeAlias = Literal[
    "rtol",
    "max_rank",
    "round_off",
    "rank_ceiling",
    "sweep_limit",
    "noise",
    "max_evaluations",
    "sketch",
    "zero",
    "stall",
]
Method: TypeAlias = Literal["exact", "single pass", "refined", "projection", "alternating"]
# What a later call carries on from, as plain lists of arrays, so that a pickle names none of the engine's
# classes. `_engine/arguments/start.py` writes and reads it.
Restart: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """How a result was reached, and how good it is. It prints as a short table."""

    error_estimate: float
    """Of ‖result − exact‖ / ‖exact‖."""
    stop_reason: StopReason
    """`"rtol"` if that was met. Otherwise what limits the error: `"max_rank"`, `"round_off"`,
    `"rank_ceiling"`, `"sweep_limit"`, `"noise"`, `"max_evaluations"`, `"sketch"`, `"zero"` or, for `solve`,
    `"stall"`."""
    method: Method
    """`"exact"` forms the whole product, or reads the whole map or black box, and rounds it. It is
    taken where that is cheaper than sweeps. `apply` and `add` are `"exact"` or a sketched `"projection"`.
    `solve` is `"alternating"`."""
    ranks: tuple[int, ...]
    """Those of the result."""
    sweeps: int
    """All passes over the sites, sketched ones included."""
    sketch: Any
    """The `Sketch` that ran, or `None` if no sketch was used."""
    pivot: Any
    """The `PivotSelector`, or `None` if no pivots were chosen."""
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
        return plot_trace(self.trace, self.ranks[1:-1], axes)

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

    def __init__(
        self, rows: Sequence[HostArray], shape: tuple[int, ...], restart: Restart | None = None
    ) -> None:
        self._rows, self._shape, self.restart = list(rows), shape, restart

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Take a pickle's state. Two releases held a record of the last pass in place of the restart."""
        self._rows, self._shape, self.restart = state["_rows"], state["_shape"], state.get("restart")
        if state.get("last") is not None:
            (_, rows, *_), columns, forward, *_ = state["last"]
            self.restart = {
                "forward": forward,
                "pivots": list(rows),
                "columns": [rows for rows, _ in columns],
                "weights": [weights for _, weights in columns],
                "cores": list(state["train"].cores),
            }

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
