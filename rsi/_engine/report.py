"""What a call says about its result."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from sys import _getframe
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores
from rsi._engine.request import Options
from rsi._train import TensorTrain, trusted
from rsi._typing import Array, HostArray
from rsi.pivoting import PivotSelector
from rsi.sketches import Sketch

StopReason: TypeAlias = Literal["rtol", "max_rank", "round_off", "rank_ceiling", "sweep_limit"]

REMEDIES: dict[StopReason, str] = {
    "max_rank": "max_rank is too low for it: raise max_rank, or loosen rtol",
    "round_off": "Round-off in the inputs, or their cancellation, is about that large: loosen rtol, or use "
    "a higher precision. An estimate of 1 means that the result cannot be told from zero",
    "rank_ceiling": "The rank reached its ceiling: pass a max_rank to go beyond it, or loosen rtol",
    "sweep_limit": "The sweeps ran out: raise max_sweeps (for products and maps, in rsi.Refine)",
}


class AccuracyWarning(UserWarning):
    """The result is estimated to miss `rtol`."""


@dataclass(frozen=True, kw_only=True)
class Report:
    """How a result was reached, and how good it is."""

    error_estimate: float
    """Of ‖result − exact‖ / ‖exact‖."""
    stop_reason: StopReason
    """`"rtol"` if that was met. Otherwise what limits the error: `"max_rank"`, `"round_off"`,
    `"rank_ceiling"` or `"sweep_limit"`."""
    method: Literal["exact", "single pass", "refined"]
    """`"exact"` is the Kronecker product and rounding, taken where it is cheaper than sweeps."""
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


class Outcome(NamedTuple):
    train: ScaledCores
    error: float
    stop_reason: StopReason
    sweeps: int = 0
    rows: Sequence[Array] = ()


class Pivots(Sequence[HostArray]):
    """Multi-indices built on demand: all of them at once would be quadratic in the sites."""

    def __init__(self, rows: Sequence[Array], shape: tuple[int, ...]) -> None:
        self._rows, self._shape = [download(chosen) for chosen in rows], shape

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, bond: Any) -> Any:
        bond = range(len(self))[bond]
        if isinstance(bond, range):
            return [self[each] for each in bond]
        parents, values = np.arange(len(self._rows[bond])), []
        for site in range(bond, -1, -1):
            parents, value = np.divmod(self._rows[site][parents], self._shape[site])
            values.append(value)
        return np.stack(values[::-1], axis=1)


def delivered(outcome: Outcome, options: Options, *, sketched: bool = True) -> Any:
    """The train, with its report if that was asked for. Warns if `rtol` was missed."""
    train, reason = trusted(outcome.train.merged()), outcome.stop_reason
    if options.rtol is not None and outcome.error <= options.rtol:
        reason = "rtol"
    elif options.rtol is not None:
        remedy = REMEDIES[reason] + ("" if options.refine else ". refine=True is far more accurate")
        _warn(f"rtol={options.rtol:g} was missed: the estimated error is {outcome.error:.1e}. {remedy}.")
    return (
        (train, _report(train, outcome._replace(stop_reason=reason), options, sketched))
        if options.return_report
        else train
    )


def _report(train: TensorTrain, outcome: Outcome, options: Options, sketched: bool) -> Report:
    swept = outcome.sweeps > 0
    return Report(
        error_estimate=float(outcome.error),
        stop_reason=outcome.stop_reason,
        method="exact" if not swept else "refined" if options.refine else "single pass",
        ranks=train.ranks,
        sweeps=outcome.sweeps,
        sketch=options.named_sketch if swept and sketched else None,
        pivot=options.named_selector if swept else None,
        pivots=Pivots(outcome.rows, train.shape),
    )


def _warn(message: str) -> None:
    """Blame the first caller outside the library."""
    level, package = 1, Path(__file__).parent
    while _getframe(level).f_back and package in Path(_getframe(level).f_code.co_filename).parents:
        level += 1
    warnings.warn(message, AccuracyWarning, stacklevel=level + 1)
