"""`solve_poisson` against NumPy's FFT and exact solutions, by all of its routes."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import fft

import rsi
from rsi import AccuracyWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, assert_close, fields, lines_of


@pytest.fixture(params=["arrays", "transforms", "operator"], autouse=True)
def route(request, monkeypatch):
    """Small inputs would all be expanded."""
    if request.param != "arrays":
        monkeypatch.setattr("rsi.qtt._poisson.DENSE_UP_TO", 0)
        monkeypatch.setattr("rsi.qtt._costs.MOST_BYTES", 0)
    if request.param == "transforms":
        monkeypatch.setattr("rsi.qtt._poisson.LARGEST_OPERATOR", 0)


def solution(grid, values):
    lines = (2 * np.pi * np.fft.fftfreq(*pair) for pair in zip(values.shape, grid.spacing, strict=True))
    squares = sum(k**2 for k in np.meshgrid(*lines, indexing="ij"))
    squares.flat[0] = np.inf
    return np.fft.ifftn(-np.fft.fftn(values) / squares)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(fields())
def test_random_fields(field):
    grid, train, values = field
    result = grid.solve_poisson(train, rtol=1e-8)
    assert result.dtype == train.dtype
    assert_close(grid.to_array(result), solution(grid, values), 1e-8)


def solution_with_walls(grid, values, boundaries):
    """By SciPy's sine and cosine transforms, on the points in the order of their coordinates."""
    sequences, lines, pairs = [np.argsort(line) for line in lines_of(grid)], [], []
    values = values[np.ix_(*sequences)]
    for size, step, boundary in zip(values.shape, grid.spacing, boundaries, strict=True):
        halves = np.arange(size) + (boundary == "dirichlet")
        lines.append(np.pi / step * (2 * np.fft.fftfreq(size) if boundary == "periodic" else halves / size))
        pairs.append(
            {"dirichlet": (fft.dst, fft.idst), "reflect": (fft.dct, fft.idct)}.get(
                boundary, (fft.fft, fft.ifft)
            )
        )
    for axis, (forward, _) in enumerate(pairs):
        values = forward(values, axis=axis)
    squares = sum(k**2 for k in np.meshgrid(*lines, indexing="ij"))
    values = -values / np.where(squares, squares, np.inf)
    for axis, (_, back) in enumerate(pairs):
        values = back(values, axis=axis)
    return values[np.ix_(*map(np.argsort, sequences))]


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(fields(), st.sampled_from([1e-2, 1e-8]), st.data())
def test_walls(field, rtol, data):
    grid, train, values = field
    boundaries = [data.draw(st.sampled_from(["dirichlet", "reflect", "periodic"])) for _ in grid.bits]
    result = grid.solve_poisson(train, boundary=boundaries, rtol=rtol)
    assert result.dtype == train.dtype
    assert_close(grid.to_array(result), solution_with_walls(grid, values, boundaries), rtol)


@pytest.mark.parametrize("order", ORDERS)
def test_a_uniform_source_between_walls(order):
    grid = Grid((7, 6), [(0, 1), (0, 3)], order, centered=True)
    source, boundaries = TensorTrain.full(grid.shape, 1.0), ["dirichlet", "dirichlet"]
    result = grid.solve_poisson(source, boundary="dirichlet", rtol=1e-5)
    assert_close(grid.to_array(result), solution_with_walls(grid, np.ones((128, 64)), boundaries), 1e-5)
    assert max(grid.solve_poisson(source, boundary="dirichlet", max_rank=3).ranks) == 3


@pytest.mark.parametrize("boundary", ["zero", "one-sided"])
def test_other_boundaries_are_sent_to_solve(boundary):
    with pytest.raises(ValueError, match=r"rsi\.solve"):
        Grid(3).solve_poisson(Grid(3).coordinate(), boundary=boundary)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_a_faint_long_wave_beside_a_mean_and_short_waves(order, rtol):
    grid, (x, y) = Grid((8, 6), (0, 2 * np.pi), order), np.ogrid[0 : 1 : 1 / 256, 0 : 1 : 1 / 64]
    values = 50 + np.cos(2 * np.pi * (90 * x + 7 * y)) + 1e-3 * np.sin(2 * np.pi * (3 * x - 2 * y))
    result = grid.solve_poisson(grid.from_array(values), rtol=rtol)
    assert_close(grid.to_array(result), solution(grid, values), rtol)
    assert max(result.ranks) <= 4


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("waves", [3, 90, 1700])
@pytest.mark.parametrize("digits_to_spare", [2, 4, 6])
def test_round_off_that_the_division_enlarges_is_never_silent(dtype, waves, digits_to_spare, recwarn):
    grid, rtol = Grid(12), float(np.finfo(dtype).eps) * 10**digits_to_spare
    train = grid.from_array((1 + np.cos(2 * np.pi * waves * np.arange(4096) / 4096 + 1)).astype(dtype))
    result = grid.solve_poisson(train, rtol=rtol)
    assert result.dtype == dtype
    if waves == 3 or not recwarn:
        assert_close(grid.to_array(result), solution(grid, grid.to_array(train.astype(float))), rtol)


def test_a_grid_beyond_any_array():
    grid = Grid((24, 20), [(0, 2 * np.pi), (0, np.pi)], "mirrored")
    source = grid.from_function(lambda x, y: 1 - 5 * np.sin(x + 2 * y) - 9 * np.cos(3 * x), rng=0)
    exact = grid.from_function(lambda x, y: np.sin(x + 2 * y) + np.cos(3 * x), rng=0)
    assert (grid.solve_poisson(source) - exact).norm() < 1e-10 * exact.norm()


def test_walls_on_a_grid_beyond_any_array():
    grid = Grid((20, 18), (0, np.pi), "mirrored", centered=True)
    exact = grid.from_function(lambda x, y: np.sin(x) * np.cos(2 * y), rng=0)
    result = grid.solve_poisson(-5 * exact, boundary=["dirichlet", "reflect"], rtol=1e-9)
    assert (result - exact).norm() < 1e-9 * exact.norm()


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_scale(scale):
    grid = Grid((3, 4), (0, 1e-3 if scale < 1 else 1e9))
    train = TensorTrain.random(grid.shape, 3, rng=0)
    result = grid.solve_poisson(train * scale * scale) / scale / scale
    assert_close(grid.to_array(result), solution(grid, grid.to_array(train)))


def test_max_rank_and_the_accuracy_in_force():
    grid = Grid((4, 4))
    train = TensorTrain.random(grid.shape, 4, rng=0)
    with rsi.accuracy(max_rank=3):
        assert max(grid.solve_poisson(train).ranks) == 3
    with pytest.warns(AccuracyWarning, match="rtol=1e-06 was missed.*max_rank"):
        assert max(grid.solve_poisson(train, rtol=1e-6, max_rank=2).ranks) == 2


@pytest.mark.parametrize("value", [0.0, 0.3])
def test_a_constant_gives_zero_or_warns(value, recwarn):
    grid = Grid((4, 5))
    result = grid.solve_poisson(TensorTrain.full(grid.shape, value))
    assert result.norm() == 0 or (value and "round-off" in str(recwarn.pop(AccuracyWarning).message))
    assert result.norm() < 1e-14


def test_a_source_lost_in_the_round_off_of_its_mean_warns():
    grid = Grid(8, (0, 2 * np.pi))
    with pytest.warns(AccuracyWarning, match="rtol=1e-10 was missed.*its mean"):
        grid.solve_poisson(1 + 1e-10 * grid.from_function(np.sin, rng=0))
