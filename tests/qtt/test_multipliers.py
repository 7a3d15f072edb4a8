"""Fourier multipliers and convolutions as operators, against NumPy's FFT."""

import numpy as np
import pytest
from hypothesis import given, settings

import rsi
from rsi import AccuracyWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, acted, assert_close, fields, lines_of


def squares(k):
    return sum(each**2 for each in k)


FUNCTIONS = {
    "diffusion": (lambda *k: np.exp(-1e-3 * squares(k)), float),
    "inverse": (lambda *k: 1 / (1 + squares(k)), float),
    "high-pass": (lambda *k: 1 - np.exp(-squares(k) / 50), float),
    "squares": (lambda *k: 1e200 * squares(k), float),
    "odd, and zero at the shortest wave": (lambda *k: 1j * k[0] * np.exp(-squares(k) / 100), float),
    "odd": (lambda *k: 1j * k[0], complex),
    "phase": (lambda *k: np.exp(1e-4j * squares(k)), complex),
}


def largest_error(grid, operator, factors):
    """The spectral norm of the operator's error, over the largest factor."""
    places = grid.to_array(TensorTrain.from_dense(np.arange(float(factors.size)).reshape(grid.shape)))
    places, axes = np.rint(places).astype(int).ravel(), range(1, factors.ndim + 1)
    peak, units = abs(factors).max(), np.eye(factors.size).reshape(-1, *factors.shape)
    exact = (
        np.fft.ifftn(factors / peak * np.fft.fftn(units, axes=axes), axes=axes).reshape(factors.size, -1).T
    )
    return np.linalg.norm(operator.to_dense()[np.ix_(places, places)] / peak - exact, 2)


@pytest.fixture(params=["array", "interpolated"])
def both_routes(request, monkeypatch):
    if request.param == "interpolated":
        monkeypatch.setattr("rsi.qtt._multipliers.DENSE_UP_TO", 0)


@pytest.mark.usefixtures("both_routes")
@pytest.mark.parametrize(("order", "rtol"), [*zip(ORDERS, [1e-2, 1e-4, 1e-7, 1e-10], strict=True)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_multiplier_is_within_rtol_of_its_largest_factor(order, rtol, name):
    grid, (func, dtype) = Grid((5, 3), [(0, 1), (0, 0.7)], order), FUNCTIONS[name]
    operator = grid.operators.multiplier(func, rtol=rtol)
    assert operator.dtype == dtype
    assert largest_error(grid, operator, func(*np.meshgrid(*lines_of(grid.dual), indexing="ij"))) <= rtol


@settings(max_examples=15)
@given(fields())
def test_a_multiplier_on_any_grid(field):
    grid, train, values = field

    def func(*k):
        return 1j + np.cos(k[0]) / (1 + squares(k))

    factors = func(*np.meshgrid(*lines_of(grid.dual), indexing="ij"))
    exact = np.fft.ifftn(factors * np.fft.fftn(values))
    assert_close(acted(grid, grid.operators.multiplier(func), train), exact, 1e-9)


@pytest.mark.parametrize("name", ["diffusion", "high-pass", "squares"])
def test_a_multiplier_on_a_fine_grid(name):
    grid, func = Grid((20, 20), (0, 2 * np.pi), "mirrored"), FUNCTIONS[name][0]
    peak = max(func(0, 0), func(2**19, 2**19))
    operator = grid.operators.multiplier(func, rtol=1e-5) / peak
    wave = grid.from_function(lambda x, y: np.sin(3 * x - 5 * y), rng=0)
    error = rsi.add(
        rsi.apply(operator, wave, max_rank=20), wave, weights=[1, -func(3, -5) / peak], max_rank=20
    )
    assert error.norm() < 1e-5 * wave.norm()


def test_a_few_factors_that_round_off_hides_are_never_lost_in_silence():
    with pytest.warns(AccuracyWarning, match="fewer bits"):
        Grid((35, 35)).operators.multiplier(lambda *k: 1 - 1e-6 * np.exp(-squares(k)), rtol=1e-8)


def test_a_single_wave_is_found_among_a_million():
    grid = Grid((10, 10), (0, 2 * np.pi))
    notch = grid.operators.multiplier(lambda kx, ky: 1.0 - (np.hypot(kx - 200, ky + 77) < 0.5), rtol=1e-6)
    wave = grid.from_function(lambda x, y: np.exp(200j * x - 77j * y), rng=0)
    assert rsi.apply(notch, wave + 1, rtol=1e-8).norm() == pytest.approx(1024, 1e-5)


def test_a_multiplier_follows_the_accuracy_in_force():
    operators, func = Grid((6, 6)).operators, FUNCTIONS["inverse"][0]
    with rsi.accuracy(rtol=1e-2):
        assert operators.multiplier(func).ranks == operators.multiplier(func, rtol=1e-2).ranks
    assert max(operators.multiplier(func).ranks) > max(operators.multiplier(func, rtol=1e-2).ranks)


@pytest.mark.usefixtures("both_routes")
def test_zero():
    grid = Grid((3, 3))
    assert not grid.operators.multiplier(lambda kx, ky: 0 * kx).to_dense().any()
    assert not grid.operators.convolution(TensorTrain.full(grid.shape, 0.0), rtol=1e-3).to_dense().any()


@given(fields())
def test_a_convolution_is_exact_unless_it_is_given_an_rtol(field):
    grid, kernel, values = field
    train = TensorTrain.random(grid.shape, 2, rng=100)
    with rsi.accuracy(rtol=0.5):
        operator = grid.operators.convolution(kernel)
    assert operator.dtype == kernel.dtype
    exact = np.fft.ifftn(np.fft.fftn(values) * np.fft.fftn(grid.to_array(train)))
    assert_close(acted(grid, operator, train), exact, 1e-13)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("scale", [1, 1e-200])
def test_a_rounded_convolution(order, scale):
    grid, (x, y) = Grid((5, 4), order=order), np.ogrid[-1 : 1 : 1 / 16, -1 : 1 : 1 / 8]
    values = scale * np.exp(-9 * (x * x + x * y + y * y)) * np.cos(20 * x)
    operator = grid.operators.convolution(kernel := grid.from_array(values), rtol=1e-3)
    assert largest_error(grid, operator, np.fft.fftn(values)) <= 1e-3
    assert max(operator.ranks) < max(grid.operators.convolution(kernel).ranks)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda line: line.multiplier(lambda k: 1 / k), ValueError, "infinity at .* includes k = 0"),
        (lambda line: line.multiplier(np.hypot), TypeError, "takes 2 argument"),
        (lambda line: line.multiplier(2.0), TypeError, "callable"),
        (lambda line: line.multiplier(np.cos, rtol=0), ValueError, "rtol"),
        (lambda line: line.convolution(np.ones(8)), TypeError, "from_array"),
        (lambda line: line.convolution(Grid(4).coordinate()), ValueError, "kernel has 4 sites"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(Grid(3).operators)
