"""Take a train that was made by `+` apart again, so that its cost is linear in the number of terms."""

from itertools import pairwise

import numpy as np

from rsi._base.arrays import download, namespace
from rsi._typing import Cores, HostArray

# A train has at most one summand for this much rank. With narrower ones, the search and the calls for each
# cost more than the zeros that they skip.
RANK_PER_SUMMAND = 80


def summands(cores: Cores) -> list[Cores]:
    """Return trains that add up to this one: its diagonal blocks if it is wide, or else itself."""
    xp, most = namespace(cores[0]), max(core.shape[0] for core in cores) // RANK_PER_SUMMAND
    if most < 2:
        return [cores]
    # A row per inner bond, and a column for each border between blocks that has held up to there.
    borders = np.arange(1, cores[0].shape[2])[None]
    for core in cores[1:-1]:
        if not borders.size:
            return [cores]
        following = _borders_after(download(xp.any(core != 0, axis=1)))[borders[-1]]
        holds = (following > 0) & (np.diff(np.maximum.accumulate(following), prepend=0) > 0)
        borders = np.vstack([borders, following])[:, holds]
    stride = -(-(borders.shape[1] + 1) // most)
    edges = [[0, *row[stride - 1 :: stride], None] for row in borders.tolist()]
    spans = [[slice(*pair) for pair in pairwise(row)] for row in edges]
    ends = [[slice(None)] * len(spans[0])]
    return [
        [core[left, :, right] for core, (left, right) in zip(cores, pairwise(term), strict=True)]
        for term in zip(*ends, *spans, *ends, strict=True)
    ]


def _borders_after(pattern: HostArray) -> HostArray:
    """Return per row i the column c where a Boolean matrix falls into `[:i, :c]` and `[i:, c:]`, or 0."""
    width, is_used = pattern.shape[1], pattern.any(axis=1)
    firsts = np.where(is_used, pattern.argmax(axis=1), width - 1)
    stops = np.where(is_used, width - pattern[:, ::-1].argmax(axis=1), 0)
    above = np.concatenate([[0], np.maximum.accumulate(stops)[:-1]])
    return np.where(above <= np.minimum.accumulate(firsts[::-1])[::-1], above, 0)
