"""Find the terms of a linear step that are zero for a reason, so that their round-off counts for nothing.

A result that round-off swamps may be a true zero, such as ∂f/∂y for an f of x alone. It may also be all that
is left of a derivative on too fine a grid. Only the first kind may pass without a warning.
"""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from rsi._base.arrays import download, epsilon, mirrored, upload
from rsi._base.checks import itemsize
from rsi._base.limits import CEILING_BYTES
from rsi._base.scaling import ScaledCores, ldexp
from rsi._linear import OperatorCores, Terms, compress_exactly
from rsi._steps import balanced
from rsi._train.algebra import added, merge_parallels, tail_factors
from rsi._typing import Cores, HostArray

# Epsilons, times the root of the number of sites, within which two slices of a train count as equal.
EQUAL_WITHIN = 16
# Relative round-off from which an operator's result on a rough train is taken for zero.
SWAMPED = 0.05


def annihilates(operator: OperatorCores, cores: Cores) -> bool:
    """Return whether the operator is zero on every train that has the equal slices which this one has.

    A train that does not depend on a bit has them at that bit's site. The operator is tried on a random such
    train. That is rough, so that the operator gives it a large result unless it gives none.
    """
    groups, rng = _equal_slices(cores), np.random.default_rng(0)
    if all(len(set(each.tolist())) == len(each) for each in groups):
        return False
    rough = [upload(rng.normal(size=(1, len(each), 1))[:, each], cores[0], cores[0].dtype) for each in groups]
    result = compress_exactly(Terms.of_product(operator, ScaledCores(rough)), None, 1)
    return result.noise > SWAMPED or not download(result.train.cores[-1]).any()


def _equal_slices(cores: Cores) -> list[HostArray]:
    """Return for each site a number per value. Values with one number give one tensor, up to round-off."""
    cores = balanced(list(map(download, cores)), by_norm=True).cores
    within, groups = EQUAL_WITHIN * epsilon(cores[0]) * math.sqrt(len(cores)), []
    for head, core, tail in zip(
        tail_factors(mirrored(cores))[:0:-1], cores, tail_factors(cores)[1:], strict=True
    ):
        slices = (head.array.T @ core.transpose(1, 0, 2) @ tail.array).reshape(core.shape[1], -1)
        slices, allowed = slices.astype(complex), within * np.linalg.norm(slices.astype(complex))
        # Equal slices become neighbours once they are sorted by any linear function.
        order = np.argsort((slices @ np.exp(1j * np.arange(1, slices.shape[1] + 1))).real)
        numbers, first = np.empty(len(slices), np.int64), order[0]
        for value in order:
            first = first if np.linalg.norm(slices[value] - slices[first]) <= allowed else value
            numbers[value] = first
        groups.append(numbers)
    return groups


def without_opposites(trains: Sequence[ScaledCores]) -> Sequence[ScaledCores]:
    """Return the same sum as one train, in which equal terms of opposite sign have cancelled exactly.

    A sum that is too large to form is returned as it is.
    """
    ranks = np.sum([[1, *each.ranks, 1] for each in trains], axis=0).tolist()
    entries = sum(
        left * core.shape[1] * right
        for left, core, right in zip(ranks, trains[0].cores, ranks[1:], strict=False)
    )
    if entries * itemsize(trains[0].cores[0]) > CEILING_BYTES:
        return trains
    top = max(exponent for _, exponent in trains)
    scaled = ([*cores[:-1], ldexp(cores[-1], exponent - top)] for cores, exponent in trains)
    return [ScaledCores(merge_parallels(reduce(added, scaled)), top)]
