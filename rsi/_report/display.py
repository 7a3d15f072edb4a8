"""A trace as the rows of a table, and as a plot."""

import math
from collections.abc import Sequence
from typing import Any

from rsi._base.plots import legend_beside, two_panels
from rsi._report.trace import Stage

FIRST, LAST = 4, 8  # the stages that are shown of a long trace
LEAST_SHOWN = 1e-17  # smaller residuals are as good as zero, and would squash the others
LINES = {"sketch": ":", "sweep": "-", "rounding": "--"}


def stage_rows(trace: Sequence[Stage]) -> list[list[str]]:
    """Return a header and a row of cells for each stage. The middle of a long trace becomes one row."""
    header = ["", "stage", "seconds", "rank", "residual", "error", "decision"]
    rows = [_row(number, stage) for number, stage in enumerate(trace)]
    if (hidden := len(rows) - FIRST - LAST) > 1:
        seconds = sum(stage.seconds for stage in trace[FIRST:-LAST])
        rows[FIRST:-LAST] = [["", f"{hidden} more", f"{seconds:.4f}", "", "", "", ""]]
    return [header, *rows]


def _row(number: int, stage: Stage) -> list[str]:
    """Return the cells of one stage, with its largest rank and its bonds' residuals summed in squares."""
    return [
        str(number),
        stage.name,
        f"{stage.seconds:.4f}",
        str(max(stage.ranks)) if stage.ranks else "",
        f"{math.hypot(*stage.residuals):.1e}" if stage.residuals else "",
        "" if stage.error is None else f"{stage.error:.1e}",
        f"{stage.decision}: {stage.reason}" if stage.decision else "",
    ]


def plot_trace(trace: Sequence[Stage], ranks: Sequence[int], axes: Any) -> Any:
    """Draw the stages' ranks and residuals, and the result's inner `ranks`. Return the first axes."""
    panels, bonds = two_panels(axes, nrows=2, figsize=(8, 5.5), sharex=True), range(1, len(ranks) + 1)
    drawn = [(number, stage) for number, stage in enumerate(trace) if stage.ranks]
    del drawn[FIRST:-LAST]
    panels[0].plot(bonds, ranks, color="0.8", linewidth=5, label="result")
    for count, (number, stage) in enumerate(drawn):
        line = {"color": f"C{count}", "linestyle": LINES[stage.name], "marker": ".", "markersize": 4}
        panels[0].plot(bonds, stage.ranks, label=f"{number} {stage.name}", **line)
        if len(panels) == 2 and stage.residuals and max(stage.residuals) > LEAST_SHOWN:
            panels[1].semilogy(
                bonds, [value if value > LEAST_SHOWN else math.nan for value in stage.residuals], **line
            )

    panels[0].set(ylabel="rank", ylim=(0, None))
    for panel in panels[1:]:
        panel.set(ylabel="residual")
        if not panel.lines:
            panel.set_yticks([])
            panel.text(0.5, 0.5, "none recorded above round-off", ha="center", transform=panel.transAxes)
    panels[-1].set(xlabel="bond")
    for axis in panels[0].yaxis, panels[-1].xaxis:
        axis.get_major_locator().set_params(integer=True)
    legend_beside(panels[0], of=panels[0])
    return panels[0]
