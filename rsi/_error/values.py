"""Entries on the host, and how much each one counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download
from rsi._typing import Array, HostArray

_LOG_ZERO = -1e9


class Look(NamedTuple):
    """Indices that stand for `2**weights` entries each: weighted squares on them add up to a squared norm."""

    indices: HostArray
    weights: HostArray | float = 0.0


class Values(NamedTuple):
    """Numbers `mantissas · 2**exponents`. Entries of long trains do not fit a float."""

    mantissas: HostArray
    exponents: HostArray

    @classmethod
    def of(cls, mantissas: Array, exponents: Array | None = None) -> "Values":
        host = download(mantissas)
        host = host.astype(np.complex128 if host.dtype.kind == "c" else np.float64)
        return _tidy(host, 0.0 if exponents is None else download(exponents).astype(np.float64))

    @classmethod
    def joined(cls, parts: Sequence["Values"]) -> "Values":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def times(self, other: "Values") -> "Values":
        return _tidy(self.mantissas * other.mantissas, self.exponents + other.exponents)

    def shifted(self, shifts: HostArray | float) -> HostArray:
        """The numbers times `2**shifts`."""
        return self.mantissas * np.exp2(np.minimum(self.exponents + shifts, 200))


def _tidy(mantissas: HostArray, exponents: HostArray | float) -> Values:
    shifts = np.maximum(np.frexp(np.abs(mantissas))[1], -1000)
    return Values(mantissas * np.ldexp(1.0, -shifts), np.where(mantissas == 0, _LOG_ZERO, exponents + shifts))


def distinct(indices: HostArray) -> HostArray:
    """The rows without repeats, in their order."""
    keys = np.ascontiguousarray(indices).view((np.void, indices.itemsize * indices.shape[1]))[:, 0].tolist()
    return indices[list(dict(zip(keys, range(len(keys)), strict=True)).values())]
