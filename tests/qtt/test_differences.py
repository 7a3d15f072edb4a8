"""Boundaries and the Laplacian against SciPy, and the warnings about jumps."""

import math
import warnings
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import ndimage

from rsi import AccuracyWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, acted, assert_close, axes_of, fields, lines_of

MODES = {"periodic": "grid-wrap", "zero": "grid-constant", "reflect": "reflect"}
GHOSTS = [*MODES, "dirichlet"]
BOUNDARIES = st.sampled_from([*GHOSTS, "one-sided"])


def weights(offsets, order):
    """From the Vandermonde system, which the library does not use."""
    return np.linalg.inv(np.vander(offsets, increasing=True))[order] * math.factorial(order)


def in_order(function, grid, values, axis):
    """`function` of the values, sorted by their coordinate along `axis`."""
    sequence = np.argsort(lines_of(grid)[axis])
    return function(values.take(sequence, axis)).take(np.argsort(sequence), axis)


def padded(array, width, axis, boundary):
    """`array` with `width` more points at each end of `axis`."""
    if boundary == "dirichlet":
        period = np.concatenate([array, -np.flip(array, axis)], axis)
        return period.take(np.arange(-width, array.shape[axis] + width), axis, mode="wrap")
    mode = {"periodic": "wrap", "reflect": "symmetric"}.get(boundary, "constant")
    return np.pad(array, [(width * (each == axis),) * 2 for each in range(array.ndim)], mode)


def difference(grid, values, axis, order, accuracy, boundary, side="central"):
    count, size = order + accuracy, values.shape[axis]
    points, reach = np.arange(count), (count - 1) // 2
    offsets = {"central": np.arange(-reach, reach + 1), "forward": points, "backward": points - count + 1}[
        side
    ]
    wide = padded(np.eye(size), count, 0, boundary)
    matrix = np.array([weights(offsets, order) @ wide[count + row + offsets] for row in range(size)])
    if boundary == "one-sided":
        for row in range(-offsets[0]):
            matrix[row, points] = weights(points - row, order)
        for row in range(offsets[-1]):
            matrix[~row, ~points] = weights(row - points, order)
    assume(abs(matrix).max() > 1e-9)  # as on two periodic points
    matrix /= grid.spacing[axis] ** order
    return in_order(lambda a: np.moveaxis(np.tensordot(matrix, a, (1, axis)), 0, axis), grid, values, axis)


@given(fields(), st.data())
def test_shift(field, data):
    grid, train, values = field
    axes = data.draw(axes_of(grid))
    steps = [data.draw(st.integers(-3, 3) | st.integers(-99, 99)) for _ in axes]
    boundaries = [data.draw(st.sampled_from(GHOSTS)) for _ in axes]
    for axis, count, boundary in zip(axes, steps, boundaries, strict=True):

        def moved(array, axis=axis, count=count, boundary=boundary):
            return padded(array, 99, axis, boundary).take(99 - count + np.arange(array.shape[axis]), axis)

        values = in_order(moved, grid, values, axis)
    assert_close(grid.to_array(grid.shift(train, steps, axes, boundary=boundaries)), values)
    assert_close(acted(grid, grid.operators.shift(steps, axes, boundary=boundaries), train), values)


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


@given(fields(least_bits=3), st.integers(1, 3), st.integers(1, 4), BOUNDARIES, st.data())
def test_forward_and_backward(field, order, accuracy, boundary, data):
    grid, train, values = field
    axis, side = data.draw(axes_of(grid))[0], data.draw(st.sampled_from(["forward", "backward"]))
    exact = difference(grid, values, axis, order, accuracy, boundary, side)
    keywords = {"order": order, "accuracy": accuracy, "boundary": boundary, "side": side}
    assert_close(grid.to_array(grid.derivative(train, axis, **keywords)), exact, 1e-9)
    assert_close(acted(grid, grid.operators.derivative(axis, **keywords), train), exact, 1e-9)


