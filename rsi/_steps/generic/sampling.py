"""One site of a random walk that follows scores."""

import numpy as np

from rsi._base.arrays import download, upload
from rsi._steps.generic.entries import drawn
from rsi._typing import Array, HostArray


def draw_values(
    scores: Array, draws: HostArray, faintest: float, values: HostArray, chances: HostArray
) -> Array:
    """Return the row among (walker, value) that each walker moves to, with a chance ∝ |score|².

    `scores` has the shape `(walkers, site)`, and `draws` a uniform number per walker. `faintest` is
    added to each relative chance. `values` and `chances` receive each walker's choice and its chance.
    """
    sizes = np.abs(download(scores)).astype(np.float64)
    largest = sizes.max(axis=1, keepdims=True)
    masses = (sizes / np.where(largest > 0, largest, 1)) ** 2 + faintest
    values[:], chosen = drawn(masses, draws)
    chances[:] = chosen / masses.sum(axis=1)
    return upload(np.arange(len(sizes)) * sizes.shape[1] + values, scores)
