"""Two searches for a function of trains, which go by the trains' values and not by the function's slope.

A sweep can lose a whole sector or a whole branch, on which the result is then zero and no sample falls.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download, is_complex, namespace
from rsi._error.values import SampleSet
from rsi._steps import Bundle, Cover, steps_for
from rsi._typing import Array, HostArray

SKETCH_RANK = 8  # of the tails on which heads are compared; enough to tell the corners of a few axes apart
DIRECTIONS = 32  # each used both ways. A corner of a cube is then passed over at one bond in 10,000


def cover_of(trains: Bundle, centres: int, rng: np.random.Generator) -> Cover:
    """Return a random cover of the trains' heads, with twice as many at each bond as it has `centres`."""
    width = SKETCH_RANK * len(trains.trains) * (1 + is_complex(trains.like))
    mixing = rng.uniform(-1, 1, (SKETCH_RANK, SKETCH_RANK * sum(trains.shape[1:])))
    directions, draws = rng.standard_normal((DIRECTIONS, width)), rng.random((len(trains.shape) - 1, centres))
    return steps_for(trains.like).cover(trains, mixing, directions, draws)


def on_covers(
    trains: Bundle, error_of: Callable[[Sequence[Array]], Array], heads: Cover, tails: Cover, bonds: HostArray
) -> SampleSet:
    """Return for each of the rising inner `bonds` the worst of the entries at `heads` × `tails`.

    `tails` is a cover of the mirror. `error_of` gets entries of each train, and returns the errors there.
    """
    xp, last, count = namespace(trains.like), len(heads.rows) - 1, heads.rows.shape[1]
    frames = steps_for(trains.like).nested_frames
    before, after = (
        frames(trains, heads.rows[: bonds[-1] + 1]),
        frames(trains.mirror, tails.rows[: last - bonds[0] + 1]),
    )
    blocks = zip(*(trains.blocks(before[bond], after[last - bond]) for bond in bonds), strict=True)
    errors = np.abs(download(error_of([xp.concat(parts) for parts in blocks]))).reshape(len(bonds), -1)
    shares = (heads.shares[bonds, :, None] * tails.shares[last - bonds, None, :]).reshape(len(bonds), -1)
    with np.errstate(all="ignore"):
        log2_weights = np.maximum(np.log2(shares / len(bonds)) + sum(map(math.log2, trains.shape)), 0)
        worst = (2 * np.log2(errors) + log2_weights).argmax(axis=1)
    indices = _spelt_out(heads, trains.shape, bonds, worst // count)
    indices += _spelt_out(tails, trains.shape[::-1], last - bonds, worst % count)[:, ::-1]
    return SampleSet(indices, log2_weights[np.arange(len(bonds)), worst])


def _spelt_out(cover: Cover, shape: tuple[int, ...], bonds: HostArray, numbers: HostArray) -> HostArray:
    """Return the heads with these `numbers` at these `bonds` as indices, with zeros at the sites after."""
    indices, rows = np.zeros((len(bonds), len(shape)), np.int64), cover.rows.tolist()
    for index, bond, number in zip(indices, bonds.tolist(), numbers.tolist(), strict=True):
        for site in range(bond, -1, -1):
            number, index[site] = divmod(rows[site][number], shape[site])
    return indices


def on_levels(
    trains: Bundle, heads: Cover, tails: Cover, levels: HostArray, rng: np.random.Generator
) -> SampleSet:
    """Return indices at which the trains come near to the `levels`, of shape `(count, trains)`.

    Each row gets a walker from each end of the chain, since a grid's coarse bits may be at either.
    """
    levels = np.ascontiguousarray(levels, complex if is_complex(trains.like) else float).view(float)
    walk, draws = steps_for(trains.like).walk_to_levels, 1 - rng.random((2, len(trains.shape), len(levels)))
    (forth, first), (back, second) = (
        walk(trains, tails, levels, draws[0]),
        walk(trains.reversed(), heads, levels, draws[1]),
    )
    chances = np.log2(np.concatenate([first, second], axis=1)).sum(axis=0)
    return SampleSet(
        np.concatenate([forth.T, back.T[:, ::-1]]), np.maximum(-chances - math.log2(len(chances)), 0)
    )
