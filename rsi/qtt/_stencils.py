"""Shifts and differences as operator trains, whose bonds hold the carry of a binary addition.

The operator of one axis reads the bits of an output index i, from the least significant one up, and
works out those of the input index i + offset. All that it must remember between two bits is a `State`,
so each bond has one index for each state that can occur there.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from rsi._base.checks import checked_count
from rsi._linear import OperatorCores
from rsi._typing import HostArray
from rsi.qtt._layout import Layout

Boundary: TypeAlias = Literal["periodic", "zero", "reflect", "one-sided"]

# The limit on order + accuracy. It refuses a mistyped number before the weights take minutes to work out.
WIDEST = 64


class Stencil(NamedTuple):
    """The map `result[i] = Σ weight · train[i + offset]` along one axis."""

    axis: int
    weights: tuple[tuple[int, float], ...]  # pairs (offset, weight)
    boundary: Boundary  # what lies beyond the box. For "one-sided" that is zero, and `walls` mends it
    signed: bool = False  # whether the indices run as np.fft.fftfreq does, with the walls in their middle
    walls: tuple[tuple[int, int, float], ...] = ()  # (row, column, value) to add; -1 is the last index


class Diagonal(NamedTuple):
    """A state in which the remaining bits of the input index are those of the output index plus `carry`."""

    carry: int
    mirrored: bool  # whether the sum lies in a mirror image of the box, which inverts every input bit

    def steps(self) -> Iterator[tuple[int, int, "State"]]:
        """Yield each possible output bit, its input bit, and the state after them."""
        for bit in 0, 1:
            carry, digit = divmod(self.carry + bit, 2)
            yield bit, digit ^ self.mirrored, Diagonal(carry, self.mirrored)

    def counts(self, boundary: Boundary) -> bool:
        """Return whether a term that ends in this state counts. Its point is `carry` boxes away."""
        if boundary == "reflect":
            return self.carry % 2 == self.mirrored
        return boundary == "periodic" or self.carry == 0


class Entry(NamedTuple):
    """A state in which the remaining bits of the output and input index are those of two given numbers."""

    indices: tuple[int, int]

    def steps(self) -> Iterator[tuple[int, int, "State"]]:
        row, column = self.indices
        yield row & 1, column & 1, Entry((row >> 1, column >> 1))

    def counts(self, boundary: Boundary) -> bool:
        return True


State: TypeAlias = Diagonal | Entry


@lru_cache(maxsize=64)
def composition(layout: Layout, stencils: tuple[Stencil, ...]) -> OperatorCores:
    """Return the operator that applies stencils of different axes one after another."""
    return OperatorCores(
        layout.operator({each.axis: _cores_by_level(each, layout.bits[each.axis]) for each in stencils})
    )


@lru_cache(maxsize=64)
def total(layout: Layout, stencils: tuple[Stencil, ...]) -> OperatorCores:
    """Return the operator of the sum of stencils. Their ranks add up."""
    cores = []
    for terms in zip(*(composition(layout, (each,)).cores for each in stencils), strict=True):
        lefts, rights = (np.cumsum([0, *(term.shape[side] for term in terms)]) for side in (0, 3))
        cores.append(np.zeros((lefts[-1], *terms[0].shape[1:3], rights[-1])))
        for number, term in enumerate(terms):
            cores[-1][lefts[number] : lefts[number + 1], ..., rights[number] : rights[number + 1]] = term
    cores[0] = cores[0].sum(axis=0, keepdims=True)
    cores[-1] = cores[-1].sum(axis=3, keepdims=True)
    return OperatorCores(cores)


def _cores_by_level(stencil: Stencil, bits: int) -> list[HostArray]:
    """Return a core `(coarser bond, out, in, finer bond)` for each bit, the most significant first."""
    images = (False, True) if stencil.boundary == "reflect" else (False,)
    weights: dict[State, float] = {
        Diagonal(offset, mirrored): weight for offset, weight in stencil.weights for mirrored in images
    }
    weights |= {Entry((row, column)): value for row, column, value in stencil.walls}

    cores: list[HostArray] = []
    states = list(weights)
    for _ in range(bits):
        following = list(dict.fromkeys(after for state in states for *_, after in state.steps()))
        core = np.zeros((len(following), 2, 2, len(states)))
        for column, state in enumerate(states):
            for out_bit, in_bit, after in state.steps():
                core[following.index(after), out_bit, in_bit, column] = 1
        cores.insert(0, core)
        states = following
    cores[-1] = cores[-1] @ np.array(list(weights.values()))[:, None]
    cores[0] = np.tensordot([float(state.counts(stencil.boundary)) for state in states], cores[0], 1)[None]
    if stencil.signed:
        cores[0] = cores[0][:, ::-1, ::-1]

    for level in range(bits - 1):  # drop the states that lead to no term
        used = np.asarray(cores[level].any(axis=(0, 1, 2)))
        used[0] |= not used.any()  # a zero operator still needs a bond
        cores[level], cores[level + 1] = cores[level][..., used], cores[level + 1][used]
    return list(map(np.ascontiguousarray, cores))


def difference(
    axis: int, bits: int, order: int, accuracy: int, boundary: Boundary, signed: bool, scale: float
) -> Stencil:
    """Return `scale` times the central difference for a derivative of `order`, on points that are 1 apart."""
    reach, size = (order + 1) // 2 + accuracy // 2 - 1, order + accuracy
    central = _weights(range(-reach, reach + 1), order)
    walls = []
    if boundary == "one-sided":
        if size > 2**bits:
            raise ValueError(
                f"one-sided ends need order + accuracy = {size} points, but axis {axis} has {2**bits}; use "
                "more bits or a lower accuracy"
            )
        # A row whose central difference would leave the box takes the `size` points next to the wall.
        for row in range(reach):
            for offset, weight in _weights(range(-row, size - row), order).items():
                change = scale * (weight - central.get(offset, 0.0))
                walls += [(row, row + offset, change), (~row, ~(row + offset), (-1) ** order * change)]
    weights = tuple((offset, scale * weight) for offset, weight in central.items() if weight)
    return Stencil(axis, weights, boundary, signed, tuple(walls))


@cache
def _weights(offsets: range, order: int) -> dict[int, float]:
    """Return each offset's weight: the derivative at 0 of the polynomial that is 1 there, 0 at the others."""
    weights = {}
    for offset in offsets:
        taylor = [Fraction(1)] + [Fraction(0)] * order
        for root in offsets:
            if root != offset:
                lower = [Fraction(0), *taylor[:-1]]
                taylor = [
                    (below - root * own) / (offset - root) for below, own in zip(lower, taylor, strict=True)
                ]
        weights[offset] = float(taylor[order] * math.factorial(order))
    return weights


