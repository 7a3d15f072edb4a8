import numpy as np
import pytest

import rsi
from tests.interop.reference import assert_same, dense, random_cores
from tests.interop.test_round_trips import tenpy_dense

pytestmark = pytest.mark.heavy


@pytest.fixture
def tenpy():
    import tenpy

    return tenpy


def entangled(tenpy, site, labels):
    psi = tenpy.MPS.from_product_state([site] * len(labels), labels, unit_cell_width=len(labels))
    tenpy.RandomUnitaryEvolution(psi, {"N_steps": 3, "trunc_params": {"chi_max": 100}}).run()
    psi.norm = 2.5
    return psi


@pytest.fixture
def psi(tenpy):
    """Its sites permute their states by a permutation that is not its own inverse."""
    site = tenpy.BosonSite(Nmax=4, conserve="parity")
    assert list(site.perm) != list(np.argsort(site.perm))
    return entangled(tenpy, site, ["1", "2", "0", "3"])


@pytest.mark.parametrize("form", ["A", "B", "C", "G", "Th", ["A", "Th", "B", "B"], ["B", "G", "A", "C"]])
def test_every_form_with_permutation_and_norm(psi, form):
    expected = tenpy_dense(psi)
    psi.convert_form(form)
    assert_same(rsi.as_train(psi).to_dense(), expected, 1e-12)


def test_no_canonical_form(psi):
    expected = 3 * tenpy_dense(psi)
    psi.set_B(1, 3 * psi.get_B(1), form=None)
    assert_same(rsi.as_train(psi).to_dense(), expected)


@pytest.mark.parametrize("conserve", ["Sz", "parity", None])
def test_states_are_counted_alike_whatever_is_conserved(tenpy, conserve):
    sites = [tenpy.SpinHalfSite(conserve)] * 3
    psi = tenpy.MPS.from_product_state(sites, ["up", "down", "up"], unit_cell_width=3)
    assert rsi.as_train(psi).evaluate([0, 1, 0]) == 1


def test_the_way_back_keeps_the_meaning_of_the_sites(psi):
    back = rsi.interop.to_tenpy(psi, psi.sites)
    back.test_sanity()
    assert np.abs(back.norm_test()).max() < 1e-12
    assert back.norm == pytest.approx(2.5)
    assert_same(tenpy_dense(back), tenpy_dense(psi), 1e-12)
    assert_same(back.expectation_value("N"), psi.expectation_value("N"), 1e-12)
    assert_same(back.entanglement_entropy(), psi.entanglement_entropy(), 1e-12)
    assert psi.sites[0].leg.chinfo.qnumber == 1


MODELS = {
    "Ising": ("TFIChain", {"J": 0.3, "g": 1.0}, {"conserve": "parity"}, ["up", "up"]),
    "spin 1": ("SpinChain", {"S": 1, "Jy": 0.4, "hz": 0.7}, {"conserve": "parity"}, ["up", "0.0"]),
    "spin 1/2": ("SpinChain", {"hz": 0.7}, {"conserve": "Sz"}, ["up", "up", "up", "down"]),
    "bosons": ("BoseHubbardChain", {"n_max": 4, "U": 2.0, "mu": 0.3}, {"conserve": "parity"}, ["1", "2"]),
    "Hubbard": ("FermiHubbardChain", {"U": 3.0, "mu": 0.3}, {"cons_N": "N", "cons_Sz": "Sz"}, ["up", "full"]),
    "t-J": ("tJChain", {"J": 0.6}, {"cons_N": "N", "cons_Sz": "Sz"}, ["up", "down", "up", "empty"]),
    "ladder": (
        "SpinModel",
        {"lattice": "Ladder", "L": 2, "hz": 0.7},
        {"conserve": "Sz"},
        ["up"] * 3 + ["down"],
    ),
}


def models_and_state(tenpy, name):
    """A model with charges, the same without, and an entangled state of the first."""
    kind, options, charges, labels = MODELS[name]
    model, plain = (
        getattr(tenpy, kind)({"L": 4, "bc_MPS": "finite"} | options | conserved)
        for conserved in (charges, dict.fromkeys(charges))
    )
    width = model.lat.mps_unit_cell_width
    psi = tenpy.MPS.from_product_state(model.lat.mps_sites(), (labels * 2)[:4], unit_cell_width=width)
    tenpy.RandomUnitaryEvolution(psi, {"N_steps": 3, "trunc_params": {"chi_max": 100}}).run()
    return model, plain, psi


