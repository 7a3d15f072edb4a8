"""Where a result has isolated features: its needles, and on a grid its jumps and kinks.

Their heads have much leverage on orthonormal cores, however small their singular values. Where a train
is smooth, leverage halves at each bit and the search soon ends.
"""

import numpy as np

from rsi._error.values import SampleSet
from rsi._steps import Bundle, steps_for
from rsi._typing import HostArray

CELLS = 128  # to check beside a result's features: a few for each of some dozens of kinks
# Leverages add up to the rank, so a beam as wide as the rank holds all features. It gets so many heads more.
SPARE_HEADS, MOST_HEADS = 32, 512
STEEP = 8.0  # a fall in leverage from a head to its child, far beyond the halving of a smooth train


def features(basis: Bundle, thoroughness: int) -> SampleSet:
    """Return indices `(count, sites)` of high leverage, and the ends of the cells where it drops.

    A cell is all indices with one head. Interpolation is apt to move a jump to the nearest end of a cell,
    whose leverage then drops as if it were smooth. So its first and last index are taken. Each comes with
    its neighbour at the last site, since the end itself may lie on a pivot and be right.
    """
    # An isolated feature has a leverage of about 1, which it shares with all that look like it. Towards
    # the last bits, dozens of kinks look alike, so a search of more cells also follows fainter heads.
    cells, shape = CELLS * (1 + thoroughness) // 2, np.array(basis.shape)
    width = min(thoroughness * int(basis.ranks.max()) + SPARE_HEADS, MOST_HEADS)
    # A feature that ends makes a fall of 20 or more, while a smooth train makes hundreds of falls below 1.
    limits = 1 / (2 * cells), STEEP, thoroughness**-2.0
    on_features, heads = steps_for(basis.like).prominent_heads(basis, width, *limits, cells)
    ends = np.concatenate([np.maximum(heads, 0), np.where(heads < 0, shape - 1, heads)] * 2)
    ends[len(ends) // 2 :, -1] = (ends[: len(ends) // 2, -1] + 1) % shape[-1]
    sizes = np.concatenate([np.zeros(len(on_features)), *[(heads < 0) @ np.log2(shape)] * 4])
    return SampleSet(np.concatenate([on_features, ends]), log2_cells=sizes)


def around(index: HostArray, log2_cell: float, shape: tuple[int, ...], rng: np.random.Generator) -> SampleSet:
    """Return a sample that stands for the cells of size `2**log2_cell` that hold `index`, from either end.

    Of the indices that first differ from `index` at one site, one is drawn. So the sample comes as near to
    it as the chain allows, and meets an error beside it however narrow that is.
    """
    indices, weights = [], []
    for order in 1, -1:
        sizes, own = np.array(shape[::order]), index[::order]
        within = np.log2(sizes)[::-1].cumsum()[::-1]  # the size of the cell that is free from each site on
        sites = np.flatnonzero((within < log2_cell + 0.5) & (sizes > 1))
        drawn = np.where(
            np.arange(len(sizes)) < sites[:, None], own, rng.integers(sizes, size=(len(sites), len(sizes)))
        )
        drawn[np.arange(len(sites)), sites] = (own[sites] + rng.integers(1, sizes[sites])) % sizes[sites]
        indices.append(drawn[:, ::order])
        weights.append(within[sites] + np.log2(1 - 1 / sizes[sites]))
    return SampleSet(np.concatenate(indices), np.concatenate(weights))
