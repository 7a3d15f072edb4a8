"""What the library's plots share."""

from typing import Any

import numpy as np

from rsi._base.extras import import_extra


def two_panels(axes: Any, **layout: Any) -> list[Any]:
    """Return the user's one or two `axes` as a list, or else those of a new figure with this `layout`."""
    if axes is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "Plotting")
        axes = pyplot.subplots(layout="constrained", **layout)[1]
    panels = list(np.ravel(axes))
    if len(panels) not in (1, 2) or not all(hasattr(panel, "set_yscale") for panel in panels):
        raise ValueError(f"axes must be one or two Matplotlib axes; got {axes!r}")
    return panels


def legend_beside(panel: Any, of: Any) -> None:
    """Draw the legend of the axes `of` to the right of `panel`, where it hides no curve."""
    panel.legend(
        *of.get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small"
    )
