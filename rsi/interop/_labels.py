"""Cores from tensors whose axes are known by label and come in any order."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

from rsi._base.arrays import namespace
from rsi._typing import Array


def chained(
    tensors: Sequence[Array],
    labels: Sequence[Sequence[Hashable]],
    site_labels: Sequence[Hashable] | None = None,
) -> list[Array]:
    """Cores `(left, site, right)`, where neighbours are joined by the labels they share.

    Several bonds between two neighbours are fused, and none is a bond of size 1. Without
    `site_labels`, the site of a tensor is its axis that joins nothing.
    """
    holders: dict[Hashable, list[int]] = defaultdict(list)
    for site, names in enumerate(labels):
        for name in names:
            holders[name].append(site)
    order = {name: position for position, name in enumerate(holders)}  # both sides of a bond fuse alike

    cores = []
    for site, (tensor, names) in enumerate(zip(tensors, labels, strict=True)):
        left, free, right, trivial = [], [], [], []
        for axis, name in sorted(enumerate(names), key=lambda item: order[item[1]]):
            if tensor.shape[axis] == 1:
                trivial.append(axis)
            elif holders[name] == [site - 1, site]:
                left.append(axis)
            elif holders[name] == [site, site + 1]:
                right.append(axis)
            elif holders[name] == [site]:
                free.append(axis)
            else:
                raise ValueError(
                    f"a bond of size {tensor.shape[axis]} joins sites {holders[name]}, not two neighbours; "
                    "periodic trains and other networks are not supported"
                )
        if len(free) > 1 or (site_labels and any(names[axis] != site_labels[site] for axis in free)):
            raise ValueError(
                f"site {site}: it has an open index besides that of the site; "
                "operators, batches and segments are not supported"
            )
        if all(len(holders[name]) > 1 for name in names):
            raise ValueError(f"site {site}: it has no open index; every site needs an index of its own")
        xp = namespace(tensor)
        shape = tuple(math.prod(tensor.shape[axis] for axis in axes) for axes in (left, free, right))
        cores.append(xp.reshape(xp.permute_dims(tensor, (*left, *free, *right, *trivial)), shape))
    return cores
