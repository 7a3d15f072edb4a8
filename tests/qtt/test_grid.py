"""`Grid` against NumPy, in one to three dimensions, in every order, and on the duals."""

import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rsi
from rsi import TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import grids, lines_of
from tests.trains import dense, relative_error

ORDERS = ["serial", "interleaved", "fused", "mirrored"]
BOX = [(-1, 3), (0, 0.7), (5, 6)]
GRIDS = [Grid(1), Grid(7, BOX[0])]
GRIDS += [Grid(bits, BOX[: len(bits)], order) for bits in [(4, 5), (4, 1, 3)] for order in ORDERS]


def name(grid):
    return f"{grid.bits}-{grid.order}"


@pytest.fixture(params=[False, True], ids=["primal", "dual"])
def dual(request):
    return request.param


@pytest.fixture(params=GRIDS, ids=name)
def grid(request, dual):
    return request.param.dual if dual else request.param


@pytest.fixture
def train(grid):
    return TensorTrain.random(grid.shape, 3, rng=0)


@pytest.fixture
def values(grid, train):
    return grid.to_array(train)


@pytest.fixture
def lines(grid, dual):
    """The coordinates of each axis."""
    pairs = zip(grid.bits, (grid.dual if dual else grid).box, strict=True)
    if dual:
        return [2 * np.pi * np.fft.fftfreq(2**bits, (high - low) / 2**bits) for bits, (low, high) in pairs]
    return [np.linspace(low, high, 2**bits, endpoint=False) for bits, (low, high) in pairs]


def assert_close(array, exact, rtol=1e-10):
    assert array.shape == exact.shape
    assert relative_error(array, exact) <= rtol if exact.any() else not array.any()


def moved(values, steps, axis, periodic, dual):
    if periodic:
        return np.roll(values, steps, axis)
    size = values.shape[axis]
    matrix = np.eye(size, k=-max(-size, min(steps, size)))
    return np.moveaxis(np.tensordot(np.fft.ifftshift(matrix) if dual else matrix, values, (1, axis)), 0, axis)


@pytest.mark.parametrize(
    ("order", "bits", "shape", "places"),
    [
        ("serial", (2, 3), (2,) * 5, [0, 1, 2, 3, 4]),
        ("interleaved", (2, 3), (2,) * 5, [0, 2, 1, 3, 4]),
        ("fused", (2, 3), (4, 4, 2), [0, 2, 1, 3, 4]),
        ("mirrored", (2, 3), (2,) * 5, [1, 0, 2, 3, 4]),
        ("mirrored", (2, 2, 2), (2,) * 6, [0, 1, 3, 2, 4, 5]),
    ],
)
def test_which_site_holds_which_bit(order, bits, shape, places):
    array = np.random.default_rng(0).standard_normal([2**count for count in bits])
    exact = array.reshape((2,) * sum(bits)).transpose(places).reshape(shape)
    train = rsi.qtt.from_array(array, order=order)
    assert Grid(bits, order=order).shape == shape
    assert_close(dense(train), exact)
    assert_close(rsi.qtt.to_array(train, bits, order=order), array)


def test_arrays(grid, train, values, dual):
    assert_close(dense(grid.from_array(values)), dense(train))
    for bits in np.ndindex(*(count + 1 for count in grid.bits)):
        if dual:
            picks = [np.fft.fftfreq(2**few, 2.0**-few).astype(int) for few in bits]
        else:
            picks = [np.arange(2**few) << full - few for few, full in zip(bits, grid.bits, strict=True)]
        assert_close(grid.to_array(train, bits=bits), values[np.ix_(*picks)])


def test_coordinates_and_integrals(grid, train, values, lines, dual):
    mesh = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    for axis in range(len(lines)):
        assert max(grid.coordinate(axis).ranks) <= 2 + dual
        assert_close(grid.to_array(grid.coordinate(axis)), mesh[..., axis], 1e-15)
    steps = [abs(line[1] - line[0]) for line in lines]
    assert grid.spacing == pytest.approx(steps)
    assert grid.integrate(train) == pytest.approx(values.sum() * math.prod(steps))
    jitter = np.random.default_rng(0).uniform(-0.49, 0.49, mesh.shape) * steps
    assert_close(grid.evaluate(train, np.clip(mesh + jitter, *np.transpose(grid.box))), values)


