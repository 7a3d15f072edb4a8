"""A zero that has a reason passes in silence. One that may hide a result does not."""

import numpy as np
import pytest

import rsi
from rsi import Operator, TensorTrain
from rsi.qtt import Grid
from tests.trains import train_error

pytestmark = pytest.mark.usefixtures("both_projections")


def of_x(grid):
    return grid.from_function(lambda x, y: np.exp(np.sin(2 * np.pi * x)) + 0 * y, rng=0)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-4}, {"max_rank": 8}], ids=str)
@pytest.mark.parametrize("order", ["serial", "mirrored", "interleaved", "fused"])
def test_a_derivative_along_an_axis_that_the_field_ignores(order, options):
    grid = Grid((8, 7), order=order)
    fields = of_x(grid), grid.from_array(grid.to_array(of_x(grid)), rtol=1e-8), of_x(grid).astype(np.float32)
    for field in fields:
        for scheme in {}, {"order": 2, "accuracy": 4}, {"boundary": "one-sided"}, {"boundary": "reflect"}:
            operator = grid.operators.derivative(axis=1, **scheme)
            assert grid.derivative(field, axis=1, **scheme, **options).norm() == 0
            assert rsi.add(0 * field, field, weights=[1, -0.1 * operator], **options).norm() == 0


def test_the_round_off_of_a_zero_term_does_not_swamp_the_others():
    grid = Grid((8, 8))
    field, along_y = of_x(grid), grid.operators.derivative(axis=1)
    assert train_error(rsi.add(field, field, weights=[1e-12, along_y], rtol=1e-8), 1e-12 * field) <= 1e-8


@pytest.mark.parametrize("function", [np.exp, lambda x: np.sin(2 * np.pi * x)], ids=["of rank 1", "wave"])
@pytest.mark.parametrize("bits", [32, 60])
def test_a_derivative_that_too_fine_a_grid_has_lost_warns(function, bits):
    grid = Grid(bits)
    with pytest.warns(rsi.AccuracyWarning):
        grid.operators.derivative(order=2, boundary="one-sided") @ grid.from_function(function, rng=0)


def test_a_faint_dependence_is_not_taken_for_none():
    grid = Grid((8, 8))
    field = of_x(grid) + 1e-12 * grid.from_function(lambda x, y: np.sin(2 * np.pi * y) + 0 * x, rng=0)
    with pytest.warns(rsi.AccuracyWarning):
        rsi.apply(grid.operators.derivative(axis=1), field.round(), rtol=1e-6)


def test_equal_terms_of_opposite_sign():
    a, b = (TensorTrain.random((2,) * 20, 4, rng=seed).normalized() for seed in (0, 1))
    assert rsi.add(a, a, weights=[0.3, -0.3]).norm() == 0
    assert train_error(rsi.add(a, b, a, weights=[1, 1e-20, -1]), 1e-20 * b) <= 1e-10
    with pytest.warns(rsi.AccuracyWarning, match="cannot be told from zero"):
        rsi.add(a, b, a.round(), weights=[1, 1e-20, -1])
    assert ((Operator.diag(a) - Operator.diag(a)) @ b).norm() == 0
