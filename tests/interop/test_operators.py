"""Operators of other libraries, against those libraries' own matrices and expectation values."""

import numpy as np
import pytest

import rsi
from rsi.interop import as_operator
from tests.interop import test_round_trips
from tests.interop.reference import assert_same, matrix_of, normal, random_operator
from tests.interop.test_tenpy import entangled, tenpy  # noqa: F401


def heavy(test):
    for mark in test_round_trips.pytestmark:
        test = mark(test)
    return test


@pytest.fixture
def qtn():
    import quimb.tensor

    return quimb.tensor


@pytest.mark.parametrize(("value", "remedy"), [(1.0, r"TensorTrain\.full"), (np.sin, "from_function")])
def test_a_number_or_a_function_is_no_train(value, remedy):
    with pytest.raises(TypeError, match=remedy):
        rsi.solve(rsi.Operator.identity((2,)), value)


def test_a_list_of_cores_is_taken_as_it_is():
    cores = random_operator()
    assert all(found is given for found, given in zip(as_operator(iter(cores)), cores, strict=True))
    assert as_operator([[[[[1], [2]]]]])[0].dtype == float


@pytest.mark.parametrize(
    ("operator", "error", "message"),
    [
        ([], ValueError, "no cores"),
        (np.eye(2), TypeError, "list of cores"),
        (rsi.TensorTrain.full((2,), 1), TypeError, "got rsi.TensorTrain"),
        (rsi.qtt.Grid(2).laplacian, TypeError, r"got method.*grid\.operators"),
        ([np.ones((1, 2, 1))], ValueError, r"site 0 .* \(left, out, in, right\)"),
        ([np.ones((1, 2, 2, 3)), np.ones((2, 2, 2, 1))], ValueError, r"site 1 .* \(3, any, any, 1\)"),
        ([np.ones((3, 2, 2, 3))] * 3, ValueError, "periodic"),
        ([np.full((1, 2, 2, 1), np.nan)], ValueError, "NaN"),
    ],
)
def test_bad_lists(operator, error, message):
    with pytest.raises(error, match=message):
        as_operator(operator)


@heavy
@pytest.mark.parametrize("exponent", [0, -2.5, 40])
@pytest.mark.parametrize("sites", [1, 2, 5])
def test_quimb_with_all_axes_of_one_size(qtn, sites, exponent):
    rng = np.random.default_rng(0)
    arrays = [normal(rng, (3,) * (2 + (site > 0) + (site < sites - 1)), complex) for site in range(sites)]
    operator = qtn.MatrixProductOperator(arrays, upper_ind_id="up{}", lower_ind_id="down{}")
    for tensor in operator:
        tensor.transpose_(*rng.permutation(tensor.inds).tolist())
    operator.exponent = exponent
    assert_same(matrix_of(as_operator(operator)), operator.to_dense())
    state = qtn.MPS_rand_state(sites, 3, phys_dim=3, dtype=complex, seed=0)
    assert_same(rsi.apply(operator, state).to_dense(), operator.to_dense() @ state.to_dense(), 1e-10)


@heavy
def test_quimb_applies_the_lower_index_and_leaves_absent_sites_alone(qtn):
    gate = normal(np.random.default_rng(0), (4, 4), complex)
    operator = qtn.MatrixProductOperator.from_dense(gate, sites=[1, 3], L=5)
    operator.exponent = 1.0
    state = qtn.MPS_rand_state(5, 3, dtype=complex, seed=0)
    assert_same(rsi.apply(operator, state).to_dense(), state.gate(10 * gate, (1, 3)).to_dense(), 1e-10)
    assert operator.num_tensors == 2
    whole = qtn.MPO_rand(5, 2, dtype=complex, seed=1)
    assert_same(rsi.apply(whole, state).to_dense(), whole.apply(state).to_dense(), 1e-10)


@heavy
@pytest.mark.parametrize(
    ("sites", "length"), [((1, 3), None), ((1, 3), 5), ((0, 3), None), ((3, 4), None), ((0, 1), 5)]
)
def test_quimb_operator_on_some_sites_is_padded_from_the_train(qtn, sites, length):
    shape, rng = (2, 3, 2, 3, 2), np.random.default_rng(0)
    sizes = [shape[site] for site in sites]
    gate, train = normal(rng, sizes * 2, complex), rsi.TensorTrain.random(shape, 3, rng=0)
    operator = qtn.MatrixProductOperator.from_dense(gate, dims=sizes, sites=sites, L=length)
    expected = np.moveaxis(np.tensordot(gate, train.to_dense(), ((2, 3), sites)), (0, 1), sites)
    assert_same(rsi.apply(operator, train).to_dense(), expected, 1e-10)
    assert_same(matrix_of(as_operator(operator, shape=shape)) @ train.to_dense().ravel(), expected.ravel())


