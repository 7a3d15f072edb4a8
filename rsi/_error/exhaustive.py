"""Compare a result with its source on every entry, where the tensor is small enough for that."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import Scaled
from rsi._error.values import SampleSet
from rsi._steps import Bundle

KEPT = 256  # of the worst entries. An error that is spread over more of them is one that samples see


def worst_of_all(chain: Any, entries: Callable[[Any, Any], Scaled], result: Bundle) -> SampleSet:
    """Return the entries on which `result` is furthest from the source with this `chain` and `entries`."""
    shape = result.shape
    bond = int(np.searchsorted(np.cumsum(np.log2(shape)), math.log2(math.prod(shape)) / 2)) + 1
    with np.errstate(over="ignore", invalid="ignore"):
        exact = download(entries(*_all_frames(chain, bond)).value())
        errors = np.abs(exact - download(result.blocks(*_all_frames(result, bond))[0])).ravel()
    worst = np.argpartition(errors, -min(KEPT, len(errors)))[-KEPT:]
    sites = [*range(bond), *reversed(range(bond, len(shape)))]  # tails count from the last site
    sizes = np.array(shape)[sites]
    indices = worst[:, None] // (len(errors) // np.cumprod(sizes)) % sizes
    return SampleSet(indices[:, np.argsort(sites)])


def _all_frames(chain: Any, bond: int) -> tuple[Any, Any]:
    """Return the frame of all heads before `bond`, and that of all tails after it."""
    heads = reduce(chain.extend, range(bond), chain.origin())
    return heads, reduce(chain.mirror.extend, range(len(chain.shape) - bond), chain.mirror.origin())
