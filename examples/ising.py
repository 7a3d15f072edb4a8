"""Magic and coherence of the ground state of H = -Σ ZZ - h Σ X, across its transition at h = 1.

The stabilizer Rényi entropy is -log₂ Σ ⟨P⟩⁴ / 2ⁿ over all 4ⁿ Pauli strings P, which takes one product.
The coherence in the Z basis is -Σ ψ² log₂ ψ², which takes one map. Samples of ψ² check it at any size.
"""

import numpy as np
from _common import panels, parser, show
from scipy.linalg import eigh, expm, hadamard
from scipy.special import xlogy

import rsi

options = parser(__doc__, "ising.png")
options.add_argument("--sites", type=int, default=50, help="length of the chain")
options.add_argument("--dense-sites", type=int, default=8, help="the same for the check against arrays")
options.add_argument("--fields", type=float, nargs="+", default=[0.3, 0.6, 0.8, 0.9, 1, 1.1, 1.3, 1.6, 2])
arguments = options.parse_args()
ONE, X, Z = np.eye(2), np.eye(2)[::-1], np.diag([1.0, -1.0])
PAULIS = np.array([ONE, X, X @ Z, Z]) / np.sqrt(2)  # XZ is Y but for a phase, and is real


def ground_state(sites, h):
    """Return the even ground state, by split steps in imaginary time that get shorter."""
    psi = rsi.TensorTrain.full((2,) * sites, 1.0)
    for dt in [0.2] * 100 + [0.05] * 60 + [0.02] * 40:
        half, bond = expm(dt * h * X / 2), np.exp(dt * (ONE - X))
        core = np.einsum("os,ls,sr,si->loir", half, bond, ONE, half)  # a bond holds the spin on its left
        first = np.einsum("os,sr,si->oir", half, ONE, half)[None]
        step = [first, *[core] * (sites - 2), core.sum(axis=3, keepdims=True)]
        psi = rsi.apply(step, psi, rtol=1e-5).normalized()
    return psi


def measures(psi):
    """Return the stabilizer Rényi entropy and the coherence, in bits per site."""
    cores = (np.einsum("pst,asb,ctd->acpbd", PAULIS, core, core) for core in psi.cores)
    paulis = rsi.TensorTrain([core.reshape(len(core) ** 2, 4, -1) for core in cores]).round(rtol=1e-4)
    magic = -2 * rsi.hadamard(paulis, paulis, rtol=1e-2, rng=0).log_norm() - psi.ndim * np.log(2)
    coherence = -psi.inner(rsi.elementwise(lambda v: xlogy(v, v * v), psi, rtol=1e-4, rng=0))
    return np.array([magic, coherence]) / (psi.ndim * np.log(2))


def dense_measures(sites, h):
    states = np.arange(2**sites)
    spins, flips = 1 - 2 * (states[:, None] >> np.arange(sites) & 1), states[:, None] ^ states
    matrix = -np.diag(np.sum(spins[:, 1:] * spins[:, :-1], axis=1)) - h * (np.bitwise_count(flips) == 1)
    psi = eigh(matrix - (flips == states[-1]))[1][:, 0]  # the last term favours the even state
    paulis = (psi * psi[flips]) @ hadamard(2**sites)
    return np.array([sites - np.log2(np.sum(paulis**4)), -np.sum(psi**2 * np.log2(psi**2))]) / sites


rows = []
show("h", "rank", "magic", "coherence", "by samples", "error")
for h in arguments.fields:
    psi = ground_state(arguments.sites, h)
    sampled = -np.log2(psi.evaluate(psi.sample(10_000, rng=0)) ** 2).mean() / arguments.sites
    error = measures(ground_state(arguments.dense_sites, h)) - dense_measures(arguments.dense_sites, h)
    rows.append([*measures(psi), sampled])
    show(f"{h:g}", max(psi.ranks), *(f"{value:.4f}" for value in rows[-1]), abs(error).max())

figure, both = panels(2)
for column, (axes, name) in enumerate(zip(both, ["stabilizer Rényi entropy", "coherence"], strict=True)):
    axes.plot(arguments.fields, np.array(rows)[:, column], marker="o")
    axes.set(xlabel="h", ylabel="bits per site", title=name)
figure.savefig(arguments.plot)
