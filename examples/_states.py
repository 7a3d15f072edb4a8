"""Ground states of the spin-1 Heisenberg chain, from DMRG or from the files of the paper's authors."""

from pathlib import Path

import numpy as np

import rsi


def add_state_options(options, sites, chi):
    options.add_argument("--sites", type=int, default=sites, help="length of the chain")
    options.add_argument("--chi", type=int, default=chi, help="rank of the state")
    source = options.add_mutually_exclusive_group()
    source.add_argument("--dmrg", choices=["tenpy", "quimb"], default="tenpy", help="who finds the state")
    source.add_argument("--folder", type=Path, help="read psi_maxdim{chi}_n{sites}.h5 from here instead")


def ground_state(arguments):
    """Return the state, and its ⟨Σ SzSz⟩ as its source works it out. Sz is 0 at a site's middle value."""
    if arguments.folder:
        return from_file(arguments.folder / f"psi_maxdim{arguments.chi}_n{arguments.sites}.h5")
    return {"tenpy": from_tenpy, "quimb": from_quimb}[arguments.dmrg](arguments.sites, arguments.chi)


def from_file(path):
    import h5py

    with h5py.File(path) as file:
        return rsi.load(path), float(file["energy_diag"][()])


def from_tenpy(sites, chi):
    from tenpy import MPS, SpinChain, TwoSiteDMRGEngine

    model = SpinChain({"L": sites, "S": 1, "Jx": 1, "Jy": 1, "Jz": 1, "bc_MPS": "finite", "conserve": None})
    start = np.random.default_rng(0).standard_normal((sites, 1, 3))
    psi = MPS.from_lat_product_state(model.lat, start / np.linalg.norm(start, axis=2, keepdims=True))
    # A low rank is the point here, so a large truncation is no error.
    options = {"trunc_params": {"chi_max": chi}, "max_sweeps": 10, "max_trunc_err": 1.0}
    TwoSiteDMRGEngine(psi, model, options).run()
    bonds = [psi.expectation_value_term([("Sz", site), ("Sz", site + 1)]) for site in range(sites - 1)]
    return rsi.as_train(psi), float(np.sum(bonds))


def from_quimb(sites, chi):
    import quimb.tensor as qtn

    start = qtn.MPS_rand_state(sites, chi, phys_dim=3, seed=0)
    dmrg = qtn.DMRG2(qtn.MPO_ham_heis(sites, S=1), bond_dims=chi, p0=start)
    dmrg.solve(tol=1e-6, max_sweeps=10)
    psi = dmrg.state / dmrg.state.norm()
    return rsi.as_train(psi), float(np.real(psi.H @ qtn.MPO_ham_heis(sites, j=(0, 0, 1), S=1).apply(psi)))
