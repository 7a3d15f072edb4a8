"""Hypothesis strategies for grids, and what NumPy makes of their coordinates."""

import numpy as np
from hypothesis import strategies as st

from rsi import TensorTrain
from rsi.qtt import Grid
from tests.trains import relative_error

ORDERS = ["serial", "interleaved", "fused", "mirrored"]
BOX = [(-1, 3), (0, 0.7), (5, 6), (-2, 0)]


def axes_of(grid, least=1):
    """Some of the axes, in any order."""
    return st.lists(st.sampled_from(range(len(grid.bits))), min_size=least, unique=True).map(tuple)


@st.composite
def grids(draw, duals=True, least_bits=1):
    """Up to four axes of unequal bits, perhaps cut from a larger grid, with wave numbers on any of them."""
    count = draw(st.sampled_from([2, 3, 1, 4] if least_bits == 1 else [2, 1, 3]))
    bits = draw(st.tuples(*[st.integers(least_bits, max(least_bits, 11 // max(count, 2)))] * count))
    grid = Grid(bits, BOX[:count], draw(st.sampled_from(ORDERS)), centered=draw(st.booleans()))
    if draw(st.booleans()):
        grid = grid.along(*draw(st.permutations(range(count)))[: max(count - 1, 2)])
    return grid.dual_along(*draw(axes_of(grid, least=0))) if duals else grid


@st.composite
def fields(draw, **keywords):
    """A grid, a random train on it, and its values."""
    grid, dtype = draw(grids(**keywords)), draw(st.sampled_from([float, complex]))
    train = TensorTrain.random(grid.shape, 3, dtype=dtype, rng=draw(st.integers(0, 99)))
    return grid, train, grid.to_array(train)


def lines_of(grid):
    """The coordinates of each axis. In `BOX`, only wave numbers are centred on zero."""
    lines = []
    for bits, (low, high) in zip(grid.bits, grid.box, strict=True):
        line = np.linspace(low, high, 2**bits, endpoint=False)
        lines.append(
            np.fft.ifftshift(line) if low == -high else line + grid.centered * (line[1] - line[0]) / 2
        )
    return lines


def assert_close(array, exact, rtol=1e-10):
    assert array.shape == exact.shape
    assert relative_error(array, exact) <= rtol if exact.any() else not array.any()


def acted(grid, operator, train):
    """The values of the operator's dense matrix times the train."""
    flat = operator.to_dense() @ train.to_dense().ravel()
    places = grid.to_array(TensorTrain.from_dense(np.arange(float(flat.size)).reshape(grid.shape)))
    return flat[np.rint(places).astype(int)]
