import numpy as np
import pytest

import rsi
from tests.interop.reference import assert_same, random_cores

pytestmark = pytest.mark.heavy


@pytest.fixture
def qtn():
    import quimb.tensor

    return quimb.tensor


@pytest.fixture
def state(qtn):
    """Bonds as large as sites, so that no shape gives a wrong axis away."""
    return qtn.MPS_rand_state(5, bond_dim=3, phys_dim=3, dtype="complex128", seed=0)


def check(state):
    assert_same(rsi.as_train(state).to_dense(), state.to_dense())


def test_axes_and_tensors_in_any_order(state):
    rng = np.random.default_rng(0)
    for tensor in state:
        tensor.transpose_(*map(str, rng.permutation(tensor.inds)))
    state.add_tensor(state.pop_tensor(next(iter(state.tensor_map))))
    check(state)


def test_own_index_names(state):
    state.site_ind_id = "spin{}"
    check(state)


def test_sites_go_by_index_and_not_by_tag(state):
    check(state.reindex({f"k{site}": f"k{4 - site}" for site in range(5)}))


@pytest.mark.parametrize("factor", [1e-30, 3.0, 1e30])
def test_exponent(state, factor):
    expected = factor * state.to_dense()
    state = (state * factor).equalize_norms(1.0)
    assert state.exponent != 0
    assert_same(rsi.as_train(state).to_dense(), expected, 1e-13)


@pytest.mark.parametrize("sign", [1, -1])
def test_exponent_beyond_one_float(state, sign):
    expected = state.to_dense() * 10 ** (sign / 2)
    state.exponent = sign * 1000.5
    train = rsi.as_train(state)
    assert_same((train / 10**1000 if sign > 0 else train * 10**1000).to_dense(), expected)


@pytest.mark.parametrize("exponent", [1e12, -np.inf, np.nan])
def test_exponent_beyond_all_cores(state, exponent):
    state.exponent = exponent
    with pytest.raises(ValueError, match="exponent"):
        rsi.as_train(state)


@pytest.mark.parametrize("sites", [1, 2, 4])
def test_cyclic_only_in_name(qtn, sites):
    state = qtn.MatrixProductState(random_cores((3,) * sites), shape="lpr")
    assert state.cyclic
    check(state)


def test_missing_bonds(qtn):
    check(qtn.MPS_computational_state("0+1-").squeeze())


def test_double_bonds(qtn):
    ring = qtn.MatrixProductState(random_cores((3, 3), outer=3), shape="lpr")
    ring[1].transpose_(*sorted(ring[1].inds))
    ring[0].transpose_(*sorted(ring[0].inds, reverse=True))
    check(ring)


def test_the_way_back_is_open(qtn):
    state = rsi.interop.to_quimb(random_cores())
    assert isinstance(state, qtn.MatrixProductState)
    assert not state.cyclic


def test_refusals(qtn, state):
    batch = state.copy()
    batch[2].new_ind("batch", size=2)
    for value, message in [
        (qtn.MPS_rand_state(4, 3, cyclic=True), "periodic"),
        (qtn.MPO_rand(4, 3), "operator"),
        (batch, "site 2: .* batches"),
        (state.gate(np.eye(3), 1, contract=False), "6 tensors for 5 site indices"),
        (state.gate(np.eye(9), (1, 2), contract=True), "4 tensors for 5 site indices"),
    ]:
        with pytest.raises(ValueError, match=message):
            rsi.as_train(value)
    with pytest.raises(TypeError, match=r"got quimb\.TensorNetwork"):
        rsi.as_train(qtn.TensorNetwork(state.tensors))
