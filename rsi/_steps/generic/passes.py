"""Passes that leave a frame at every bond."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.scaling import equalised
from rsi._steps.generic.bundle import Bundle, Frames
from rsi._typing import HostArray


def nested_frames(chain: Any, rows: HostArray) -> list[Any]:
    """Return the frames of nested heads, after each of the first `len(rows)` sites of any chain.

    `rows` has the shape `(sites, count)`. It numbers each head among (head after the site before, value).
    """
    frames = [chain.origin()]
    for site, own in enumerate(rows):
        parents, values = divmod(own, chain.shape[site])
        frames.append(chain.advance(chain.take(frames[-1], upload(parents, chain.like)), site, values))
    return frames[1:]


def nested_rows(indices: HostArray, shape: tuple[int, ...]) -> HostArray:
    """Return the `rows` of `nested_frames` for the heads `indices`, of shape `(count, first sites)`."""
    sizes = np.array([0, *shape[1:]])[: indices.shape[1], None]  # all heads share the one empty parent
    return np.add(indices.T, sizes * np.arange(len(indices)), order="C")


def gaussian_tails(mirror: Bundle, draws: Sequence[HostArray], is_open: bool, equalise: bool) -> list[Frames]:
    """Return a Gaussian sketch of the tails at each inner bond, the last first, with a row for each column.

    There is a draw of shape `(size, columns)` for each site of `mirror` but its last. If a tail `is_open`,
    its first site is left unsketched. With `equalise`, each train's columns are scaled to similar sizes.
    """
    sketched, tails = mirror.origin(), []
    for site, draw in enumerate(draws):
        opened = mirror.extend(sketched, site)
        sketched = _mixed(opened, draw, equalise)
        tails.append(opened if is_open else sketched)
    return tails


def _mixed(opened: Frames, draw: HostArray, equalise: bool) -> Frames:
    """Return the tails `opened`, with rows (column, value) or at first values, summed over the values."""
    xp, width = namespace(opened.array), opened.array.shape[1]
    block = xp.permute_dims(xp.reshape(opened.array, (-1, len(draw), width)), (2, 1, 0))
    tails = opened._replace(array=xp.sum(block * upload(draw, block), axis=1).T)
    if not equalise:
        return tails
    return tails._replace(array=xp.concat([equalised(part.T) for part, _ in tails.parts()]).T)
