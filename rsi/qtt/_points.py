"""Convert between the coordinates of a grid's points and the bits of their indices."""

from collections.abc import Collection
from typing import Any

import numpy as np

from rsi._base.arrays import download
from rsi._base.checks import as_array
from rsi._base.limits import check_bytes, check_entries
from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.qtt._layout import Layout, checked_bits

MOST_SIGNED_BITS = 50  # a small negative index is all ones, and their sum must be exact in a double


class Points:
    """The points of a grid, as rows of three kinds.

    Coordinates and fractions of the box have shape `(points, axes)`. Digits have shape `(points, bits)`,
    with a column for each bit of the layout's chain, whose axis and level are in `dimensions` and `levels`.

    The `signed` axes hold wave numbers: they are centred on zero, and their indices run as
    those of `np.fft.fftfreq` do. If `centered`, the points of the other axes lie half a cell higher.
    Fractions leave that `offset` out, so that they are the same binary numbers on every grid.
    """

    def __init__(
        self,
        layout: Layout,
        low: HostArray,
        high: HostArray,
        signed: Collection[int] = (),
        centered: bool = False,
    ) -> None:
        if any(layout.bits[axis] > MOST_SIGNED_BITS for axis in signed):
            raise ValueError(f"doubles cannot tell wave numbers apart beyond {MOST_SIGNED_BITS} bits an axis")
        check_bytes("the grid", 8 * len(layout.bits) * sum(layout.bits), "use fewer axes")
        self.layout = layout
        self.bits, self.low, self.high, self.signed = layout.bits, low, high, signed
        self.dimensions, self.levels = np.transpose(layout.chain)
        self.shape = (2,) * len(self.levels)
        self._is_signed = np.array([axis in signed for axis in range(len(self.bits))])
        self.offset = np.where(
            self._is_signed, 0.0, centered * np.ldexp(high - low, -1 - np.array(self.bits))
        )
        self._flips = self._is_signed[self.dimensions] & (self.levels == 0)
        self._place_values = np.zeros((len(self.levels), len(self.bits)))
        self._place_values[np.arange(len(self.levels)), self.dimensions] = 0.5 ** (self.levels + 1)

    def fractions(self, digits: HostArray) -> HostArray:
        """Return the place of each point along each axis, from 0 at `low` to 1 at `high`."""
        return (digits ^ self._flips).astype(np.float64) @ self._place_values

    def coordinates(self, digits: HostArray) -> HostArray:
        """Return the coordinates of each point."""
        # Wave numbers are measured from the centre, so that small ones keep their digits.
        origin = np.where(self._is_signed, 0.0, self.low + self.offset)
        points = origin + (self.high - self.low) * (self.fractions(digits) - self._is_signed / 2)
        return np.minimum(points, np.nextafter(self.high, self.low))  # round-off must not reach the open end

    def lines(self) -> list[HostArray]:
        """Return the coordinates along each axis, in the order of its indices."""
        return [
            (high - low) * np.fft.fftfreq(2**count)
            if is_signed
            else low + offset + (high - low) * np.arange(2**count) / 2**count
            for count, low, high, offset, is_signed in zip(
                self.bits, self.low, self.high, self.offset, self._is_signed, strict=True
            )
        ]

    def digits(self, fractions: HostArray) -> HostArray:
        """Return the digits of the grid points that are nearest to `fractions`."""
        rest = np.clip(fractions + 0.5 ** np.add(self.bits, 1), 0, 1)
        digits = np.empty((len(rest), len(self.levels)), np.int8)
        for site in np.argsort(self.levels, kind="stable"):
            dimension = self.dimensions[site]
            digits[:, site] = rest[:, dimension] >= 0.5
            rest[:, dimension] = 2 * rest[:, dimension] - digits[:, site]
        return digits ^ self._flips

    def coordinate(self, axis: int) -> TensorTrain:
        """Return the exact train of the coordinate along `axis`.

        A bond holds the number 1, and the value of the finer bits. On a signed axis it also holds the value
        of their complement: a small negative number is minus that, and so needs no cancellation.
        """
        steps = (self.high[axis] - self.low[axis]) * 0.5 ** np.arange(1, self.bits[axis] + 1)
        rank, cores = 3 if axis in self.signed else 2, []
        for step in steps:
            core = np.tile(np.eye(3)[:, None], (1, 2, 1))
            core[1, 1, 0] = core[2, 0, 0] = step
            cores.append(core[:rank, :, :rank])
        first = self.low[axis] + self.offset[axis]
        top = [[0, 1, 0], [0, 0, -1]] if rank == 3 else np.tensordot([first, 1], cores[0], 1)
        cores[0] = np.array([top], float)
        cores[-1] = cores[-1] @ np.array([[1], [0], [steps[-1]]])[:rank]
        diagonal = self.layout.operator({axis: [core[:, :, None] * np.eye(2)[..., None] for core in cores]})
        return TensorTrain([core.sum(axis=2) for core in diagonal])

    def checked_fractions(self, given: Any, name: str = "start") -> HostArray:
        """Return a user's coordinates, which must lie in the box, as fractions of shape `(..., axes)`."""
        points, count = _real_array(name, given), len(self.bits)
        if count == 1 and points.ndim < 2:
            points = points[..., None]
        if points.size and points.shape[-1:] != (count,):
            raise ValueError(f"{name} must have shape (points, {count}), a row per point; got {points.shape}")
        points = points if points.shape[-1] == count else points.reshape(0, count)
        check_bytes(name, 8 * points.size // count * len(self.levels), "give fewer points at a time")
        inside = np.all((self.low <= points) & (points <= self.high), axis=-1)
        if not inside.all():
            raise ValueError(
                f"the point {points[~inside][0].tolist()} is outside the box from {self.low.tolist()} to "
                f"{self.high.tolist()}; {name} takes coordinates, not indices"
            )
        return np.maximum(points - self.low - self.offset, 0) / (self.high - self.low)


def checked_box(bits: Any, box: Any) -> tuple[tuple[int, ...], HostArray]:
    """Return a count of bits and a row `(low, high)` for each axis. A user may give either once for all."""
    edges = _real_array("box", box)
    if edges.ndim not in (1, 2) or edges.shape[-1] != 2 or not edges.size:
        raise ValueError(f"box must be (low, high), or one such pair per dimension; got {box!r}")
    bits = checked_bits(bits, edges.size // 2)
    if edges.ndim == 2 and len(edges) != len(bits):
        raise ValueError(f"box has {len(edges)} dimensions but bits has {len(bits)}; make them equal")
    if not all(0 < high - low < np.inf for low, high in edges.reshape(-1, 2).tolist()):
        raise ValueError(f"box needs finite edges with low < high in every dimension; got {box!r}")
    return bits, np.broadcast_to(edges, (len(bits), 2))


def _real_array(name: str, value: Any) -> HostArray:
    check_entries(name, value)
    try:
        return download(as_array(value)).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers, in rows of equal length: {error}") from None
