"""Cores from tensors whose axes are known by label and come in any order."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

from rsi._base.arrays import namespace
from rsi._typing import Array

Labels = Sequence[Hashable]  # one for each axis of a tensor
FUSE = "To read it as a state, fuse the indices of each site first, as ITensor's combiner and quimb's fuse do"


def chained(
    tensors: Sequence[Array], labels: Sequence[Labels], site_labels: Sequence[Labels] | None = None
) -> list[Array]:
    """Return cores `(left, *site, right)`, in which neighbours are joined by the labels that they share.

    Several bonds between two neighbours are fused, and none is a bond of size 1. `site_labels` names
    the site axes of each tensor, in order: one for a train, and `(out, in)` for an operator. By default
    a tensor has one site axis, the one that joins nothing.
    """
    holders: dict[Hashable, list[int]] = defaultdict(list)
    for site, names in enumerate(labels):
        for name in names:
            holders[name].append(site)
    order = {name: position for position, name in enumerate(holders)}  # both sides of a bond fuse alike

    cores = []
    for site, (tensor, names) in enumerate(zip(tensors, labels, strict=True)):
        named = [names.index(name) for name in site_labels[site]] if site_labels else []
        left, free, right, trivial = [], [], [], []
        for axis, name in sorted(enumerate(names), key=lambda item: order[item[1]]):
            if axis in named:
                continue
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
                    "periodic chains and other networks are not supported"
                )
        if len(free) > (0 if named else 1):
            counts = [
                sum(len(holders[name]) == 1 and size > 1 for name, size in zip(own, each.shape, strict=True))
                for own, each in zip(labels, tensors, strict=True)
            ]
            cause = _surplus(counts, len(named) or 1)
            raise ValueError(f"site {site}: it has an open index besides that of the site, {cause}")
        if all(len(holders[name]) > 1 for name in names):
            raise ValueError(f"site {site}: it has no open index; every site needs an index of its own")
        xp, groups = namespace(tensor), [left, *([[axis] for axis in named] or [free]), right]
        shape = tuple(math.prod(tensor.shape[axis] for axis in axes) for axes in groups)
        cores.append(xp.reshape(xp.permute_dims(tensor, (*left, *named, *free, *right, *trivial)), shape))
    return cores


def _surplus(counts: Sequence[int], usual: int) -> str:
    """Return what it means that some sites have more than the `usual` number of open indices."""
    sites = {site for site, count in enumerate(counts) if count > usual}
    if len(sites) < len(counts) and sites <= {0, len(counts) - 1}:
        return "as at the end of a segment; segments and batches are not supported"
    return f"as purifications and batches do. {FUSE}. An operator goes to rsi.apply or rsi.load_operator"
