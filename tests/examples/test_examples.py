"""Run each example small, as a script, and check the figures that it prints."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from rsi import TensorTrain
from tests.trains import dense, heisenberg, kronecker, svd_rounded, train_error

EXAMPLES = Path(__file__).parents[2] / "examples"


def columns(output):
    """The printed tables, joined into one, by the headings of the first."""
    headings, *rows = (
        re.split(r"\s{2,}", line.strip()) for line in output.splitlines() if line.startswith(" ")
    )
    cells = zip(*(row for row in rows if row != headings), strict=True)
    return {
        heading: np.array(texts, float if all(text[0].isdigit() for text in texts) else str)
        for heading, texts in zip(headings, cells, strict=True)
    }


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)

    def run_script(command, *more, apart=False):
        name, *options = command.split()
        plot = tmp_path / "plot.png"
        argv = [str(EXAMPLES / f"{name}.py"), *options, *map(str, more), "--plot", str(plot)]
        if apart:
            finished = subprocess.run([sys.executable, *argv], capture_output=True, text=True, timeout=900)
            assert finished.returncode == 0, finished.stderr
            output = finished.stdout
        else:
            monkeypatch.setattr(sys, "argv", argv)
            runpy.run_path(argv[0], run_name="__main__")
            output = capsys.readouterr().out
        assert plot.read_bytes().startswith(b"\x89PNG")
        return columns(output) | {
            name: float(value) for name, value in re.findall(r"(?m)^(\w.*): ([\d.]+)$", output)
        }

    return run_script


@pytest.fixture
def folder(tmp_path):
    """A random state of 6 sites and rank 4, stored as the paper's authors store theirs."""
    psi = TensorTrain.random((3,) * 6, 4, rng=0)
    psi = psi / psi.norm()
    spins = 1 - np.indices(psi.shape)
    with h5py.File(tmp_path / "psi_maxdim4_n6.h5", "w") as file:
        for site, core in enumerate(psi.cores):
            file[f"tensor_{site + 1}"] = core.squeeze().T
        file["energy_diag"] = np.sum(dense(psi) ** 2 * spins[:-1] * spins[1:])
    return tmp_path


def assert_as_good_as_an_svd(table, rows=slice(None)):
    for name in "refined", "default":
        assert np.all(table[name][rows] <= 1.3 * table["direct"][rows])


def assert_exact_only_at_the_last_rank(table, methods):
    for name in methods:
        assert table[name][-1] <= 1e-12 < 1e-6 <= table[name][0]


def test_heisenberg(run, folder):
    table = run("heisenberg --sites 6 --chi 4 --ranks 5 10 --seeds 1 --folder", folder)
    assert_exact_only_at_the_last_rank(table, ["single pass", "refined", "default", "TCI", "direct"])
    assert_as_good_as_an_svd(table, 0)
    assert table["single pass"][0] > table["direct"][0]


def test_deviation(run, folder):
    table = run("deviation --sites 6 --chi 4 --ranks 5 10 --seeds 1 --folder", folder)
    assert_exact_only_at_the_last_rank(table, ["single pass", "refined", "default", "direct"])


@pytest.mark.heavy
@pytest.mark.parametrize("library", ["tenpy", "quimb"])
def test_deviation_of_a_state_from_dmrg(run, library):
    table = run("deviation --sites 6 --chi 6 --ranks 4 21 --seeds 1 --dmrg", library, apart=True)
    assert_exact_only_at_the_last_rank(table, ["single pass", "refined", "default", "direct"])


def test_heisenberg_on_the_authors_state(run, data):
    table = run("heisenberg --chi 10 --ranks 20 --seeds 1 --folder", data)
    exact = kronecker(heisenberg(10, 20), heisenberg(10, 20))
    assert table["direct"] == pytest.approx([train_error(svd_rounded(exact, max_rank=20), exact)], rel=0.05)
    assert_as_good_as_an_svd(table)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("pair", "rank", "direct"),
    [("gaussians", 8, 8.4e-11), ("spike", 8, 4.8e-10), ("oscillatory", 15, 3.1e-8)],
)
def test_function_pairs_give_the_papers_direct_errors(run, pair, rank, direct):
    table = run(f"function_pairs --bits 18 --pairs {pair} --ranks {rank} --seeds 1")
    assert table["direct"] == pytest.approx([direct], rel=0.1)
    assert_as_good_as_an_svd(table)
    assert list(table["default route"]) == ["refined"]


