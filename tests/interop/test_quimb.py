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


@pytest.mark.parametrize("sites", [1, 2, 4])
def test_like_gives_index_names_and_tags(qtn, sites):
    names = {"site_ind_id": "b{}", "site_tag_id": "S{}"}
    psi = qtn.MPS_rand_state(sites, 3, dtype="complex128", tags="KET", seed=0, **names)
    psi[0].add_tag("EDGE")
    back = rsi.interop.to_quimb(2 * rsi.as_train(psi), like=psi)
    assert psi.H @ back == pytest.approx(2 * (psi.H @ psi))
    assert [back[site].tags for site in range(sites)] == [psi[site].tags for site in range(sites)]
    assert (type(back), back.L, back.cyclic, back.site_ind_id) == (type(psi), sites, False, "b{}")
    back[0].add_tag("MINE")
    assert "MINE" not in psi[0].tags


def test_the_way_back_has_the_same_observables(qtn, state):
    state.site_ind_id = "b{}"
    state.exponent = 0.5
    back, energy = rsi.interop.to_quimb(rsi.as_train(state), like=state), qtn.MPO_ham_heis(5, bz=0.4, S=1)
    assert state.H @ energy.apply(back) == pytest.approx(state.H @ energy.apply(state))
    assert_same(back.to_dense(), state.to_dense())
    assert back.normalize() == pytest.approx(10)


def test_wrong_like(state):
    with pytest.raises(TypeError, match="like must be a quimb"):
        rsi.interop.to_quimb(state, like=rsi.as_train(state))
    with pytest.raises(ValueError, match=r"like has sites of sizes \(3, 3, 3, 3, 3\)"):
        rsi.interop.to_quimb(random_cores(), like=state)


def contracted(state):
    """By symmray, with the site indices apart: quimb's `to_dense` would fuse and sort them."""
    return state.contract(all, output_inds=state.site_inds).data.to_dense()


@pytest.mark.parametrize(
    ("symmetry", "options"),
    [("U1", {}), ("Z2", {"phys_dim": 4}), ("Z2", {"flat": True}), ("U1", {"layout": "packed"})],
)
def test_symmray(symmetry, options):
    import symmray

    state = symmray.MPS_abelian_rand(symmetry, 6, 6, seed=0, **options)
    assert_same(rsi.as_train(state).to_dense(), contracted(state))
    assert rsi.as_train(state).norm() == pytest.approx(state.norm())


def test_symmray_bonds_join_by_charge(qtn):
    import symmray

    def tensor(charges, dual, blocks, names):
        indices = [
            symmray.BlockIndex(dict.fromkeys(each, 1), dual=dual and axis == 0)
            for axis, each in enumerate(charges)
        ]
        arrays = {sector: np.full((1, 1), value) for sector, value in blocks.items()}
        return symmray.U1Array(indices, charge=sum(next(iter(blocks))) * (not dual), blocks=arrays), names

    # Both sides of the bond have three charges, but not the same three.
    first = tensor([(0, 1, 2), (0, 1, 2)], False, {(0, 2): 2.0, (1, 1): 3.0, (2, 0): 5.0}, ("k0", "bond"))
    second = tensor([(-1, 0, 1), (0, 1, 2)], True, {(0, 0): 7.0, (1, 1): 11.0}, ("bond", "k1"))
    state = qtn.TensorNetwork([qtn.Tensor(*first, "I0"), qtn.Tensor(*second, "I1")])
    state.view_as_(qtn.MatrixProductState, L=2, cyclic=False, site_ind_id="k{}", site_tag_id="I{}")
    assert rsi.as_train(state).to_dense().tolist() == [[0, 0, 0], [0, 33, 0], [35, 0, 0]]
    assert state.norm() == pytest.approx(np.hypot(33, 35))


def test_symmray_refusals():
    import symmray

    with pytest.raises(ValueError, match=r"fermionic.*from_dense"):
        rsi.as_train(symmray.MPS_fermionic_rand("Z2", 4, 4, seed=0))
    state = symmray.MPS_abelian_rand("U1", 4, 4, seed=0)
    with pytest.raises(TypeError, match="block-sparse; pass the whole quimb state"):
        rsi.TensorTrain(state.arrays)
    with pytest.raises(TypeError, match="block-sparse; pass the whole quimb state"):
        rsi.as_train(state.arrays)
    array = state[0].data
    bond, site = array.indices
    blocks = {sector: block for sector, block in array.blocks.items() if sector[1] == 1}
    state[0].modify(data=array.copy_with(indices=(bond, site.drop_charges({0})), blocks=blocks))
    with pytest.raises(ValueError, match=r"site 0: it has only the charges \[1\].*index_maps"):
        rsi.as_train(state)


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
