"""Exact operations on whole axes: integrate over them, repeat a train along them, or flip them."""

from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from rsi._base.arrays import device, mirrored, namespace, upload
from rsi._steps import balanced
from rsi._train import TensorTrain, scope, trusted
from rsi._train.sharing import shares_memory
from rsi._typing import HostArray
from rsi.qtt._layout import Layout


@shares_memory
def integrated(layout: Layout, train: TensorTrain, widths: Mapping[int, float]) -> Any:
    """Return the integral over the axes in `widths`, which gives the length of each.

    It is a train of the other axes' sites, in their present order, or a number if none are left.
    """

    def weights(axis: int, level: int) -> HostArray:
        # Each bit is averaged over, and an axis's first bit brings its width in.
        return np.full((1, 2), (1 if level else widths[axis]) / 2) if axis in widths else np.eye(2)

    matrices = {
        number: reduce(np.kron, (weights(*bit) for bit in site))
        for number, site in enumerate(layout.sites)
        if any(axis in widths for axis, _ in site)
    }
    whole = {number: matrix[0] for number, matrix in matrices.items() if len(matrix) == 1}
    if len(whole) < len(matrices):  # some fused sites lose only a part of their bits
        with scope(train):
            scaled = balanced(train.cores)
            cores = list(scaled.cores)
            for number in matrices.keys() - whole.keys():
                cores[number] = upload(matrices[number], cores[number], train.dtype) @ cores[number]
            train = trusted(scaled._replace(cores=cores).merged())
    return train.sum(list(whole.values()), axis=list(whole))


@shares_memory
def repeated(layout: Layout, train: TensorTrain, axes: Collection[int]) -> TensorTrain:
    """Return the train on all of `layout` that equals `train` along `axes` and is constant along the rest.

    `train` has a core for each site that holds a bit of `axes`, in the same order.
    """
    like, given = train.cores[0], iter(train.cores)
    xp, cores, rank = namespace(like), [], 1
    with scope(train):
        for site in layout.sites:
            own = [axis in axes for axis, _ in site]
            if not any(own):
                identity = xp.eye(rank, dtype=like.dtype, device=device(like))
                cores.append(xp.stack([identity] * 2 ** len(site), axis=1))
                continue
            core = next(given)
            if not all(own):
                factors: list[HostArray] = [np.eye(2) if each else np.ones((2, 1)) for each in own]
                core = upload(reduce(np.kron, factors), core, core.dtype) @ core
            cores.append(core)
            rank = core.shape[2]
    return trusted(cores, layout.sites)


@shares_memory
def flipped(layout: Layout, train: TensorTrain, axes: Collection[int]) -> TensorTrain:
    """Return the train reversed along `axes`, which inverts each of their bits."""
    cores = []
    with scope(train):
        for core, site in zip(train.cores, layout.sites, strict=True):
            mask = sum(2**place for place, (axis, _) in enumerate(reversed(site)) if axis in axes)
            cores.append(namespace(core).take(core, upload(np.arange(core.shape[1]) ^ mask, core), axis=1))
    return trusted(cores, layout.sites)


@shares_memory
def backwards(train: TensorTrain) -> TensorTrain:
    """Return the train with its sites in the opposite order."""
    with scope(train):
        return trusted(mirrored(train.cores))
