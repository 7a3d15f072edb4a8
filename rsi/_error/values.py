"""Entries on the host, and how much each one counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download
from rsi._typing import Array, HostArray

_LOG_ZERO = -1e9  # the exponent of 0, below that of any entry of a train that fits in memory


class SampleSet(NamedTuple):
    """Indices of shape `(count, sites)`, each of which stands for `2**log2_weights` entries.

    So the weighted squares of a tensor's entries on them estimate its squared norm, or a part of it.
    """

    indices: HostArray
    log2_weights: HostArray | float = 0.0
    log2_cells: HostArray | None = None  # if they are ends of cells, the most entries that may share an error


class Values(NamedTuple):
    """The numbers `mantissas · 2**exponents`, in double precision. Entries of long trains fit no float."""

    mantissas: HostArray
    exponents: HostArray

    @classmethod
    def of(cls, mantissas: Array, exponents: Array | None = None) -> "Values":
        """Return the numbers in vectors of any library, with mantissas from 1/2 to 1 in size."""
        host = download(mantissas)
        host = host.astype(np.complex128 if host.dtype.kind == "c" else np.float64, copy=False)
        return _normalised(host, 0.0 if exponents is None else download(exponents).astype(np.float64))

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        """Return the numbers of all `parts`, one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def part(self, start: int, stop: int) -> "Values":
        """Return the numbers from `start` up to `stop`."""
        return Values(self.mantissas[start:stop], self.exponents[start:stop])

    def times(self, other: "Values") -> "Values":
        """Return the products, number by number."""
        return _normalised(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def shifted(self, shifts: HostArray | float) -> HostArray:
        """Return the numbers times `2**shifts` as floats. They stop at 2**200, so that squares fit too."""
        return self.mantissas * np.exp2(np.minimum(self.exponents + shifts, 200))


def _normalised(mantissas: HostArray, exponents: HostArray | float) -> Values:
    """Return the numbers `mantissas · 2**exponents`, with their mantissas scaled to between 1/2 and 1."""
    shifts = np.maximum(np.frexp(np.abs(mantissas))[1], -1000)  # 2**-shifts must not overflow
    return Values(mantissas * np.ldexp(1.0, -shifts), np.where(mantissas == 0, _LOG_ZERO, exponents + shifts))


def distinct(indices: HostArray) -> HostArray:
    """Return the rows without repeats, in their order."""
    return indices.take(distinct_rows(indices), axis=0)


def distinct_rows(indices: HostArray) -> list[int]:
    """Return the number of one of each group of equal rows, in the order in which the groups first appear."""
    keys = np.ascontiguousarray(indices).view((np.void, indices.itemsize * indices.shape[1]))[:, 0].tolist()
    return list(dict(zip(keys, range(len(keys)), strict=True)).values())