@heavy
@pytest.mark.parametrize(("sites", "length"), [((0, 1), None), ((0, 1), 3), ((1, 4), None)])
def test_quimb_operator_of_another_length_is_refused(qtn, sites, length):
    operator = qtn.MatrixProductOperator.from_dense(np.eye(4), sites=sites, L=length)
    with pytest.raises(ValueError, match=r"the train has 4.*L=4"):
        rsi.apply(operator, rsi.TensorTrain.random((2,) * 4, 2, rng=0))


@heavy
@pytest.mark.parametrize("sites", [1, 2, 4])
def test_to_quimb_keeps_out_and_in(qtn, sites):
    operator = rsi.Operator(random_operator((3,) * sites, (3,) * sites))
    assert_same(rsi.interop.to_quimb(operator).to_dense(), operator.to_dense())
    like = qtn.MPO_identity(4, upper_ind_id="up{}", lower_ind_id="down{}", site_tag_id="S{}")
    named = rsi.interop.to_quimb(operator, like=like)
    assert {"up0", "down0"} <= set(named["S0"].inds)
    assert_same(matrix_of(as_operator(named)), operator.to_dense())
    with pytest.raises(TypeError, match="like must be a MatrixProductOperator"):
        rsi.interop.to_quimb(operator, like=qtn.MPS_rand_state(4, 2))


@heavy
def test_quimbs_eigensolver_takes_an_operator(qtn):
    half = rsi.Operator(random_operator((2,) * 5, (2,) * 5))
    hamiltonian = half + half.T.conj()
    solver = qtn.DMRG2(rsi.interop.to_quimb(hamiltonian), p0=qtn.MPS_rand_state(5, 4, dtype=complex, seed=0))
    solver.solve(tol=1e-10)
    values, vectors = np.linalg.eigh(hamiltonian.to_dense())
    assert solver.energy == pytest.approx(values[0])
    # Its DMRG joins the ket to the upper index, and so finds the conjugate, also for its own operators.
    assert abs(np.vdot(vectors[:, 0], rsi.as_train(solver.state).conj().to_dense())) == pytest.approx(1)


@heavy
def test_torchtts_solver_takes_an_operator():
    import torch
    import torchtt

    shape = 2, 3, 4, 2
    skewed = rsi.Operator([core.real for core in random_operator(shape, shape)])
    operator = rsi.Operator.identity(shape) + skewed / (2 * np.linalg.norm(skewed.to_dense(), 2))
    b = rsi.TensorTrain.random(shape, 2, rng=0)
    torch.manual_seed(0)
    x = torchtt.solvers.amen_solve(*map(rsi.interop.to_torchtt, (operator, b)), eps=1e-10, use_cpp=False)
    assert_same(x.full().numpy().ravel(), np.linalg.solve(operator.to_dense(), b.to_dense().ravel()), 1e-8)
    wide = rsi.Operator(random_operator((2, 3), (4, 2)))
    assert_same(rsi.interop.to_torchtt(wide).full().reshape(6, 8), wide.to_dense())


@heavy
def test_a_permuted_circuits_state_is_refused_with_the_remedy(qtn):
    circuit = qtn.CircuitPermMPS(4)
    circuit.h(0), circuit.cx(0, 3), circuit.x(1)
    with pytest.raises(TypeError, match=r"not a MatrixProductState.*get_psi_unordered.*circuit\.qubits"):
        rsi.as_train(circuit.psi)
    entries = rsi.as_train(circuit.get_psi_unordered()).to_dense().transpose(np.argsort(circuit.qubits))
    assert_same(entries.ravel(), circuit.to_dense(optimize="greedy"))
    with pytest.raises(TypeError, match="which is not quimb's train, a MatrixProductState"):
        rsi.as_train(circuit)


@heavy
def test_quimb_refusals(qtn):
    with pytest.raises(ValueError, match="periodic"):
        as_operator(qtn.MPO_ham_heis(4, cyclic=True))
    with pytest.raises(TypeError, match=r"operator comes first.*quimb\.MatrixProductState"):
        as_operator(qtn.MPS_rand_state(4, 2))
    with pytest.raises(ValueError, match=r"first argument of rsi\.apply"):
        rsi.apply(qtn.MPS_rand_state(4, 2), qtn.MPO_ham_heis(4))


