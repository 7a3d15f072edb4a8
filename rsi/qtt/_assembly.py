"""Put a grid's operators together from those of single axes, without losing a digit."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate

import numpy as np

from rsi._base.arrays import mirrored, reshaped, upload
from rsi._base.checks import itemsize
from rsi._base.limits import check_bytes, check_train
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores, product_core
from rsi._steps import balanced
from rsi._train.algebra import merge_parallels
from rsi._typing import Cores, HostArray
from rsi.qtt._layout import Layout, identity


def summed(layout: Layout, terms: Mapping[int, Sequence[HostArray]]) -> list[HostArray]:
    """Return the cores of a sum of operators on one axis each, which are given as for `Layout.operator`.

    A term has bond states of its own only between the first and the last site of its axis. Outside them it
    is the identity, so all that have yet to begin share one state, and all that have ended share another.
    """
    spans = layout.spans()
    last_start, first_end = max(spans[axis][0] for axis in terms), min(spans[axis][-1] for axis in terms)
    # Each bond's states by name, with their counts, and each site's blocks with the names on their two sides.
    bonds: list[dict[int | str, int]] = [
        {"before": int(bond <= last_start), "after": int(bond > first_end)}
        for bond in range(len(layout.sites) + 1)
    ]
    legs = next(iter(terms.values()))[0].ndim - 2
    blocks: list[list[tuple[int | str, int | str, HostArray]]] = [
        [(name, name, identity(size, legs)) for name in ("before", "after")] for size in layout.shape
    ]
    for axis, factor in terms.items():
        span = spans[axis]
        part = layout._replace(sites=layout.sites[span.start : span.stop])
        for site, core in zip(span, part.operator({axis: factor}), strict=True):
            blocks[site].append(
                ("before" if site == span[0] else axis, "after" if site == span[-1] else axis, core)
            )
            bonds[site + 1][axis] = 0 if site == span[-1] else core.shape[-1]

    ranks, places = [sum(bond.values()) for bond in bonds], list(map(_places, bonds))
    shapes = [(ranks[site], *[size] * legs, ranks[site + 1]) for site, size in enumerate(layout.shape)]
    check_bytes("the operator", 16 * sum(map(math.prod, shapes)), "use fewer axes")
    cores = [np.zeros(shape) for shape in shapes]
    for site, core in enumerate(cores):
        for left, right, block in blocks[site]:
            core[places[site][left], ..., places[site + 1][right]] += block
    return cores


def _places(counts: dict[int | str, int]) -> dict[int | str, slice]:
    """Return where each group of states lies in its bond."""
    ends = accumulate(counts.values())
    return {name: slice(end - count, end) for (name, count), end in zip(counts.items(), ends, strict=True)}


def contracted(bilinear: list[HostArray], train: ScaledCores) -> OperatorCores:
    """Return the operator of cores `(left, out, in, in, right)` whose second input is `train`."""
    (cores, exponent), operator = balanced(train.cores, by_norm=True), []
    shape, ranks = [each.shape[1] ** 2 for each in bilinear], [1]
    ranks += [each.shape[-1] * core.shape[2] for each, core in zip(bilinear, cores, strict=True)]
    check_train("the operator", shape, ranks, itemsize(cores[0]), "round the train that it is made from")
    for each, core in zip(bilinear, cores, strict=True):
        left, size, _, _, right = each.shape
        flat = product_core(upload(each.reshape(left, -1, size, right), core, core.dtype), core)
        operator.append(reshaped(flat, -1, size, size, flat.shape[2]))
    return OperatorCores(operator, exponent + train.exponent)


def merged(
    operator: OperatorCores, merge: Callable[[Cores], list[HostArray]] = merge_parallels
) -> OperatorCores:
    """Return the operator after `merge` has gone through its flat cores from each end."""
    return unflattened(mirrored(merge(mirrored(merge(operator.flat)))), operator.exponent)


def unflattened(flat: Cores, exponent: int) -> OperatorCores:
    """Return the square operator of NumPy cores `(left, out · in, right)`, times `2**exponent`."""
    return OperatorCores(
        [core.reshape(len(core), math.isqrt(core.shape[1]), -1, core.shape[2]) for core in flat], exponent
    )
