"""The multiple of a result that fits a sample best."""

import numpy as np
import pytest

from rsi._error.estimate import SampledError
from rsi._error.values import SampleSet, Values


@pytest.mark.parametrize(("size", "error"), [(1e-100, 0), (1e-153, 0), (1e-158, 1), (1e-320, 1), (0, 1)])
def test_entries_whose_squares_underflow_count_as_zero(size, error):
    exact, other = Values.of(np.array([1j, 2])), Values.of(size * np.array([1, -2j]))
    sample = SampledError(SampleSet(np.zeros((2, 1), int)), exact, other, -np.inf)
    assert sample.error_of(other, sample.best_scale(other)) == pytest.approx(error)
