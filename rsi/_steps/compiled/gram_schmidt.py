"""The first pivots of `gram_qr`, by modified Gram-Schmidt, and the state on which both work."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.jit import copy, empty, mass, reals, rescale, squared, zeros
from rsi._steps.compiled.kernel import helper, leaf
from rsi._steps.compiled.qr import position_of_largest
from rsi._typing import HostArray

LANES = 4  # rows are padded to a multiple of this length, so that their loops have no scalar remainder


@helper
def prepared(matrix: HostArray, max_rank: int) -> Any:
    """Return the state of a factorisation before its first pivot.

    It consists of `rest`, a padded copy of the matrix with a peak near 1; `masses`, the squared norms
    of its rows; `upper`, zeros for the trapezoidal factor, of shape `(largest rank, height)`; and
    `order`, which says for each row of `rest` and each column of `upper` which row of the matrix it is.
    """
    height, width = matrix.shape
    rest = zeros((height, -(-width // LANES) * LANES), matrix.dtype)
    masses, order = empty(height, np.float64), empty(height, np.int64)
    for i in range(height):
        order[i] = i
        copy(reals(matrix[i]), reals(rest[i]))
    rescale(reals(rest))
    measure(rest, masses)
    return rest, masses, zeros((min(max_rank, height, width), height), matrix.dtype), order


@leaf
def measure(matrix: HostArray, masses: HostArray) -> None:
    """Write the squared norm of each row into `masses`."""
    for i in range(len(matrix)):
        masses[i] = mass(reals(matrix[i]))


@helper
def row_by_row(rest: Any, masses: Any, threshold: float, upper: Any, most: int, order: Any) -> int:
    """Take up to `most` pivots with masses above `threshold`, and return how many.

    They move to the top of `rest`. The loops run over real numbers, which vectorise best.
    """
    width = len(reals(rest[0]))
    turned = empty(width, reals(rest).dtype)  # the unit row times i, if it is complex
    for rank in range(most):
        best = rank + position_of_largest(masses[rank:])
        if masses[best] <= threshold:
            return rank
        exchange(rest, masses, upper, order, rank, best)
        norm, unit = math.sqrt(masses[rank]), reals(rest[rank])
        upper[rank, rank] = norm
        for j in range(width):
            unit[j] *= 1 / norm
        for j in range(width - rest.shape[1]):
            turned[2 * j], turned[2 * j + 1] = -unit[2 * j + 1], unit[2 * j]
        _project(rest, rank, turned, reals(upper[rank]), masses)
    return most


@leaf
def exchange(rest: Any, masses: Any, upper: Any, order: Any, rank: int, other: int) -> None:
    """Let the row `other` change places with the one that follows the first `rank` pivots."""
    order[rank], order[other] = order[other], order[rank]
    masses[rank], masses[other] = masses[other], masses[rank]
    for k in range(min(rank, len(upper))):
        upper[k, rank], upper[k, other] = upper[k, other], upper[k, rank]
    first, second = reals(rest[rank]), reals(rest[other])
    for j in range(len(first)):
        first[j], second[j] = second[j], first[j]


@leaf
def _project(rest: HostArray, rank: int, turned: HostArray, overlaps: Any, masses: Any) -> None:
    """Project the unit row `rest[rank]` out of those after it, and note their overlaps and new masses."""
    unit = reals(rest[rank])
    for i in range(rank + 1, len(rest)):
        row, real, imaginary, left = reals(rest[i]), unit.dtype.type(0), unit.dtype.type(0), 0.0
        if rest.itemsize == unit.itemsize:
            for j in range(len(row)):
                real += row[j] * unit[j]
            for j in range(len(row)):
                row[j] -= real * unit[j]
                left += squared(row[j])
            overlaps[i] = real
        else:
            for j in range(len(row)):
                real += row[j] * unit[j]
                imaginary += row[j] * turned[j]
            for j in range(len(row)):
                row[j] -= real * unit[j] + imaginary * turned[j]
                left += squared(row[j])
            overlaps[2 * i], overlaps[2 * i + 1] = real, imaginary
        masses[i] = left
