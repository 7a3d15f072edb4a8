"""One pass of coordinate updates: each site in turn gets a new value, while all others keep theirs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import upload
from rsi._steps.generic.bundle import frames_along
from rsi._typing import Array, HostArray


def update_coordinates(chains: Sequence[Any], choose: Callable[..., Array], starts: HostArray) -> None:
    """Move walkers from the indices `starts` `(walkers, sites)` as `choose` says, which notes their values.

    It gets for each chain a pair of frames: the walkers' heads followed by each value of a site, and their
    tails after it. It returns each walker's row among the first.
    """
    rows = upload(np.zeros(len(starts), np.intp), chains[0].like)
    heads = [chain.origin() for chain in chains]
    tails = [
        [chain.take(chain.mirror.origin(), rows), *frames_along(chain.mirror, starts[:, :0:-1])]
        for chain in chains
    ]
    for site in range(starts.shape[1]):
        heads = [chain.extend(chain.take(own, rows), site) for chain, own in zip(chains, heads, strict=True)]
        rows = choose(*((own, ends.pop()) for own, ends in zip(heads, tails, strict=True)))
