"""The published Hypothesis strategies give what they say."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import find, given
from hypothesis import strategies as st

import rsi
from rsi.testing import strategies
from rsi.testing._cores import GAUGES
from tests.trains import dense, relative_error


@given(st.data(), strategies.shapes(min_sites=2, min_size=2), strategies.dtypes())
def test_values_are_kept_to(data, shape, dtype):
    ranks = data.draw(strategies.ranks(shape, max_rank=7))
    train = data.draw(strategies.trains(shape=shape, rank=ranks, dtype=dtype))
    assert (train.shape, train.ranks, train.dtype) == (shape, ranks, dtype)
    assert not any(core.flags.writeable for core in train.cores)


@given(strategies.train_lists(st.integers(1, 3)))
def test_lists_share_a_shape_and_their_product_fits_a_float(trains):
    assert len({train.shape for train in trains}) == 1
    assert np.isfinite(np.prod([dense(train) for train in trains], axis=0)).all()


@given(strategies.trains(dtype=complex, gauge="plain", sparsity=0.5), strategies.gauges())
def test_a_gauge_keeps_the_tensor(train, gauge):
    gauged = rsi.TensorTrain(GAUGES[gauge](list(train.cores), np.random.default_rng(0)))
    assert gauged.ranks == train.ranks
    assert relative_error(dense(gauged), dense(train)) < 1e-11


@given(st.data(), st.sampled_from(["left", "right"]))
def test_orthogonal_gauges(data, gauge):
    cores = data.draw(strategies.trains(shape=(2, 3, 3, 2), rank=3, dtype=float, gauge=gauge, scale=1)).cores
    for core in cores[:-1] if gauge == "left" else [core.T for core in cores[1:]]:
        assert np.allclose(np.tensordot(core, core, [(0, 1), (0, 1)]), np.eye(core.shape[2]))


@given(st.data(), strategies.sparsities())
def test_only_full_sparsity_gives_zero(data, sparsity):
    train = data.draw(strategies.trains(shape=(9,) * 3, rank=9, gauge="plain", sparsity=sparsity))
    assert dense(train).any() == (sparsity < 1)
    assert np.mean(train.cores[1] == 0) == pytest.approx(sparsity, abs=0.1)


def test_hard_trains_are_found_and_shrunk():
    train = find(strategies.trains(), lambda train: np.abs(dense(train)).max() > 1e30)
    assert (train.shape, train.dtype) == ((1,), np.float64)


@pytest.mark.parametrize("keywords", [{"gauge": "upper"}, {"sparsity": 2}, {"shape": ()}], ids=str)
def test_bad_values(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        find(strategies.trains(**keywords), bool)


def test_hypothesis_is_optional():
    code = (
        "import sys; sys.modules['hypothesis'] = None; import rsi; print('imported'); rsi.testing.strategies"
    )
    folder = Path(rsi.__file__).parents[1]
    result = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert result.stdout == "imported\n"
    assert "'testing' extra" in result.stderr
