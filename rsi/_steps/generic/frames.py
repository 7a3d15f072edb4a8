"""The steps on frames that need no cores."""

from rsi._base.arrays import namespace, upload
from rsi._base.scaling import equalised
from rsi._steps.generic.bundle import Frames
from rsi._typing import Array, HostArray


def contiguous(array: Array) -> Array:
    """Return `array` in a memory layout that all steps take. The generic ones take any."""
    return array


def gaussian_tails(opened: Frames, draw: HostArray, equalise: bool) -> Frames:
    """Return the tails with one more site under a Gaussian sketch, in a row for each of its columns.

    `draw` has the shape `(site, columns)`. `opened` has a row per (column, value of the site), or at
    the last site a row per value. With `equalise`, each train's columns are scaled to similar sizes.
    """
    xp, width = namespace(opened.array), opened.array.shape[1]
    block = xp.permute_dims(xp.reshape(opened.array, (-1, len(draw), width)), (2, 1, 0))
    tails = opened._replace(array=xp.sum(block * upload(draw, block), axis=1).T)
    if not equalise:
        return tails
    return tails._replace(array=xp.concat([equalised(part.T) for part, _ in tails.parts()]).T)