def checked_orders(order: Any, accuracy: Any) -> tuple[int, int]:
    """Return a user's order of a derivative and order of accuracy, as integers."""
    order, accuracy = checked_count("order", order), checked_count("accuracy", accuracy, 2)
    if accuracy % 2:
        raise ValueError(f"a central difference has an even accuracy, such as 2 or 4; got {accuracy}")
    if order + accuracy > WIDEST:
        raise ValueError(f"order + accuracy must be at most {WIDEST}; for more, differentiate the spectrum")
    return order, accuracy


def checked_boundaries(boundary: Any, periodic: Any, axes: Sequence[int]) -> dict[int, Boundary]:
    """Return the boundary of each of `axes`, from a user's `boundary` or `periodic`."""
    if periodic is not None:
        if not isinstance(periodic, bool | np.bool_):
            raise TypeError(f"periodic must be True or False; got {periodic!r}")
        if boundary is not None:
            raise TypeError('give boundary or periodic, not both; periodic=False means boundary="zero"')
    if boundary is None:
        boundary = "periodic" if periodic is None or periodic else "zero"
    several = isinstance(boundary, Sequence) and not isinstance(boundary, str)
    names = list(boundary) if several else [boundary] * len(axes)
    if len(names) != len(axes):
        raise ValueError(f"boundary must be one name, or one for each of {len(axes)} axes; got {boundary!r}")
    if not all(isinstance(name, str) and name in get_args(Boundary) for name in names):
        raise ValueError(f'boundary must be "periodic", "zero", "reflect" or "one-sided"; got {boundary!r}')
    return dict(zip(axes, names, strict=True))
