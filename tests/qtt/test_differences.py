"""Boundaries and the Laplacian against SciPy, and the warnings about jumps."""

import math
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage

from rsi import AccuracyWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, assert_close, axes_of, fields, lines_of

MODES = {"periodic": "grid-wrap", "zero": "grid-constant", "reflect": "reflect"}
BOUNDARIES = st.sampled_from([*MODES, "one-sided"])


def weights(offsets, order):
    """From the Vandermonde system, which the library does not use."""
    return np.linalg.inv(np.vander(offsets, increasing=True))[order] * math.factorial(order)


def in_order(function, grid, values, axis):
    """`function` of the values, sorted by their coordinate along `axis`."""
    sequence = np.argsort(lines_of(grid)[axis])
    return function(values.take(sequence, axis)).take(np.argsort(sequence), axis)


def difference(grid, values, axis, order, accuracy, boundary):
    reach, size = (order + accuracy - 1) // 2, values.shape[axis]
    central = weights(np.arange(-reach, reach + 1), order)
    matrix = ndimage.correlate1d(np.eye(size), central, axis=0, mode=MODES.get(boundary, "constant"))
    if boundary == "one-sided":
        points = np.arange(order + accuracy)
        for row in range(reach):
            matrix[row, points] = weights(points - row, order)
            matrix[~row, ~points] = weights(row - points, order)
    assume(abs(matrix).max() > 1e-9)  # as on two periodic points
    matrix /= grid.spacing[axis] ** order
    return in_order(lambda a: np.moveaxis(np.tensordot(matrix, a, (1, axis)), 0, axis), grid, values, axis)


@given(fields(), st.data())
def test_shift(field, data):
    grid, train, values = field
    axes = data.draw(axes_of(grid))
    steps = [data.draw(st.integers(-3, 3) | st.integers(-99, 99)) for _ in axes]
    boundaries = [data.draw(st.sampled_from(list(MODES))) for _ in axes]
    for axis, count, boundary in zip(axes, steps, boundaries, strict=True):
        padding = {"periodic": "wrap", "zero": "constant", "reflect": "symmetric"}[boundary]

        def moved(array, axis=axis, count=count, padding=padding):
            wide = np.pad(array, [(99 * (each == axis),) * 2 for each in range(array.ndim)], padding)
            return wide.take(99 - count + np.arange(array.shape[axis]), axis)

        values = in_order(moved, grid, values, axis)
    assert_close(grid.to_array(grid.shift(train, steps, axes, boundary=boundaries)), values)


@pytest.mark.parametrize("boundary", MODES)
def test_shift_agrees_with_ndimage(boundary):
    grid, values = Grid((3, 4)), np.random.default_rng(0).standard_normal((8, 16))
    result = grid.shift(grid.from_array(values), (3, -5), (0, 1), boundary=boundary)
    assert_close(grid.to_array(result), ndimage.shift(values, (3, -5), order=0, mode=MODES[boundary]))


@given(fields() | fields(least_bits=3), st.integers(1, 4), st.sampled_from([2, 4, 6]), BOUNDARIES, st.data())
def test_derivative(field, order, accuracy, boundary, data):
    grid, train, values = field
    axis = data.draw(axes_of(grid))[0]
    assume(boundary != "one-sided" or order + accuracy <= values.shape[axis])
    exact = difference(grid, values, axis, order, accuracy, boundary)
    result = grid.derivative(train, axis, order=order, accuracy=accuracy, boundary=boundary)
    assert_close(grid.to_array(result), exact, 1e-9)


@given(fields(duals=False, least_bits=2), st.data())
def test_one_sided_ends_are_those_of_numpy(field, data):
    grid, train, values = field
    axis = data.draw(axes_of(grid))[0]
    exact = np.gradient(values, grid.spacing[axis], axis=axis, edge_order=2)
    assert_close(grid.to_array(grid.derivative(train, axis, boundary="one-sided")), exact)


