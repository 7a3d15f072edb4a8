"""`check_pivot_selector` holds a selector to every tolerance."""

import pytest

from rsi.pivoting import QR
from rsi.testing import check_pivot_selector


class Clipped:
    def __init__(self, least=0.0, most=1.0):
        self.least, self.most = least, most

    def select(self, matrix, max_rank, rtol):
        return QR().select(matrix, max_rank, min(max(rtol, self.least), self.most))


@pytest.mark.parametrize("least", [1e-3, 1e-6, 1e-10])
def test_a_selector_that_ignores_small_tolerances_fails(least):
    with pytest.raises(AssertionError, match=r"graded float64 matrix.*its error is"):
        check_pivot_selector(Clipped(least=least))


def test_a_selector_that_ignores_large_tolerances_fails():
    with pytest.raises(AssertionError, match=r"graded float64 matrix.*rows for rank"):
        check_pivot_selector(Clipped(most=1e-7))


@pytest.mark.parametrize("selector", ["prrlu", "qr", "maxvol", "random-qr", Clipped()])
def test_a_selector_that_keeps_to_them_passes(selector):
    check_pivot_selector(selector)
