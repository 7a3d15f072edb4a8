"""The runs of `compare`, as records, a table and a plot."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median, median_high
from typing import Any, Literal, TypeAlias, TypedDict

import numpy as np

from rsi._base.plots import legend_beside, two_panels
from rsi._base.tables import html_table, text_table

ErrorKind: TypeAlias = Literal["exact", "refined", "estimate"]


class Record(TypedDict):
    """One run of `compare`. `Comparison.records` describes the fields."""

    sketch: str
    pivot: str
    rtol: float | None
    rank: int
    seed: int
    error: float
    error_kind: ErrorKind
    svd_rank: int | None
    svd_error: float | None
    seconds: float


@dataclass(frozen=True, repr=False)
class Comparison:
    """The runs of `compare`. It prints as a table of medians over the seeds."""

    records: list[Record]
    """One dict per run, ready for `pandas.DataFrame`.

    - `sketch`, `pivot`, `seed` and `seconds`.
    - `rtol` and `rank`: `None` and the `max_rank` under `ranks`, and under `rtols` the tolerance and the
      largest rank of the result.
    - `error`, and in `error_kind` what it was measured against: the `"exact"` result, a `"refined"` one
      that is at least ten times as accurate or at round-off, or samples (`"estimate"`).
    - `svd_rank` and `svd_error`: those of SVD rounding to the same rank or tolerance, or `None` if unknown.
    """

    def __iter__(self) -> Iterator[Record]:
        return iter(self.records)

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def plot(self, axes: Any = None) -> Any:
        """Draw error against rank and against time. Needs the `plot` extra.

        Lines join the medians, and bands and bars span the seeds. `axes` may be two Matplotlib axes,
        or one for the first panel alone. Returns the axes of the first panel.
        """
        panels = two_panels(axes, ncols=2, figsize=(10, 4), sharey=True)
        curves: dict[tuple[str, str], list[list[Record]]] = {}
        for runs in self._groups():
            curves.setdefault((runs[0]["sketch"], runs[0]["pivot"]), []).append(runs)
        sketches, pivots = (list(dict.fromkeys(names)) for names in zip(*curves, strict=True))
        for (sketch, pivot), groups in curves.items():
            colour, marker = f"C{sketches.index(sketch)}", "os^DvPX*"[pivots.index(pivot) % 8]
            _draw_curve(panels, groups, f"{sketch}, {pivot}", colour, marker)
        best = {(run.get("svd_rank") or run["rank"], run["svd_error"]) for run in self if run["svd_error"]}
        if best:
            panels[0].plot(*zip(*sorted(best), strict=True), "k--", marker=".", label="SVD")

        for panel in panels:
            panel.set_yscale("log" if any(run["error"] > 0 for run in self) else "linear")
        panels[0].set(xlabel="rank", ylabel=f"relative error ({self._kinds()})")
        panels[0].xaxis.get_major_locator().set_params(integer=True)
        for panel in panels[1:]:
            _time_axis(panel, [run["seconds"] for run in self])
        legend_beside(panels[-1], of=panels[0])
        return panels[0]

    def _groups(self) -> list[list[Record]]:
        """Return the runs grouped over their seeds, from the least accuracy asked for to the most."""
        groups: dict[tuple[str, str, float], list[Record]] = {}
        for run in self:
            asked = demand(run.get("rtol"), run["rank"])  # older pickles have no "rtol"
            groups.setdefault((run["sketch"], run["pivot"], asked), []).append(run)
        return [groups[key] for key in sorted(groups, key=lambda key: key[2])]

    def _kinds(self) -> str:
        """Return what the errors were measured against, for a heading."""
        return " or ".join(sorted({run["error_kind"] for run in self}))

    def _rows(self) -> list[list[str]]:
        """Return the cells of the table, with the headings first."""
        by_rtol = bool(self.records[0].get("rtol"))
        asked, beside_svd = ("rtol", ["rank", "SVD's rank"]) if by_rtol else ("rank", ["over SVD"])
        rows = [[asked, "sketch", "pivot", f"error ({self._kinds()})", *beside_svd, "seconds"]]
        for runs in self._groups():
            first, error = runs[0], median(run["error"] for run in runs)
            if by_rtol:
                target = f"{first['rtol']:g}"
                beside_svd = [str(median_high(run["rank"] for run in runs)), str(first["svd_rank"] or "-")]
            else:
                target = str(first["rank"])
                beside_svd = [f"{error / first['svd_error']:.3g}" if first["svd_error"] else "-"]
            seconds = median(run["seconds"] for run in runs)
            rows.append(
                [target, first["sketch"], first["pivot"], f"{error:.1e}", *beside_svd, f"{seconds:.3g}"]
            )
        return rows


def demand(rtol: float | None, rank: int) -> float:
    """Return a key that sorts tolerances, or else ranks, from the least accuracy to the most."""
    return -rtol if rtol else rank


def _time_axis(panel: Any, seconds: list[float]) -> None:
    """Make the x axis logarithmic in time, with labels that do not collide when all times are alike."""
    panel.set(xlabel="seconds", xscale="log", xlim=(min(seconds) / 2, max(seconds) * 2))
    panel.xaxis.get_major_locator().set_params(subs=(1, 3))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("")


def _draw_curve(panels: list[Any], groups: list[list[Record]], label: str, colour: str, marker: str) -> None:
    """Draw one strategy's medians and spread over the seeds. `groups` has its runs for each target."""
    values = [[(run["rank"], run["error"], run["seconds"]) for run in runs] for runs in groups]
    least, middle, most = (
        np.array([pick(each, axis=0) for each in values]).T for pick in (np.min, np.median, np.max)
    )
    line = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1}
    spread = {"color": colour, "alpha": 0.4, "linewidth": 1}
    panels[0].plot(middle[0], middle[1], label=label, **line)
    panels[0].fill_between(middle[0], least[1], most[1], color=colour, alpha=0.1, linewidth=0)
    panels[0].vlines(middle[0], least[1], most[1], **spread)
    for panel in panels[1:]:
        panel.plot(middle[2], middle[1], **line)
        panel.vlines(middle[2], least[1], most[1], **spread)
        panel.hlines(middle[1], least[2], most[2], **spread)