def test_from_function(grid, lines):
    def func(*coordinates):
        return np.exp(1j * coordinates[0]) / (1 + sum(x * x for x in coordinates) / 9)

    train, report = grid.from_function(func, rng=0, return_report=True)
    assert report.ranks == train.ranks
    assert_close(grid.to_array(train), func(*np.meshgrid(*lines, indexing="ij")))


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("order", ORDERS)
def test_a_function_of_low_wave_numbers_is_found_on_a_fine_grid(order):
    dual = Grid((24, 24), (0, 2 * np.pi), order).dual
    train = dual.from_function(lambda kx, ky: np.exp(-((kx - 1) ** 2 + ky**2) / 9), rng=0)
    k = np.fft.fftfreq(64, 1 / 64)
    assert_close(dual.to_array(train, bits=6), np.exp(-((k[:, None] - 1) ** 2 + k**2) / 9))
    assert dual.integrate(train) == pytest.approx(9 * np.pi)


@given(grids())
def test_the_points_of_any_grid(grid):
    mesh = np.meshgrid(*lines_of(grid), indexing="ij")
    for axis, exact in enumerate(mesh):
        assert_close(grid.to_array(grid.coordinate(axis)), exact, 1e-14)
    train, points = TensorTrain.random(grid.shape, 2, rng=0), np.stack(mesh, axis=-1)
    jitter = np.random.default_rng(0).uniform(-0.49, 0.49, points.shape) * grid.spacing
    assert_close(
        grid.evaluate(train, np.clip(points + jitter, *np.transpose(grid.box))), grid.to_array(train)
    )
    assert eval(repr(grid)) == pickle.loads(pickle.dumps(grid)) == grid


@pytest.mark.parametrize("order", ORDERS)
def test_a_centred_grid_avoids_the_edges_of_its_box(order):
    grid, (x, y) = Grid((3, 4), order=order, centered=True), np.ogrid[1 / 16 : 1 : 1 / 8, 1 / 32 : 1 : 1 / 16]
    train = grid.from_function(lambda x, y: 1 / (x + y), start=[(0, 0), (1, 1)], rng=0)
    assert_close(grid.to_array(train), 1 / (x + y))
    assert grid != Grid((3, 4), order=order)
    assert grid.plot(train, Figure().subplots()).images[0].get_extent() == [0, 1, 0, 1]


