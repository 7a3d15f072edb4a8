"""A user's function may return its numbers in any layout."""

import numpy as np
import pytest

import rsi
from tests.trains import dense, relative_error


def column_of_a_table(values):
    table = np.zeros(values.shape, [("flag", "u1"), ("value", values.dtype)])
    table["value"] = values
    return table["value"]


LAYOUTS = {
    "swapped": lambda values: values.astype(values.dtype.newbyteorder()),
    "swapped complex": lambda values: values.astype(np.dtype(complex).newbyteorder()),
    "unaligned": column_of_a_table,
    "read-only": lambda values: np.broadcast_to(values, values.shape),
    "reversed": lambda values: np.flip(np.flip(values).copy()),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(layout):
    x = np.arange(256) / 256
    line = rsi.qtt.from_array(x)
    for result in (
        rsi.elementwise(lambda v: layout(np.exp(v)), line, rng=0),
        rsi.elementwise(lambda v: layout(np.exp(v)), line, refine=False, max_rank=4, rng=0),
        rsi.qtt.from_function(lambda v: layout(np.exp(v)), bits=8, rng=0),
        rsi.cross(lambda index: layout(np.exp(index @ 0.5 ** np.arange(1, 9))), line.shape, rng=0),
    ):
        assert result.dtype.isnative
        assert relative_error(dense(result).ravel(), np.exp(x)) < 1e-10
