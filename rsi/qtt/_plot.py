"""Draw the samples of a field in one or two dimensions."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from rsi._base.extras import import_extra
from rsi._typing import HostArray


def drawn(
    values: HostArray, box: Sequence[tuple[float, float]], signed: Collection[int], axes: Any, style: Any
) -> Any:
    """Return Matplotlib `axes` with a curve or an image of `values`, which cover `box` evenly.

    Along the `signed` axes they come in the order of `np.fft.fftfreq`.
    """
    if axes is None:
        axes = import_extra("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1]
    values = np.fft.fftshift(values, tuple(signed)) if signed else values
    values = np.abs(values) if np.iscomplexobj(values) else values
    names = [("x", "k")] if values.ndim == 1 else [("x", "$k_x$"), ("y", "$k_y$")]
    labels = [pair[axis in signed] for axis, pair in enumerate(names)]
    axes.set(**dict(zip(["xlabel", "ylabel"], labels, strict=False)))
    if values.ndim == 1:
        axes.plot(np.linspace(*box[0], len(values), endpoint=False), values, **style)
        return axes
    halves = [(high - low) / count / 2 for (low, high), count in zip(box, values.shape, strict=True)]
    extent = [edge - half for edges, half in zip(box, halves, strict=True) for edge in edges]
    axes.figure.colorbar(axes.imshow(values.T, **{"origin": "lower", "extent": extent, **style}), ax=axes)
    return axes
