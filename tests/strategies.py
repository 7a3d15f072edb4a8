"""Hypothesis strategies."""

import numpy as np
from hypothesis import strategies as st

from rsi import TensorTrain
from tests.trains import TYPES

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, lambda core: np.repeat(core, 2, axis=1)[:, ::-2]]


@st.composite
def train_lists(draw, count, types=TYPES):
    """Read-only trains of one shape, with any ranks, types and memory order."""
    shape = draw(st.lists(st.integers(1, 4), min_size=1, max_size=6))
    trains = []
    for _ in range(draw(count) if isinstance(count, st.SearchStrategy) else count):
        ranks = [draw(st.integers(1, 4)) for _ in shape[1:]]
        train = TensorTrain.random(
            shape, ranks, dtype=draw(st.sampled_from(types)), rng=draw(st.integers(0, 999))
        )
        trains.append(TensorTrain(map(draw(st.sampled_from(LAYOUTS)), train.cores)))
        for core in trains[-1].cores:
            core.flags.writeable = False
    return trains


@st.composite
def matrices(draw, types=TYPES, largest=40):
    """Matrices whose singular values fall at any rate, some to zero."""
    height, width = draw(st.integers(1, largest)), draw(st.integers(1, largest))
    rank, rng = draw(st.integers(1, min(height, width))), np.random.default_rng(draw(st.integers(0, 999)))
    dtype = np.dtype(draw(st.sampled_from(types)))
    left, right = (
        np.linalg.qr(rng.standard_normal((size, rank, 2)) @ [1, 1j if dtype.kind == "c" else 0])[0]
        for size in (height, width)
    )
    return ((left * np.logspace(0, -draw(st.integers(0, 12)), rank)) @ right.T).astype(dtype)
