"""Shifts and differences along an axis, as operators whose bonds hold the carry of an addition."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from rsi._base.checks import checked_count
from rsi._typing import HostArray

WIDEST = 64  # order + accuracy


def stencil(weights: Mapping[int, float], bits: int, periodic: Any, signed: bool) -> list[HostArray]:
    """The cores, by level, of `result[i] = Σ weight · train[i + offset]`."""
    if not isinstance(periodic, bool | np.bool_):
        raise TypeError(f"periodic must be True or False; got {periodic!r}")
    cores, carries = [], list(weights)
    for _ in range(bits):
        passed = sorted({(carry + bit) // 2 for carry in carries for bit in (0, 1)})
        core = np.zeros((len(passed), 2, 2, len(carries)))
        for column, carry in enumerate(carries):
            for bit in 0, 1:
                core[passed.index((carry + bit) // 2), bit, (carry + bit) % 2, column] = 1
        cores.append(core)
        carries = passed
    cores[0] = cores[0] @ np.array(list(weights.values()))[:, None]
    # A carry out of the top bit means a point beyond the box.
    top = np.tensordot([float(periodic or carry == 0) for carry in carries], cores.pop(), 1)[None]
    return [top[:, ::-1, ::-1] if signed else top, *reversed(cores)]


def difference(order: Any, accuracy: Any, width: float, bits: int) -> tuple[dict[int, float], int]:
    """The weights of a central difference, and the power of two that is left out of them."""
    order, accuracy = checked_count("order", order), checked_count("accuracy", accuracy, 2)
    if accuracy % 2:
        raise ValueError(f"a central difference has an even accuracy, such as 2 or 4; got {accuracy}")
    if order + accuracy > WIDEST:
        raise ValueError(f"order + accuracy must be at most {WIDEST}; for more, differentiate the spectrum")
    mantissa, exponent = math.frexp(width)
    reach = (order + 1) // 2 + accuracy // 2 - 1
    offsets = range(-reach, reach + 1)
    weights = {offset: _weight(offset, offsets, order) / mantissa**order for offset in offsets}
    return {offset: weight for offset, weight in weights.items() if weight}, (bits - exponent) * order


@cache
def _weight(offset: int, offsets: Sequence[int], order: int) -> float:
    """The derivative at 0 of the polynomial that is 1 at `offset`, and 0 at the others."""
    taylor = [Fraction(1)] + [Fraction(0)] * order
    for root in offsets:
        if root != offset:
            lower = [Fraction(0), *taylor[:-1]]
            taylor = [
                (below - root * own) / (offset - root) for below, own in zip(lower, taylor, strict=True)
            ]
    return float(taylor[order] * math.factorial(order))
