"""Where a result has isolated features: its needles, and on a grid its jumps and kinks.

Their heads have much leverage on orthonormal cores, however small their singular values. Where a train
is smooth, leverage halves at each bit and the search soon ends.
"""

import numpy as np

from rsi._steps import Bundle, steps_for
from rsi._typing import HostArray

WIDTH = 512  # heads in the beam. Leverages add up to the rank, so this holds all features up to that rank
STEEP = 8.0  # a fall in leverage from a head to its child, far beyond the halving of a smooth train


def features(basis: Bundle, cells: int) -> HostArray:
    """Return indices on the features of `basis`, and at the edges of up to `cells` plain cells beside them.

    A cell is all indices with one head. Interpolation is apt to move a jump to the nearest edge of a
    cell, which then looks plain. So its first and last index are taken, each with two neighbours.
    """
    # An isolated feature has a leverage of about 1, which it shares with all that look like it. Towards
    # the last bits, dozens of kinks look alike, so a search of more cells also follows fainter heads.
    faintest = 1 / (2 * cells)
    on_features, heads = steps_for(basis.like).prominent_heads(basis, WIDTH, faintest, STEEP, cells)
    if not len(heads):
        return on_features
    shape = np.array(basis.shape)
    edges = np.concatenate([np.maximum(heads, 0), np.where(heads < 0, shape - 1, heads)])
    neighbours = np.stack([edges] * 3)
    for step in range(1, min(len(shape), 2) + 1):  # the next value of the last site, and of the one before
        neighbours[step, :, -step] = (edges[:, -step] + 1) % shape[-step]
    return np.concatenate([on_features, *neighbours])
