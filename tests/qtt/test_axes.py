"""The methods that name axes, against NumPy, over orders, bits and axes, on grids and their duals."""

import copy
import pickle
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rsi
from rsi import TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, assert_close, axes_of, fields, grids, lines_of

NORMS = st.sampled_from(["backward", "ortho", "forward"])
# Left alone, fields this small would only ever go through dense arrays.
ROUTES = st.sampled_from([patch("rsi.qtt._costs.MOST_BYTES", 0), nullcontext()])


@given(fields(), st.data())
def test_integrate(field, data):
    grid, train, values = field
    axes = data.draw(axes_of(grid, least=0))
    others = [axis for axis in range(values.ndim) if axis not in axes]
    exact = values.sum(axis=axes) * np.prod([grid.spacing[axis] for axis in axes])
    result = grid.integrate(train, axis=axes)
    assert_close(grid.along(*others).to_array(result) if others else np.asarray(result), exact)


@given(grids(), st.data())
def test_broadcast(grid, data):
    axes = data.draw(axes_of(grid))
    small = grid.along(*axes)
    train = TensorTrain.random(small.shape, 3, rng=0)
    exact = np.empty([2**count for count in grid.bits])
    np.moveaxis(exact, axes, range(-len(axes), 0))[...] = small.to_array(train)
    assert_close(grid.to_array(grid.broadcast(train, axis=axes)), exact)


@given(grids(), st.data())
def test_a_grid_of_some_axes_keeps_their_coordinates(grid, data):
    axes = data.draw(axes_of(grid))
    small = grid.along(*axes)
    mesh = np.meshgrid(*(lines_of(grid)[axis] for axis in axes), indexing="ij")
    for number, axis in enumerate(axes):
        assert_close(small.to_array(small.coordinate(number)), mesh[number])
        spread = grid.broadcast(small.coordinate(number), axes)
        assert_close(grid.to_array(spread), grid.to_array(grid.coordinate(axis)))
    assert small.dual == grid.dual.along(*axes)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_one_axis_alone_is_an_ordinary_grid(order, axis):
    grid = Grid((3, 4, 2), [(0, 1), (0, 2), (1, 5)], order)
    assert grid.along(axis) == Grid(grid.bits[axis], grid.box[axis], order)
    assert grid.along(0, 1, 2) == grid


@given(fields(), NORMS, ROUTES, st.data())
def test_fft(field, norm, route, data):
    grid, train, values = field
    axes = data.draw(axes_of(grid, least=0))
    with route:
        spectrum = grid.fft(train, axis=axes, norm=norm)
    assert_close(grid.dual_along(*axes).to_array(spectrum), np.fft.fftn(values, axes=axes, norm=norm))


@given(grids(duals=False), NORMS, ROUTES, st.data())
def test_ifft(grid, norm, route, data):
    spectral = data.draw(axes_of(grid))
    axes = spectral[: data.draw(st.integers(1, len(spectral)))]
    source, goal = grid.dual_along(*spectral), grid.dual_along(*spectral[len(axes) :])
    spectrum = TensorTrain.random(source.shape, 3, dtype=complex, rng=0)
    exact = np.fft.ifftn(source.to_array(spectrum), axes=axes, norm=norm)
    for either in source, goal:
        with route:
            assert_close(goal.to_array(either.ifft(spectrum, axis=axes, norm=norm)), exact)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("axes", [(1,), (0, 2)])
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_a_truncated_transform_of_some_axes_meets_rtol(order, axes, rtol, monkeypatch):
    monkeypatch.setattr("rsi.qtt._costs.MOST_BYTES", 0)
    grid = Grid((5, 7, 4), [(-4, 5)] * 3, order)
    x, y, z = np.meshgrid(*lines_of(grid), indexing="ij")
    values = np.exp(-(x**2) - x * y - y**2 - (z - x) ** 2 / 4 + 3j * y)
    spectrum = grid.fft(grid.from_array(values, rtol=rtol / 100), axis=axes, rtol=rtol)
    assert_close(grid.dual_along(*axes).to_array(spectrum), np.fft.fftn(values, axes=axes), rtol)


@given(fields(), st.data())
def test_points_and_coarser_arrays_on_any_dual(field, data):
    grid, train, values = field
    lines = lines_of(grid)
    assert_close(grid.evaluate(train, np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)), values)
    bits = [data.draw(st.integers(0, count)) for count in grid.bits]
    picks = [
        np.fft.fftfreq(2**few, 2.0**-few).astype(int)
        if line[-1] < line[0]
        else np.arange(2**few) << full - few
        for few, full, line in zip(bits, grid.bits, lines, strict=True)
    ]
    assert_close(grid.to_array(train, bits), values[np.ix_(*picks)])


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("order", ORDERS)
def test_a_function_of_a_wave_number_and_a_position(order):
    mixed = Grid((20, 18), [(0, 2 * np.pi), (-8, 8)], order).dual_along(0)

    def func(k, v):
        return np.exp(-((k - 1) ** 2) / 9 - (v - 2) ** 2)

    exact = func(np.fft.fftfreq(32, 1 / 32)[:, None], np.linspace(-8, 8, 32, endpoint=False))
    assert_close(mixed.to_array(mixed.from_function(func, rtol=1e-8, rng=0), bits=5), exact, 1e-7)