def expectation(operator, psi):
    train = rsi.as_train(psi).normalized()
    return train.inner(rsi.apply(operator, train))


@heavy
@pytest.mark.parametrize("conserve", ["parity", None])
def test_tenpy_ising_chain(tenpy, conserve):  # noqa: F811
    from tenpy.algorithms.exact_diag import get_numpy_Hamiltonian

    model = tenpy.TFIChain({"L": 4, "g": 0.7, "bc_MPS": "finite", "conserve": conserve})
    assert_same(matrix_of(as_operator(model.H_MPO)), get_numpy_Hamiltonian(model))
    psi = tenpy.MPS.from_product_state(model.lat.mps_sites(), ["up"] * 4, unit_cell_width=4)
    assert expectation(model.H_MPO, psi) == pytest.approx(-2.8)


@heavy
@pytest.mark.parametrize("plus_hc", [False, True])
@pytest.mark.parametrize("kind", ["spins", "fermions"])
def test_tenpy_complex_hopping(tenpy, kind, plus_hc):  # noqa: F811
    """Both sites sort their states by a permutation that is not its own inverse, or not the identity."""
    if kind == "spins":
        site, hop, labels = tenpy.SpinSite(1.5, "parity"), ("Sp", "Sm"), ["up", "down"] * 2
    else:
        site, hop, labels = (
            tenpy.SpinHalfFermionSite("N", "Sz"),
            ("Cdu", "Cu"),
            ["up", "down", "full", "empty"],
        )
    model = tenpy.CouplingModel(tenpy.Chain(4, site, bc_MPS="finite"), explicit_plus_hc=plus_hc)
    for distance, strength in (1, 1 + 2j), (2, -0.5j):
        model.add_coupling(strength, 0, hop[0], 0, hop[1], distance)
    operator, psi = model.calc_H_MPO(), entangled(tenpy, site, labels)
    psi.norm = 1.0
    assert operator.explicit_plus_hc == plus_hc
    assert expectation(operator, psi) == pytest.approx(operator.expectation_value(psi), rel=1e-9)


@heavy
def test_tenpy_outer_bonds_and_evolution_operators(tenpy):  # noqa: F811
    model = tenpy.XXZChain({"L": 4, "hz": 0.3, "bc_MPS": "finite"})
    psi = entangled(tenpy, model.lat.mps_sites()[0], ["up", "down"] * 2)
    psi.norm = 1.0
    grid = [["Id", "Sp", "Sz"], [None, None, "Sm"], [None, None, "Id"]]
    wide = tenpy.MPO.from_grids(psi.sites, [grid] * 4, "infinite", 0, -1, mps_unit_cell_width=4)
    wide.bc = "finite"
    assert wide.get_W(0).get_leg("wL").ind_len == 3
    for operator in wide, model.H_MPO.make_U_I(0.1j), model.H_MPO.make_U_II(0.1 - 0.2j):
        assert expectation(operator, psi) == pytest.approx(operator.expectation_value(psi), rel=1e-9)
    wide.IdL = [None] * 5
    with pytest.raises(ValueError, match="no IdL"):
        as_operator(wide)


@heavy
def test_tenpy_refusals(tenpy):  # noqa: F811
    with pytest.raises(ValueError, match="bc='infinite'"):
        as_operator(tenpy.TFIChain({"L": 2, "bc_MPS": "infinite"}).H_MPO)
    operator = tenpy.TFIChain({"L": 4, "bc_MPS": "finite"}).H_MPO
    operator.group_sites(2)
    with pytest.raises(ValueError, match="GroupedSite"):
        as_operator(operator)


@heavy
def test_torchtt():
    import torch
    import torchtt

    operator = torchtt.TT([torch.from_numpy(core) for core in random_operator()])
    train = torchtt.random(operator.N, 2, dtype=torch.complex128)
    assert_same(matrix_of([core.numpy() for core in as_operator(operator)]), operator.full())
    assert_same(rsi.apply(operator, train).to_dense(), (operator @ train).full(), 1e-10)
    with pytest.raises(TypeError, match="is a train"):
        rsi.apply(train, train)


@heavy
def test_tensorly_and_seemps():
    from seemps.operators import MPO
    from tensorly.tt_matrix import TTMatrix

    for operator in MPO(random_operator()), TTMatrix(random_operator()):
        assert_same(matrix_of(as_operator(operator)), operator.to_matrix())
    with pytest.raises(TypeError, match="join"):
        as_operator(MPO(random_operator()) + MPO(random_operator()))
