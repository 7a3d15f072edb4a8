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

WORST_HEADS = 64  # whose worst entries are returned: as many as may join the next sweep


def worst_of_all(chain: Any, entries: Callable[[Any, Any], Scaled], result: Bundle) -> SampleSet:
    """Return entries on which `result` is far from the source with this `chain` and `entries`.

    Each is the worst of its head, and their weights make them stand for the whole error.
    """
    shape = result.shape
    bond = int(np.searchsorted(np.cumsum(np.log2(shape)), math.log2(math.prod(shape)) / 2)) + 1
    with np.errstate(all="ignore"):
        exact = download(entries(*_all_frames(chain, bond)).value())
        errors = np.abs(exact - download(result.blocks(*_all_frames(result, bond))[0]))
        peaks = errors.max(axis=1).astype(np.float64)
        errors /= peaks.max()
        masses = np.nan_to_num(np.vecdot(errors, errors).astype(np.float64), nan=0.0)
        heads = np.argsort(-masses, kind="stable")[:WORST_HEADS]
        counts = masses[heads] * (peaks.max() / peaks[heads]) ** 2 * (masses.sum() / masses[heads].sum())
    worst = heads * errors.shape[1] + errors[heads].argmax(axis=1)
    sites = [*range(bond), *reversed(range(bond, len(shape)))]  # tails count from the last site
    sizes = np.array(shape)[sites]
    indices = worst[:, None] // (errors.size // np.cumprod(sizes)) % sizes
    return SampleSet(
        indices[:, np.argsort(sites)], np.log2(np.where(np.isfinite(counts) & (counts > 1), counts, 1))
    )


def _all_frames(chain: Any, bond: int) -> tuple[Any, Any]:
    """Return the frame of all heads before `bond`, and that of all tails after it."""
    heads = reduce(chain.extend, range(bond), chain.origin())
    return heads, reduce(chain.mirror.extend, range(len(chain.shape) - bond), chain.mirror.origin())