def test_many_factors(run):
    table = run("many_factors --bits 10 --chi 10")
    skipped = table["error"] == "skipped"
    assert list(zip(table["product"][skipped], table["method"][skipped], strict=True)) == [
        ("f₁²f₂²", "direct")
    ]
    assert len(skipped) == 15
    assert table["error"][~skipped].astype(float).max() <= 1e-12


def test_active_matter(run, tmp_path):
    x, y = np.indices((32, 32)) / 32
    with h5py.File(tmp_path / "field.hdf5", "w") as file:
        file["quantics_tensor"] = np.sin(9 * x * y).astype(np.float32).reshape((2,) * 10)
    table = run("active_matter --chi 8 --ranks 4 32 --seeds 1", tmp_path / "field.hdf5")
    assert_exact_only_at_the_last_rank(table, ["single pass", "refined", "default", "TCI", "direct"])
    assert_as_good_as_an_svd(table, 0)


def test_convolution(run):
    table = run("convolution --bits 12")
    assert len(table["rtol"]) == 4
    assert np.all(table["error"] <= table["rtol"])


def test_relu(run):
    table = run("relu --bits 14 --ranks 5 35 --seeds 1")
    assert_exact_only_at_the_last_rank(table, ["default"])
    assert table["single pass"][1] < table["single pass"][0] / 10


def test_gross_pitaevskii_follows_the_dense_solver_for_100_steps(run):
    table = run("gross_pitaevskii --bits 11 --steps 100 --rtol 1e-6")
    assert table["step"][-1] == 100
    assert table["error"].max() <= 100 * 1e-6  # rtol for each step


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ["vortices", "allen_cahn"])
def test_a_field_on_a_fine_grid_follows_the_dense_solver(run, name):
    table = run(f"{name} --bits 15 --dense-bits 8 --steps 12 --rtol 1e-4")
    assert table["step"][-1] == 12
    assert np.all(table["error"] <= 1e-4 * table["step"])  # rtol for each step


@pytest.mark.heavy
def test_landau_damping_has_the_rate_of_linear_theory(run):
    table = run("landau --bits 7 --steps 200 --rtol 1e-4")
    assert table["damping rate"] == pytest.approx(0.1533, rel=0.01)
    assert np.all(table["error"] <= 1e-4 * table["step"])  # rtol for each step


@pytest.mark.usefixtures("both_poisson_routes")
def test_navier_stokes_follows_the_dense_solver(run):
    table = run("navier_stokes --bits 8 --steps 12")
    assert table["step"][-1] == 12
    assert np.all(table["error"] <= 1e-5 * table["step"])  # rtol for each step


def test_shallow_water_follows_the_dense_solver(run):
    table = run("shallow_water --bits 7 --steps 12")
    assert table["step"][-1] == 12
    assert np.all(table["error"] <= 1e-6 * table["step"])  # rtol for each step


def test_implicit_diffusion_follows_the_dense_solver(run):
    table = run("nonlinear_diffusion --bits 6 --steps 4 --rtol 1e-5")
    assert table["step"][-1] == 4
    assert np.all(table["error"] <= 1e-5 * table["step"])  # rtol for each step


@pytest.mark.heavy
def test_dask_gives_the_serial_results(run):
    table = run("dask_scan --bits 16 --tasks 5", apart=True)
    assert list(table["same cores"]) == ["True"] * 5
    x = np.arange(2**16) / 2**16
    windows = np.exp(-((x - table["centre"][:, None]) ** 2) / (2 * 0.02**2))
    assert table["power"] == pytest.approx(
        np.mean(windows * (np.sin(900 * x) * np.cos(9 * x**2)) ** 2, 1), abs=1e-6
    )
