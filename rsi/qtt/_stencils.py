"""Shifts and differences as operator trains, whose bonds hold the carry of a binary addition.

The operator of one axis reads the bits of an output index i, from the least significant one up, and
works out those of the input index i + offset. All that it must remember between two bits is a `State`,
so each bond has one index for each state that can occur there.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rsi._linear import OperatorCores
from rsi._typing import HostArray
from rsi.qtt._assembly import merged, summed
from rsi.qtt._cache import cached
from rsi.qtt._layout import Layout

Boundary: TypeAlias = Literal["periodic", "zero", "reflect", "dirichlet", "one-sided"]

IMAGE_SIGNS = {"reflect": 1, "dirichlet": -1}  # of the field in a mirror image of the box


class Stencil(NamedTuple):
    """The map `result[i] = Σ weight · train[i + offset]` along one axis."""

    axis: int
    weights: tuple[tuple[int, Any], ...]  # pairs (offset, weight)
    boundary: Boundary  # what lies beyond the box. For "one-sided" that is zero, and `walls` mends it
    signed: bool = False  # whether the indices run as np.fft.fftfreq does, with the walls in their middle
    walls: tuple[tuple[int, int, Any], ...] = ()  # (row, column, value) to add; -1 is the last index


class Diagonal(NamedTuple):
    """A state in which the remaining bits of the input index are those of the output index plus `carry`."""

    carry: int
    mirrored: bool  # whether the sum lies in a mirror image of the box, which inverts every input bit

    def steps(self) -> Iterator[tuple[int, int, "State"]]:
        """Yield each possible output bit, its input bit, and the state after them."""
        for bit in 0, 1:
            carry, digit = divmod(self.carry + bit, 2)
            yield bit, digit ^ self.mirrored, Diagonal(carry, self.mirrored)

    def factor(self, boundary: Boundary) -> int:
        """Return the factor of a term that ends in this state. Its point is `carry` boxes away."""
        if boundary in IMAGE_SIGNS:
            return (self.carry % 2 == self.mirrored) * IMAGE_SIGNS[boundary] ** self.mirrored
        return boundary == "periodic" or self.carry == 0


class Entry(NamedTuple):
    """A state in which the remaining bits of the output and input index are those of two given numbers."""

    indices: tuple[int, int]

    def steps(self) -> Iterator[tuple[int, int, "State"]]:
        row, column = self.indices
        yield row & 1, column & 1, Entry((row >> 1, column >> 1))

    def factor(self, boundary: Boundary) -> int:
        return 1


State: TypeAlias = Diagonal | Entry


@cached
def composition(layout: Layout, stencils: tuple[Stencil, ...]) -> OperatorCores:
    """Return the operator that applies stencils of different axes one after another."""
    return OperatorCores(layout.operator(_factors(layout, stencils)))


def total(layout: Layout, stencils: Sequence[Stencil], exponent: int = 0) -> OperatorCores:
    """Return the operator of the sum of stencils of different axes, times `2**exponent`."""
    return merged(OperatorCores(summed(layout, _factors(layout, stencils)), exponent))


def _factors(layout: Layout, stencils: Sequence[Stencil]) -> dict[int, list[HostArray]]:
    return {each.axis: cores_by_level(each, layout.bits[each.axis]) for each in stencils}


def cores_by_level(stencil: Stencil, bits: int) -> list[HostArray]:
    """Return a core `(coarser bond, out, in, finer bond)` for each bit, the most significant first.

    Weights may be vectors, which the last core's finer bond then counts.
    """
    images = (False, True) if stencil.boundary in IMAGE_SIGNS else (False,)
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
    cores[-1] = cores[-1] @ np.reshape(list(weights.values()), (len(weights), -1))
    cores[0] = np.tensordot([float(state.factor(stencil.boundary)) for state in states], cores[0], 1)[None]
    if stencil.signed:
        cores[0] = cores[0][:, ::-1, ::-1]

    for level in range(bits - 1):  # drop the states that lead to no term
        used = np.asarray(cores[level].any(axis=(0, 1, 2)))
        used[0] |= not used.any()  # a zero operator still needs a bond
        cores[level], cores[level + 1] = cores[level][..., used], cores[level + 1][used]
    return list(map(np.ascontiguousarray, cores))
