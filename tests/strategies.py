"""The published strategies, held to trains on which plain tolerances suffice."""

from hypothesis import strategies as st

from rsi.testing import strategies
from tests.trains import TYPES


def train_lists(count, types=TYPES):
    """Dense trains with entries near 1. tests/properties has the hard ones."""
    return strategies.train_lists(count, dtype=st.sampled_from(types), gauge="plain", scale=1.0, sparsity=0.0)