def test_the_shapes_of_points():
    line, plane = Grid(4, (0, 16)), Grid((4, 4), (0, 16))
    x, y = line.coordinate(), plane.coordinate(-1)
    for points, exact in (3.2, 3), ([1, 16], [1, 15]), ([[1], [2]], [1, 2]), ([], []):
        np.testing.assert_allclose(line.evaluate(x, points), np.array(exact, float), strict=True)
    assert plane.evaluate(y, (1, 2)) == 2
    assert plane.evaluate(y, np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize("periodic", [True, False])
def test_shift(grid, train, values, dual, periodic):
    for axis in range(values.ndim):
        for steps in 0, 1, -1, 5, -11, 3 + 2**40:
            result = grid.shift(train, steps, axis=axis, periodic=periodic)
            assert_close(grid.to_array(result), moved(values, steps, axis, periodic, dual))


@given(st.sampled_from(GRIDS), st.data())
def test_shift_along_several_axes(grid, data):
    axes = data.draw(st.lists(st.sampled_from(range(len(grid.bits))), min_size=1, unique=True))
    steps = data.draw(st.integers(-99, 99) | st.tuples(*[st.integers(-99, 99)] * len(axes)))
    train = TensorTrain.random(grid.shape, 2, rng=0)
    assert_close(grid.to_array(grid.shift(train, steps, axes)), np.roll(grid.to_array(train), steps, axes))


# From the tables of central differences.
STENCILS = {
    (1, 2): [-1 / 2, 0, 1 / 2],
    (1, 4): [1 / 12, -2 / 3, 0, 2 / 3, -1 / 12],
    (2, 2): [1, -2, 1],
    (2, 6): [1 / 90, -3 / 20, 3 / 2, -49 / 18, 3 / 2, -3 / 20, 1 / 90],
    (3, 2): [-1 / 2, 1, 0, -1, 1 / 2],
    (4, 2): [1, -4, 6, -4, 1],
}


@pytest.mark.parametrize("periodic", [True, False])
def test_derivative(grid, train, values, dual, periodic):
    for axis in np.flatnonzero(np.array(grid.bits) > periodic):
        for (order, accuracy), weights in STENCILS.items():
            terms = enumerate(weights, -(len(weights) // 2))
            exact = sum(weight * moved(values, -offset, axis, periodic, dual) for offset, weight in terms)
            result = grid.derivative(train, axis=axis, order=order, accuracy=accuracy, periodic=periodic)
            assert_close(grid.to_array(result), exact / grid.spacing[axis] ** order)


def wave(bits):
    """sin(2πx), with each bond holding the sine and cosine of the bits so far."""
    angles = 2 * np.pi * np.arange(2)[:, None] / 2.0 ** np.arange(1, bits + 1)
    cores = [np.array([[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]]).swapaxes(1, 2) for a in angles.T]
    return TensorTrain([cores[0][:1], *cores[1:-1], cores[-1][..., 1:]])


@pytest.mark.parametrize("bits", range(8, 40, 3))
def test_a_derivative_that_round_off_spoils_warns(bits, recwarn):
    result = Grid(bits).derivative(wave(bits), order=2, rtol=1e-6)
    exact = -((2 ** (bits + 1) * np.sin(np.pi / 2**bits)) ** 2) * wave(bits)
    if bits <= 14 or not recwarn:
        assert (result - exact).norm() <= 1e-6 * exact.norm()
        assert not recwarn
    else:
        assert "fewer bits" in str(recwarn.pop(rsi.AccuracyWarning).message)


@pytest.mark.parametrize("norm", ["backward", "ortho", "forward"])
def test_transforms(grid, train, values, norm, dual):
    assert_close(grid.dual.to_array(grid.fft(train, norm=norm)), np.fft.fftn(values, norm=norm))
    if dual:
        for either in grid, grid.dual:
            assert_close(grid.dual.to_array(either.ifft(train, norm=norm)), np.fft.ifftn(values, norm=norm))


@pytest.mark.usefixtures("all_transform_routes")
def test_convolve(grid, train, values):
    other = TensorTrain.random(grid.shape, 2, rng=1)
    exact = np.fft.ifftn(np.fft.fftn(values) * np.fft.fftn(grid.to_array(other))).real
    result = grid.convolve(train, other, rng=0)
    assert result.dtype == float
    assert_close(grid.to_array(result), exact)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rtol", [1e-2, 1e-6, 1e-10])
def test_a_transform_that_is_truncated_meets_rtol(order, rtol):
    grid = Grid((8, 7), (-6, 6), order)
    x, y = np.ogrid[-6 : 6 : 12 / 256, -6 : 6 : 12 / 128]
    values = (x + 1j * y - 1) * np.exp(-(x**2) - x * y - y**2 + 9j * x)
    spectrum, exact = grid.fft(grid.from_array(values), rtol=rtol), np.fft.fft2(values)
    assert_close(grid.dual.to_array(spectrum), exact, rtol)
    assert max(spectrum.ranks) <= max(grid.dual.from_array(exact, rtol=rtol / 2).ranks)
    assert_close(grid.to_array(grid.ifft(grid.dual.from_array(exact), rtol=rtol)), values, rtol)


def test_a_grid_far_beyond_any_array():
    grid = Grid((40, 40), [(0, 1), (0, 2)])
    field = rsi.outer(wave(40), wave(40) + 1)
    spectrum = grid.fft(field, norm="forward")
    assert grid.dual.evaluate(spectrum, [(-2 * np.pi, 0), (2 * np.pi, np.pi)]) == pytest.approx([0.5j, -0.25])
    assert grid.dual.evaluate(grid.dual.coordinate(1), (0, -np.pi)) == pytest.approx(-np.pi, 1e-15)
    assert_close(grid.dual.to_array(spectrum, 2), np.fft.fft2(grid.to_array(field, 2), norm="forward"))
    assert grid.evaluate(grid.shift(field, 2**38, axis=0), (0.5, 0.5)) == pytest.approx(2)
    assert grid.integrate(field * field) == pytest.approx(1.5)


def test_the_stored_vortices_are_mirrored(data):
    with np.load(data / "vortices.npz") as file:
        psi = TensorTrain([file[key] for key in sorted(file)])
    image = Grid((13, 13), (-21, 21), "mirrored").to_array(psi, bits=9)
    for axis in 0, 1:  # in any other order neighbours are unrelated
        assert np.linalg.norm(np.diff(image, axis=axis)) < 0.5 * np.linalg.norm(image)


def test_plot():
    line, plane = Grid(30, (2, 4)), Grid((30, 3), [(0, 512), (0, 8)], "fused")
    x, y = line.plot(line.coordinate(), Figure().subplots(), color="red").lines[0].get_data()
    np.testing.assert_allclose([x, y], [np.linspace(2, 4, 4096, endpoint=False)] * 2)
    k, size = line.dual.plot(1j * line.dual.coordinate(), Figure().subplots(), bits=3).lines[0].get_data()
    np.testing.assert_allclose([k, size], [np.pi * np.arange(-4, 4), np.pi * abs(np.arange(-4, 4))])
    (image,) = plane.plot(plane.coordinate(0), Figure().subplots()).images
    np.testing.assert_allclose(image.get_array(), np.tile(np.arange(512), (8, 1)))
    assert image.get_extent() == [-0.5, 511.5, -0.5, 7.5]


def test_a_grid_is_a_value():
    grid = Grid(3, [(0, 1), (0, 2)], "fused")
    for each in grid, grid.dual:
        twins = eval(repr(each)), pickle.loads(pickle.dumps(each)), copy.copy(each), each.dual.dual
        assert {each, *twins} == {each}
    assert len({grid, grid.dual, Grid(3, grid.box), Grid(grid.bits, grid.dual.box, "fused")}) == 4
    with pytest.raises(AttributeError):
        grid.bits = (4, 4)


PLANE = Grid((2, 3))
FIELD = TensorTrain.random(PLANE.shape, 2, rng=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Grid(10**9), ValueError, "max_sites"),
        (lambda: Grid((1,) * 40, order="fused"), ValueError, "interleaved"),
        (lambda: Grid(3, order="F"), ValueError, "mirrored"),
        (lambda: Grid(60).dual.coordinate(), ValueError, "50 bits"),
        (lambda: Grid(2000).dual, ValueError, "float's range"),
        (lambda: Grid(4, np.ma.array([0, 1], mask=[0, 1])), TypeError, "masked"),
        (lambda: Grid(4).fft(FIELD), ValueError, "5 sites but the grid has 4"),
        (lambda: Grid((5, 5), order="fused").integrate(FIELD), ValueError, "site 0 .* size 2, .* size 4"),
        (lambda: Grid((1, 1, 3)).plot(FIELD), ValueError, "one or two axes"),
        (lambda: PLANE.from_array(np.ones((8, 4))), ValueError, r"shape \(8, 4\)"),
        (lambda: PLANE.to_array(np.ones((4, 8))), TypeError, "from_array"),
        (lambda: PLANE.to_array(FIELD, bits=3), ValueError, r"at most \(2, 3\)"),
        (lambda: PLANE.to_array(FIELD, bits=(1, 1, 1)), ValueError, "one per axis"),
        (lambda: PLANE.evaluate(FIELD, [0.1, 0.2, 0.3]), ValueError, r"shape \(points, 2\)"),
        (lambda: PLANE.evaluate(FIELD, [0, 3]), ValueError, "outside the box"),
        (lambda: PLANE.coordinate(2), np.exceptions.AxisError, "out of bounds"),
        (lambda: PLANE.shift(FIELD, 1), TypeError, "axis=0"),
        (lambda: PLANE.shift(FIELD, 0.5, 0), TypeError, "integer"),
        (lambda: PLANE.shift(FIELD, (1, 2), 0), TypeError, "each axis"),
        (lambda: PLANE.shift(FIELD, 1, 0, periodic="no"), TypeError, "True or False"),
        (lambda: PLANE.derivative(FIELD, (0, 1)), TypeError, "integer"),
        (lambda: PLANE.derivative(FIELD, 0, order=0), ValueError, "order"),
        (lambda: PLANE.derivative(FIELD, 0, accuracy=3), ValueError, "even"),
        (lambda: PLANE.derivative(FIELD, 0, accuracy=10**6), ValueError, "at most 64"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
