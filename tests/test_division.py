"""What a division says when its divisor vanishes, and when it does not."""

import numpy as np
import pytest

import rsi
from rsi import AccuracyWarning
from rsi.qtt import Grid

GRID = Grid((5, 6), (0, 2 * np.pi))


@pytest.fixture(scope="module")
def spectrum():
    return GRID.fft(GRID.from_function(lambda x, y: np.exp(np.sin(x) + np.cos(y)), rng=0))


@pytest.fixture(scope="module")
def squares():
    """k², with an error of two epsilons of its largest entry at k = 0."""
    return GRID.dual.from_function(lambda kx, ky: kx**2 + ky**2, rng=0) + 5e-13


@pytest.mark.parametrize(
    "divide",
    [np.divide, lambda a, b: a / b, lambda a, b: 1 / b, lambda a, b: b**-1, lambda a, b: np.reciprocal(b)],
)
def test_a_divisor_that_is_zero_to_round_off_is_named(divide, spectrum, squares):
    with pytest.warns(AccuracyWarning, match="zero to round-off.*solve_poisson") as caught:
        divide(spectrum, squares)
    assert [(each.filename, "loosen" in str(each.message)) for each in caught] == [(__file__, False)]


def test_the_remedy_works(spectrum, squares):
    result = rsi.elementwise(lambda a, b: a / np.where(abs(b) > 1e-6, b, np.inf), spectrum, squares, rng=0)
    exact = -GRID.fft(GRID.solve_poisson(GRID.ifft(spectrum)))
    assert (result - exact).norm() < 1e-9 * exact.norm()


def test_other_misses_keep_their_remedy(spectrum, squares):
    with rsi.accuracy(rtol=1e-8, max_rank=2), pytest.warns(AccuracyWarning, match="raise max_rank"):
        spectrum / (squares + 1)
    with rsi.accuracy(rtol=1e-15), pytest.warns(AccuracyWarning, match="loosen rtol"):
        spectrum / (squares + 1e-3)


def test_tiny_entries_that_have_all_their_digits_do_not_warn():
    decay = rsi.TensorTrain([np.array([1, 1e-3]).reshape(1, 2, 1)] * 8)
    assert (1 / decay)[(1,) * 8] == pytest.approx(1e24)
