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
    """Return indices `(count, sites)` of high leverage, and the ends of up to `cells` cells where it drops.

    A cell is all indices with one head. Interpolation is apt to move a jump to the nearest end of a cell,
    whose leverage then drops as if it were smooth. So its first and last index are taken. Each comes with
    its neighbour at the last site, since the end itself may lie on a pivot and be right.
    """
    # An isolated feature has a leverage of about 1, which it shares with all that look like it. Towards
    # the last bits, dozens of kinks look alike, so a search of more cells also follows fainter heads.
    faintest = 1 / (2 * cells)
    on_features, heads = steps_for(basis.like).prominent_heads(basis, WIDTH, faintest, STEEP, cells)
    if not len(heads):
        return on_features
    shape = np.array(basis.shape)
    ends = np.concatenate([np.maximum(heads, 0), np.where(heads < 0, shape - 1, heads)])
    neighbours = ends.copy()
    neighbours[:, -1] = (ends[:, -1] + 1) % shape[-1]
    return np.concatenate([on_features, ends, neighbours])