@pytest.mark.parametrize("name", MODELS)
def test_the_way_back_has_the_same_energy_in_the_model_without_charges(tenpy, name):
    model, plain, psi = models_and_state(tenpy, name)
    train, energy = rsi.as_train(psi), model.H_MPO.expectation_value(psi)
    back = rsi.interop.to_tenpy(train, like=psi)
    assert plain.H_MPO.expectation_value(back) == pytest.approx(energy, abs=1e-12)
    assert back.overlap(rsi.interop.to_tenpy(psi, plain.lat.mps_sites(), like=psi)) == pytest.approx(1)
    assert rsi.interop.to_tenpy(train, psi.sites).overlap(rsi.interop.to_tenpy(psi)) == pytest.approx(1)
    for site, expected in zip(back.sites, plain.lat.mps_sites(), strict=True):
        assert site.state_labels == expected.state_labels
        for operator in site.opnames & expected.opnames:
            assert site.get_op(operator) == expected.get_op(operator)


def test_fermions_keep_their_signs(tenpy):
    psi = models_and_state(tenpy, "Hubbard")[2]
    back = rsi.interop.to_tenpy(rsi.as_train(psi), like=psi)
    assert_same(back.correlation_function("Cdd", "Cd"), psi.correlation_function("Cdd", "Cd"), 1e-12)


def test_like_gives_a_ladder_its_unit_cell(tenpy):
    lattice = models_and_state(tenpy, "ladder")[1].lat
    psi = tenpy.MPS.from_lat_product_state(lattice, [["up", "down"]])
    assert psi.overlap(rsi.interop.to_tenpy(3 * rsi.hadamard(psi, psi), like=psi)) == pytest.approx(3)


def test_wrong_like(psi):
    with pytest.raises(TypeError, match="like must be a TeNPy MPS"):
        rsi.interop.to_tenpy(psi, like=psi.sites)
    with pytest.raises(ValueError, match="finite state of 3 sites"):
        rsi.interop.to_tenpy(random_cores((5,) * 3), like=psi)


def test_a_train_of_no_definite_charge_goes_back_whole(psi):
    cores = random_cores((5,) * 4)
    assert_same(tenpy_dense(rsi.interop.to_tenpy(cores, psi.sites)), dense(cores))


def test_badly_scaled_cores():
    cores = random_cores()
    scaled = [core * scale for core, scale in zip(cores, [1e-200, 1e-200, 1e200, 1e20], strict=True)]
    assert_same(tenpy_dense(rsi.interop.to_tenpy(scaled)), 1e-180 * dense(cores))


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_a_norm_beyond_one_float_is_refused(scale):
    with pytest.raises(OverflowError, match=r"psi\.norm cannot hold"):
        rsi.interop.to_tenpy([core * scale for core in random_cores()])


def test_wrong_sites(psi):
    with pytest.raises(ValueError, match=r"sizes \(5, 5, 5, 5\) but the train has shape \(2, 3, 4, 2\)"):
        rsi.interop.to_tenpy(random_cores(), psi.sites)
    with pytest.raises(TypeError, match="list of TeNPy sites"):
        rsi.interop.to_tenpy(psi, psi.sites[0])


def test_refusals(tenpy, psi):
    sites, grouped = psi.sites, psi.copy()
    grouped.group_sites(2)
    for value, message in [
        (tenpy.MPS.from_product_state(sites, [0] * 4, bc="infinite", unit_cell_width=4), "bc='infinite'"),
        (psi.extract_segment(1, 2), "bc='segment'"),
        (tenpy.PurificationMPS.from_infiniteT(sites, unit_cell_width=4), "purified"),
        (tenpy.TFIChain({"L": 4, "bc_MPS": "finite"}).H_MPO, "operator"),
        (grouped, "group_split"),
    ]:
        with pytest.raises(ValueError, match=message):
            rsi.as_train(value)
