"""A uniform grid on a box, and the way between its points and the indices of a train."""

from typing import Any

import numpy as np

from rsi._typing import HostArray
from rsi.qtt._layout import Order, checked_bits, site_layout


class Grid:
    """Points are rows, either of coordinates or of fractions: coordinates scaled to the unit box."""

    def __init__(self, bits: Any, box: Any, order: Order) -> None:
        edges = _real_array("box", box)
        if edges.ndim not in (1, 2) or edges.shape[-1] != 2 or not edges.size:
            raise ValueError(f"box must be (low, high), or one such pair per dimension; got {box!r}")
        self.bits = checked_bits(bits, edges.size // 2)
        if edges.ndim == 2 and len(edges) != len(self.bits):
            raise ValueError(
                f"box has {len(edges)} dimensions but bits has {len(self.bits)}; make them equal"
            )
        self.low, self.high = np.broadcast_to(edges, (len(self.bits), 2)).T
        if not all(0 < high - low < np.inf for low, high in edges.reshape(-1, 2).tolist()):
            raise ValueError(f"box needs finite edges with low < high in every dimension; got {box!r}")
        self.dimensions, self.levels = np.transpose(site_layout(self.bits, order))
        self.shape = (2,) * len(self.levels)
        self._place_values = np.zeros((len(self.levels), len(self.bits)))
        self._place_values[np.arange(len(self.levels)), self.dimensions] = 0.5 ** (self.levels + 1)

    def fractions(self, indices: HostArray) -> HostArray:
        return indices.astype(np.float64) @ self._place_values

    def coordinates(self, indices: HostArray) -> HostArray:
        points = self.low + (self.high - self.low) * self.fractions(indices)
        return np.minimum(points, np.nextafter(self.high, self.low))  # round-off must not reach the open end

    def indices(self, fractions: HostArray) -> HostArray:
        """Of the nearest grid points."""
        rest = np.clip(fractions + 0.5 ** np.add(self.bits, 1), 0, 1)
        indices = np.empty((len(rest), len(self.levels)), np.int8)
        for site, dimension in enumerate(self.dimensions):
            indices[:, site] = rest[:, dimension] >= 0.5
            rest[:, dimension] = 2 * rest[:, dimension] - indices[:, site]
        return indices

    def checked_fractions(self, start: Any) -> HostArray:
        """The user's starting points, as fractions."""
        points, count = _real_array("start", [] if start is None else start), len(self.bits)
        if points.size and points.shape[-1:] != (count,) and (count > 1 or points.ndim > 1):
            raise ValueError(f"start must have shape (points, {count}), a row per point; got {points.shape}")
        points = points.reshape(-1, count)
        inside = np.all((self.low <= points) & (points <= self.high), axis=1)
        if not inside.all():
            raise ValueError(
                f"the starting point {points[~inside][0].tolist()} is outside the box from "
                f"{self.low.tolist()} to {self.high.tolist()}; start takes coordinates, not indices"
            )
        return (points - self.low) / (self.high - self.low)


def _real_array(name: str, value: Any) -> HostArray:
    try:
        return np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be real numbers, in rows of equal length; got {value!r}") from None