@pytest.mark.parametrize(("order", "accuracy"), [(1, 2), (1, 4), (2, 2), (2, 4), (3, 2)])
def test_one_sided_ends_keep_the_accuracy(order, accuracy):
    errors = []
    for grid in Grid(5), Grid(6):
        values = np.exp(4 * lines_of(grid)[0])
        result = grid.derivative(
            grid.from_array(values), order=order, accuracy=accuracy, boundary="one-sided", rtol=1e-9
        )
        errors.append(abs(grid.to_array(result) / values - 4**order).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(accuracy, abs=0.3)


@given(fields() | fields(least_bits=3), st.sampled_from([2, 4]), st.data())
def test_laplacian(field, accuracy, data):
    grid, train, values = field
    boundaries = [
        data.draw(BOUNDARIES if size >= 8 else st.sampled_from(list(MODES))) for size in values.shape
    ]
    exact = sum(difference(grid, values, axis, 2, accuracy, each) for axis, each in enumerate(boundaries))
    assert_close(grid.to_array(grid.laplacian(train, accuracy=accuracy, boundary=boundaries)), exact)


@pytest.mark.parametrize("boundary", MODES)
def test_laplacian_agrees_with_ndimage(boundary):
    grid, values = Grid((3, 4), [(0, 8), (0, 16)]), np.random.default_rng(0).standard_normal((8, 16))
    result = grid.laplacian(grid.from_array(values), boundary=boundary)
    assert_close(grid.to_array(result), ndimage.laplace(values, mode=MODES[boundary]))


@pytest.mark.parametrize("boundary", MODES)
@pytest.mark.parametrize(("order", "accuracy"), [(1, 2), (2, 2), (2, 6), (3, 4)])
def test_a_jump_at_the_wall_warns(boundary, order, accuracy, recwarn):
    grid = Grid(12)
    exp = grid.from_function(np.exp, rng=0)
    grid.derivative(exp, order=order, accuracy=accuracy, boundary=boundary, rtol=1e-3)
    if boundary == "reflect" and order == 1:  # a kink does little to a first derivative
        assert not recwarn
    else:
        assert ["one-sided" in str(each.message) for each in recwarn] == [True]


def test_one_sided_ends_are_the_remedy():
    grid = Grid(16)
    exp = grid.from_function(np.exp, rng=0)
    with pytest.warns(AccuracyWarning, match="one-sided"):
        grid.derivative(exp, order=2, periodic=False, rtol=1e-6)
    result = grid.derivative(exp, order=2, boundary="one-sided", rtol=1e-4)
    assert grid.evaluate(result, 0.3) == pytest.approx(np.exp(0.3), 1e-4)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200j])
def test_a_magnified_truncation_warns(scale):
    grid = Grid(20)
    with pytest.warns(AccuracyWarning, match="input with a tighter rtol, or use fewer bits"):
        grid.derivative(scale * grid.coordinate() ** 2, order=2, boundary="one-sided", rtol=1e-2)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("bits", [7, 10, 13])
@pytest.mark.parametrize("cut", [1e-3, 1e-12])
def test_the_warning_tells_a_wrong_derivative_from_a_right_one(order, bits, cut, recwarn):
    grid, x = Grid((5, bits), (0, 2 * np.pi), order), np.linspace(0, 2 * np.pi, 2**bits, endpoint=False)
    values = np.ones((32, 1)) * np.exp(np.sin(x))
    field, exact = grid.from_array(values, rtol=cut), (np.cos(x) ** 2 - np.sin(x)) * values
    warnings.simplefilter("always")
    for method in grid.laplacian, partial(grid.derivative, axis=1, order=2):
        result = method(field, rtol=1e-4)
        error = np.linalg.norm(grid.to_array(result) - exact) / np.linalg.norm(exact)
        assert error > 0.15 if recwarn else error < 0.5
        recwarn.clear()


def test_jumps_that_wide_one_sided_ends_magnify_warn():
    grid = Grid(8)
    field = grid.from_array(np.log(lines_of(grid)[0] + 0.05), rtol=1e-2)
    with pytest.warns(AccuracyWarning, match="tighter rtol"):
        grid.derivative(field, order=2, accuracy=6, boundary="one-sided")


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("accuracy", [2, 8])
def test_a_resolved_field_does_not_warn(order, accuracy):
    grid, index = Grid(10), np.arange(1024)
    waves = [100 + np.sin(2 * np.pi * index / points) for points in (8, 64)]
    for values in *waves, np.exp(-(((index - 300) / 3) ** 2) / 2):
        grid.derivative(grid.from_array(values), order=order, accuracy=accuracy, rtol=1e-4)


PLANE = Grid((1, 3))
FIELD = TensorTrain.random(PLANE.shape, 2, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: PLANE.shift(FIELD, 1, 0, boundary="one-sided"), ValueError, "for derivatives"),
        (lambda: PLANE.shift(FIELD, 1, 0, boundary="wrap"), ValueError, '"periodic", "zero"'),
        (lambda: PLANE.shift(FIELD, 1, (0, 1), boundary=["zero"]), ValueError, "each of 2 axes"),
        (lambda: PLANE.shift(FIELD, 1, 0, boundary="zero", periodic=True), TypeError, "not both"),
        (lambda: PLANE.derivative(FIELD, 0, boundary="one-sided"), ValueError, "3 points, but axis 0 has 2"),
        (lambda: PLANE.derivative(FIELD, 0, boundary=False), ValueError, '"periodic", "zero"'),
        (lambda: Grid(3).laplacian(FIELD), ValueError, "4 sites"),
        (lambda: Grid(3).solve_poisson(FIELD), ValueError, "4 sites"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