def test_plot_of_a_partial_dual():
    mixed = Grid((2, 3), [(0, 4), (0, 2 * np.pi)]).dual_along(1)
    axes = mixed.plot(mixed.coordinate(1), Figure().subplots())
    np.testing.assert_allclose(axes.images[0].get_array(), np.tile(np.arange(-4, 4)[:, None], 4), atol=1e-12)
    assert axes.images[0].get_extent() == pytest.approx([-0.5, 3.5, -4.5, 3.5])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "$k_y$")


@pytest.mark.parametrize("order", ORDERS)
def test_integrals_are_exact_at_any_scale_and_accuracy(order):
    grid = Grid((300, 200), (0, 2.0**100), order)
    cores = TensorTrain.full(grid.shape, 1.0).cores
    train = TensorTrain([cores[0] * 2.0**1000, *cores[1:-1], cores[-1] * 2.0**-1000])
    with rsi.accuracy(rtol=0.5, max_rank=1):
        marginal = grid.integrate(train + grid.coordinate(1) / 2.0**100, axis=0)
        assert grid.evaluate(grid.broadcast(marginal, 1), (0, 2.0**99)) == pytest.approx(1.5 * 2.0**100)


@given(grids(), st.data())
def test_derived_grids_are_values(grid, data):
    axes = data.draw(axes_of(grid))
    for each in grid.along(*axes), grid.dual_along(*axes):
        assert {each, eval(repr(each)), pickle.loads(pickle.dumps(each)), copy.copy(each)} == {each}
    assert grid.dual_along(*axes) != grid == grid.dual_along(*axes).dual_along(*axes)


def test_grids_whose_bits_lie_differently_are_not_equal():
    assert Grid((2, 2, 2), order="mirrored").along(0, 1) != Grid((2, 2), order="mirrored")
    assert Grid((2, 2)).along(1, 0) != Grid((2, 2))


def test_grids_pickled_by_a_release():
    """The file was written by commit a296530."""
    grid, dual = pickle.loads((Path(__file__).parents[1] / "files" / "grids.pickle").read_bytes())
    new = Grid((3, 2), [(0, 1), (-2, 2)], "mirrored")
    assert {grid: 0, dual: 1} == {new: 0, new.dual: 1}
    assert repr(dual) == "Grid(bits=(3, 2), box=((0.0, 1.0), (-2.0, 2.0)), order='mirrored').dual"
    assert dual.dual_along(0) == new.dual_along(1)
    assert_close(dual.to_array(dual.coordinate(1))[0], np.pi / 2 * np.array([0, 1, -2, -1]))


PLANE = Grid((2, 3))
FIELD = TensorTrain.random(PLANE.shape, 2, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: PLANE.along(), TypeError, "at least one axis"),
        (lambda: PLANE.along(0, 0), ValueError, "twice"),
        (lambda: PLANE.along((0, 1)), TypeError, "integer"),
        (lambda: PLANE.dual_along(2), np.exceptions.AxisError, "out of bounds"),
        (lambda: PLANE.broadcast(FIELD, 0), ValueError, r"5 sites but along\(0\) has 2"),
        (lambda: PLANE.broadcast(PLANE.integrate(FIELD, 0), 0), ValueError, "3 sites"),
        (lambda: PLANE.integrate(PLANE.integrate(FIELD, 0), 1), ValueError, "3 sites but the grid has 5"),
        (lambda: PLANE.fft(FIELD, axis="ortho"), TypeError, "integer"),
        (lambda: PLANE.dual_along(0).ifft(FIELD), ValueError, r"axis=\(0,\)"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("order", ORDERS)
def test_bumps_at_low_wave_numbers_are_found_at_any_position(order):
    mixed = Grid((24, 12), [(0, 2 * np.pi), (-8, 8)], order).dual_along(0)

    def func(k, v):
        bumps = np.maximum(0, 1 - 25 * (v - 3) ** 2) ** 4 + k * np.maximum(0, 1 - 25 * (v + 5.3) ** 2) ** 4
        return np.exp(-(k**2) / 4) * bumps

    exact = func(np.fft.fftfreq(32, 1 / 32)[:, None], np.linspace(-8, 8, 4096, endpoint=False))
    assert_close(mixed.to_array(mixed.from_function(func, rtol=1e-6, rng=0), bits=(5, 12)), exact, 1e-6)
