"""Which heads a beam search keeps at one site."""

import numpy as np

from rsi._base.arrays import download, squared_norms
from rsi._typing import Array, HostArray


def cheapest(costs: HostArray, size: int, width: int) -> HostArray:
    """Each search keeps its `width` best heads, and the best that end in different values.

    Those see to it that the neighbours of one well do not crowd out another.
    """
    by_value = costs.reshape(-1, size, costs.shape[1])
    leaders = by_value.argmin(axis=0) * size + np.arange(size)[:, None]
    leaders = np.take_along_axis(leaders, by_value.min(axis=0).argsort(axis=0)[: 2 * width], axis=0)
    return np.union1d(leaders, costs.argsort(axis=0)[:width])


def leverages(
    frame: Array, scale: float, parents: HostArray, faintest: float, steep: float
) -> tuple[HostArray, HostArray, HostArray]:
    """The heads that stand out, their leverage, and how far each head's fall passes `steep`.

    A fall counts most if no sibling carries the parent's feature on.
    """
    own = download(squared_norms(frame)).astype(np.float64) * scale
    rows = np.flatnonzero(own > faintest)
    families = own.reshape(len(parents), -1)
    falls = (parents[:, None] - steep * families) / (1 + steep * families.sum(axis=1) / parents)[:, None]
    return rows, own[rows], falls.ravel()
