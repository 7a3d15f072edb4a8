"""`Grid` in every place."""

# ruff: noqa: F811 (the fixtures are those of the table)
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.fft import dstn, idstn

import rsi
from rsi.qtt import Grid
from tests.backends.test_table import check, tolerance  # noqa: F401

GRID = Grid((2, 3), (0, 4), "fused")


@pytest.fixture
def values(dtype):
    real, imag = np.random.default_rng(0).standard_normal((2, 4, 8))
    return (real + 1j * imag if np.dtype(dtype).kind == "c" else real).astype(dtype)


@pytest.fixture
def field(place, values):
    return GRID.from_array(place.put(values))


def test_values(place, field, values, check):
    check(GRID.to_array(field), values)
    check(GRID.to_array(field, bits=1), values[::2, ::4])
    check(GRID.evaluate(field, place.put(np.float32([[1, 2.5], [3, 0]]))), values[[1, 3], [5, 0]])
    check(GRID.integrate(field), values.sum() / 2)
    image = GRID.plot(field, Figure().subplots()).images[0].get_array()
    np.testing.assert_allclose(abs(image), abs(values.T), atol=1e-5)


def test_stencils(field, values, check):
    check(GRID.to_array(GRID.shift(field, 3, axis=1)), np.roll(values, 3, 1))
    check(GRID.to_array(GRID.derivative(field, axis=1)), np.roll(values, -1, 1) - np.roll(values, 1, 1))


def test_flip(field, values, check):
    check(GRID.to_array(GRID.flip(field, axis=0)), values[::-1])


def test_operators_from_a_train(field, values, check, dtype):
    exact = np.fft.ifft2(np.fft.fft2(values) ** 2)
    check(GRID.to_array(rsi.apply(GRID.operators.convolution(field), field, rtol=tolerance(dtype))), exact)


def test_transforms(field, values, check, dtype):
    wide, rtol = np.result_type(dtype, 1j).type, tolerance(dtype)
    spectrum, exact = GRID.fft(field, rtol=rtol), np.fft.fft2(values)
    check(GRID.dual.to_array(spectrum), exact, wide)
    check(GRID.to_array(GRID.ifft(spectrum, rtol=rtol)), values, wide)


@pytest.mark.usefixtures("all_transform_routes")
def test_convolve(field, values, check, dtype):
    result = GRID.convolve(field, field, rtol=tolerance(dtype), rng=0)
    check(GRID.to_array(result), np.fft.ifft2(np.fft.fft2(values) ** 2))


def test_axes(field, values, check, dtype):
    marginal = GRID.integrate(field, axis=1)
    check(GRID.along(0).to_array(marginal), values.sum(axis=1) / 2)
    check(GRID.to_array(GRID.broadcast(marginal, axis=0)), np.tile(values.sum(axis=1)[:, None] / 2, 8))
    spectrum = GRID.fft(field, axis=1, rtol=tolerance(dtype))
    check(GRID.dual_along(1).to_array(spectrum), np.fft.fft(values), np.result_type(dtype, 1j).type)


def test_laplacian_on_an_axis_long_enough_to_be_checked_for_jumps(place, values, check):
    line, values = Grid(5, (0, 32)), values.ravel()
    result = line.laplacian(line.from_array(place.put(values)), boundary="reflect")
    check(line.to_array(result), np.diff(np.pad(values, 1, "symmetric"), 2))


@pytest.mark.usefixtures("both_poisson_routes")
def test_solve_poisson(field, values, check, dtype):
    squares = (2 * np.pi) ** 2 * (np.fft.fftfreq(4)[:, None] ** 2 + np.fft.fftfreq(8, 0.5) ** 2)
    squares[0, 0] = np.inf
    result = GRID.solve_poisson(field, rtol=10 * tolerance(dtype))
    check(GRID.to_array(result), np.fft.ifft2(-np.fft.fft2(values) / squares))


@pytest.mark.usefixtures("both_poisson_routes")
def test_solve_poisson_between_walls(field, values, check, dtype):
    squares = (np.pi / 4) ** 2 * (np.arange(1, 5)[:, None] ** 2 + np.arange(1, 9) ** 2)
    result = GRID.solve_poisson(field, boundary="dirichlet", rtol=10 * tolerance(dtype))
    check(GRID.to_array(result), idstn(-dstn(values) / squares))