def test_a_side_has_two_points_by_default():
    line = Grid(3, (0, 8)).operators
    forward = np.eye(8, k=1) - np.eye(8)
    np.testing.assert_array_equal(line.derivative(side="forward", periodic=False).to_dense(), forward)
    np.testing.assert_array_equal(line.derivative(side="backward", periodic=False).to_dense(), -forward.T)


@pytest.mark.parametrize("order", ORDERS)
def test_dirichlet_on_a_centred_grid_is_a_wall_of_second_order(order):
    errors = []
    for bits in 6, 7:
        grid = Grid((bits, bits), order=order, centered=True)
        u = grid.from_function(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), rng=0)
        errors.append(
            (grid.laplacian(u, boundary="dirichlet", rtol=1e-8) + 2 * np.pi**2 * u).norm() / u.norm()
        )
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(4, 1e-3)


def test_zeros_beyond_a_wall_are_told_of_dirichlet():
    grid = Grid((8, 8))
    u = grid.from_function(lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y), rng=0)
    with pytest.warns(AccuracyWarning, match='"dirichlet" on a Grid with centered=True'):
        grid.laplacian(u, boundary="zero", rtol=1e-6)


@given(fields(), st.data())
def test_a_coefficient(field, data):
    grid, train, values = field
    k = TensorTrain.random(grid.shape, 2, dtype=data.draw(st.sampled_from([float, complex])), rng=100)
    boundaries, exact = [data.draw(st.sampled_from(GHOSTS)) for _ in grid.bits], 0
    for axis, boundary in enumerate(boundaries):
        sequence = np.argsort(lines_of(grid)[axis])
        u = padded(values.take(sequence, axis), 1, axis, boundary)
        cells = padded(
            grid.to_array(k).take(sequence, axis), 1, axis, boundary if boundary == "periodic" else "reflect"
        )
        faces = (np.delete(cells, 0, axis) + np.delete(cells, -1, axis)) / 2
        term = np.diff(faces * np.diff(u, axis=axis), axis=axis) / grid.spacing[axis] ** 2
        exact = exact + term.take(np.argsort(sequence), axis)
    operator = grid.operators.laplacian(coefficient=k, boundary=boundaries)
    assert_close(acted(grid, operator, train), exact, 1e-13)
    assert_close(operator.to_dense().T, operator.to_dense(), 1e-14)


@pytest.mark.parametrize("value", [0.0, 3.0, 1e-250])
def test_a_constant_coefficient(value):
    grid = Grid((3, 2), order="interleaved")
    operator = grid.operators.laplacian(coefficient=TensorTrain.full(grid.shape, value), boundary="dirichlet")
    assert_close(
        operator.to_dense() / (value or 1),
        bool(value) * grid.operators.laplacian(boundary="dirichlet").to_dense(),
    )


def test_the_ranks_of_operators():
    assert max(Grid((6,) * 30).operators.laplacian().ranks) == 4
    assert max(Grid((6,) * 5, order="interleaved").operators.laplacian().ranks) == 11
    grid = Grid((12, 12), order="mirrored")
    k = TensorTrain.random(grid.shape, 8, rng=0)
    assert max(grid.operators.laplacian(coefficient=k, boundary="dirichlet").ranks) == 2 * 8 + 4


@pytest.mark.parametrize("order", ["serial", "mirrored"])
@pytest.mark.parametrize("func", [lambda x, y: np.sin(3 * x + 2 * y), lambda x, y: x + y])
def test_a_coefficient_loses_nothing_on_a_fine_grid(order, func):
    """Without flux the rows sum to zero. Round-off in the cores would give a mean near 1e-4."""
    grid = Grid((19, 19), [(0, 0.7), (0, 1.3)], order)
    k = 1 + grid.from_function(func, rng=0)
    sums = np.array([Fraction(1)])
    for core in grid.operators.laplacian(coefficient=k, boundary="reflect").cores:
        sums = sums @ np.vectorize(Fraction)(core).sum(axis=(1, 2)) / 2
    assert abs(sums[0]) < 1e-9


