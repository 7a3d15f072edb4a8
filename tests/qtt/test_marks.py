"""The layouts that a grid gives its trains and expects of them, `ifft(source=)` and `flip`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi import LayoutWarning, TensorTrain
from rsi.qtt import Grid
from tests.qtt.grids import ORDERS, assert_close, axes_of, fields

METHODS = {
    "shift": lambda grid, train: grid.shift(train, 1, 0),
    "derivative": lambda grid, train: grid.derivative(train, 0),
    "laplacian": lambda grid, train: grid.laplacian(train),
    "flip": lambda grid, train: grid.flip(train),
    "solve_poisson": lambda grid, train: grid.solve_poisson(train, boundary="dirichlet"),
    "convolve": lambda grid, train: grid.convolve(train, TensorTrain(train.cores)),
    "operator": lambda grid, train: grid.operators.laplacian() @ train,
    "coefficient": lambda grid, train: grid.operators.laplacian(coefficient=train) @ TensorTrain(train.cores),
    "transforms": lambda grid, train: grid.ifft(grid.fft(train, 1), 1),
    "marginal": lambda grid, train: grid.broadcast(grid.integrate(train, 1), 0),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", METHODS)
def test_results_have_the_grids_layout(order, name):
    grid = Grid((3, 2), order=order)
    makers = grid.from_array(np.ones((8, 4))), grid.from_function(np.add, return_report=True, rng=0)[0]
    result = METHODS[name](grid, TensorTrain.random(grid.shape, 2, rng=0))
    assert {each.layout for each in (result, *makers)} == {grid.coordinate(0).layout} != {None}


@pytest.mark.parametrize("name", METHODS)
def test_another_layout_warns_once_and_changes_no_result(name):
    grid = Grid((3, 2))
    train = Grid((3, 2), order="mirrored").from_array(np.random.default_rng(0).random((8, 4)))
    with pytest.warns(LayoutWarning, match="mirrored") as caught:
        result = METHODS[name](grid, train)
    assert [each.filename for each in caught] == [__file__]
    assert_close(result.to_dense(), METHODS[name](grid, TensorTrain(train.cores)).to_dense(), 1e-14)


@pytest.mark.parametrize("order", ORDERS)
def test_a_train_that_ignores_an_axis_fits_the_spectra_along_it(order):
    grid, values = Grid((3, 2), order=order), np.random.default_rng(0).random((8, 4))
    mixed, spectrum = grid.dual_along(1), grid.fft(grid.from_array(values), 1)
    exact = np.arange(8)[:, None] / 8 * np.fft.fft(values)
    for x in grid.coordinate(0), grid.broadcast(grid.along(0).coordinate(), 0):
        for product in x * spectrum, spectrum * x:
            assert product.layout == spectrum.layout
            assert_close(mixed.to_array(product), exact)
    with pytest.warns(LayoutWarning):
        grid.coordinate(1) * spectrum


def test_the_box_is_no_part_of_a_layout():
    assert Grid(3, (0, 8), centered=True).integrate(Grid(3).coordinate()) == 3.5


def test_a_field_that_is_taken_for_a_spectrum_warns():
    grid = Grid((3, 3))
    with pytest.warns(LayoutWarning, match="source="):
        grid.ifft(grid.coordinate(0))
    with pytest.warns(LayoutWarning, match="dual"):
        grid.fft(grid.fft(grid.coordinate(0)))


@given(fields(), st.data())
def test_ifft_of_a_train_on_any_grid(field, data):
    grid, _, values = field
    axes = data.draw(axes_of(grid))
    result = grid.ifft(grid.from_array(values), axes, source=grid)
    assert_close(grid.dual_along(*axes).to_array(result), np.fft.ifftn(values, axes=axes))


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [("dual", TypeError, "must be the Grid"), (Grid((1, 2)), ValueError, "bits")],
)
def test_a_bad_source(source, error, message):
    with pytest.raises(error, match=message):
        Grid(3).ifft(Grid(3).coordinate(), source=source)


@given(fields(), st.data())
def test_flip(field, data):
    grid, train, values = field
    axes = data.draw(st.none() | axes_of(grid, least=0))
    assert_close(grid.to_array(grid.flip(train, axes)), np.flip(values, axes), 1e-15)


def test_the_functions_without_a_grid():
    line, values = rsi.qtt.from_array(np.arange(8.0)), np.arange(8.0).reshape(4, 2)
    results = rsi.qtt.fft(line), rsi.qtt.ifft(line), rsi.qtt.convolve(line, line)
    assert {each.layout for each in results} == {line.layout}
    assert rsi.qtt.convolve(line, line, pad=True).layout == Grid(4).coordinate().layout
    assert_close(rsi.qtt.to_array(rsi.qtt.from_array(values)), values.ravel())
    for function in rsi.qtt.to_array, rsi.qtt.ifft, rsi.qtt.fft:
        with pytest.warns(LayoutWarning, match="dual") as caught:
            function(Grid(3).fft(line))
        assert len(caught) == 1
