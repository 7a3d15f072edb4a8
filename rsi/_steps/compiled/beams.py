"""Which heads a beam search keeps at one site."""

from typing import Any

import numpy as np

from rsi._steps.compiled.jit import empty, mass, reals, zeros
from rsi._steps.compiled.kernel import (
    DoubleMatrix,
    Doubles,
    Matrix,
    kernel,
    leaf,
)
from rsi._steps.fallback import step
from rsi._typing import HostArray


@leaf
def _offer(best: HostArray, costs: HostArray, row: int, cost: float) -> None:
    """Put a row into a list of the cheapest, if it belongs there."""
    place = len(best)
    while place and cost < costs[place - 1]:
        place -= 1
        if place + 1 < len(best):
            best[place + 1], costs[place + 1] = best[place], costs[place]
    if place < len(best):
        best[place], costs[place] = row, cost


@step
def cheapest(costs: HostArray, size: int, width: int) -> HostArray:
    return _cheapest(np.ascontiguousarray(costs, np.float64), size, width)


@kernel
def _cheapest(costs: DoubleMatrix, size: int, width: int) -> HostArray:
    count, best, least = len(costs), empty(3 * width, np.int64), empty(3 * width, np.float64)
    is_kept, rows, found = zeros(count + 1, np.int64), empty(count, np.int64), 0
    for search in range(costs.shape[1]):
        for k in range(3 * width):
            best[k], least[k] = count, np.inf
        for value in range(size):
            leader = value
            for row in range(value, count, size):
                _offer(best[:width], least[:width], row, costs[row, search])
                leader = row if costs[row, search] < costs[leader, search] else leader
            _offer(best[width:], least[width:], leader, costs[leader, search])
        for row in best:
            is_kept[row] = 1
    for row in range(count):
        rows[found], found = row, found + is_kept[row]
    return rows[:found]


@step
@kernel
def leverages(frame: Matrix, scale: float, parents: Doubles, faintest: float, steep: float) -> Any:
    count, size, found = len(frame), len(frame) // len(parents), 0
    rows, own, falls = empty(count, np.int64), empty(count, np.float64), empty(count, np.float64)
    for parent in range(len(parents)):
        family = 0.0
        for row in range(parent * size, (parent + 1) * size):
            rows[found], own[found] = row, scale * mass(reals(frame[row]))
            falls[row], family = parents[parent] - steep * own[found], family + own[found]
            found += own[found] > faintest
        for row in range(parent * size, (parent + 1) * size):
            falls[row] /= 1 + steep * family / parents[parent]
    return rows[:found], own[:found], falls