def test_the_laplacian_on_a_hundred_axes():
    grid, wave = Grid((6,) * 100), Grid(6).from_array(np.cos(np.pi * np.arange(64) / 32))
    field = TensorTrain(wave.cores * 100)
    exact = -100 * (128 * np.sin(np.pi / 64)) ** 2 * field
    assert (grid.laplacian(field) - exact).norm() < 1e-10 * exact.norm()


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
    boundaries = [data.draw(BOUNDARIES if size >= 8 else st.sampled_from(GHOSTS)) for size in values.shape]
    exact = sum(difference(grid, values, axis, 2, accuracy, each) for axis, each in enumerate(boundaries))
    assert_close(grid.to_array(grid.laplacian(train, accuracy=accuracy, boundary=boundaries)), exact)
    assert_close(acted(grid, grid.operators.laplacian(accuracy=accuracy, boundary=boundaries), train), exact)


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
        (lambda: PLANE.laplacian(FIELD, boundary="neumann"), ValueError, r'"reflect" \(Neumann'),
        (lambda: PLANE.laplacian(FIELD, boundary=[("zero", "reflect"), "zero"]), ValueError, "both ends"),
        (lambda: PLANE.derivative(FIELD, 0, side="up"), ValueError, '"forward" or "backward"'),
        (lambda: PLANE.derivative(FIELD, 0, side="forward", accuracy=0), ValueError, "accuracy"),
        (lambda: PLANE.operators.laplacian(coefficient=2.0), TypeError, "for a constant"),
        (lambda: PLANE.operators.laplacian(coefficient=FIELD, accuracy=4), ValueError, "accuracy is 2"),
        (lambda: PLANE.operators.laplacian(coefficient=FIELD, boundary="one-sided"), ValueError, "symmetric"),
        (lambda: Grid(3).operators.laplacian(coefficient=FIELD), ValueError, "coefficient has 4 sites"),
        (lambda: Grid(3, centered="yes"), TypeError, "True or False"),
        (lambda: Grid(3).laplacian(FIELD), ValueError, "4 sites"),
        (lambda: Grid(3).solve_poisson(FIELD), ValueError, "4 sites"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("bits", [6, 20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_derivative_along_an_axis_that_a_field_ignores_is_zero_with_no_warning(order, bits, dtype):
    grid = Grid((bits, bits), (0, 2 * np.pi), order)
    field = grid.from_function(lambda x, y: np.exp(np.sin(x)), rng=0).astype(dtype)
    for keywords in {}, {"order": 2, "accuracy": 4}, {"side": "forward", "boundary": "one-sided"}:
        assert grid.derivative(field, 1, **keywords).norm() == 0
    assert grid.laplacian(TensorTrain.full(grid.shape, 0.3, dtype=dtype), boundary="reflect").norm() == 0


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("bits", [(6, 4), (20, 23)])
def test_the_curvature_of_a_plane_is_zero_with_no_warning(order, bits):
    grid = Grid(bits, (-1, 2.3), order)
    plane = 0.3 * grid.coordinate(0) - grid.coordinate(1)
    assert grid.derivative(plane, 0, order=2, boundary="one-sided").norm() == 0
    assert grid.laplacian(plane, boundary="one-sided").norm() == 0


@pytest.mark.parametrize(("dtype", "bits", "height"), [(np.float64, 40, 1e-12), (np.float32, 24, 1e-4)])
@pytest.mark.parametrize("waves", [0.5, 1, 64])
def test_a_faint_wave_that_a_fine_grid_loses_still_warns(dtype, bits, height, waves):
    grid = Grid(bits)
    field = grid.coordinate() + height * grid.from_function(lambda x: np.sin(2 * np.pi * waves * x), rng=0)
    with pytest.warns(AccuracyWarning, match="fewer bits"):
        grid.derivative(field.round().astype(dtype), order=2, boundary="one-sided")
