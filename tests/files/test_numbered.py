"""Cores as numbered arrays, in `.npz` and HDF5 files."""

import itertools

import h5py
import numpy as np
import pytest

import rsi
from rsi.files import load
from tests.files.test_npz import assert_cores
from tests.interop.reference import assert_same, dense, random_cores
from tests.trains import TYPES

ORDERS = list(itertools.permutations(range(3)))


@pytest.fixture(params=["npz", "hdf5"])
def stored(request, tmp_path):
    def write(arrays):
        path = tmp_path / "cores"
        with open(path, "wb") if request.param == "npz" else h5py.File(path, "w") as file:
            np.savez(file, **arrays) if request.param == "npz" else file.update(arrays)
        return path

    return write


def numbered(cores, name="core_{}", first=0):
    return {name.format(number): core for number, core in enumerate(cores, first)}


def in_order(cores, order, *, short):
    arrays = [core.transpose(order) for core in cores]
    if short:
        arrays[0], arrays[-1] = arrays[0].squeeze(order.index(0)), arrays[-1].squeeze(order.index(2))
    return arrays


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("shape", "rank"), [((2,) * 12, 2), ((3,), 1), ((2, 2), 2), ((2, 3, 4), 1)])
def test_savez(tmp_path, shape, rank, dtype, writer):
    cores = random_cores(shape, dtype, rank=rank)
    writer(tmp_path / "cores.npz", *cores)
    assert_cores(load(tmp_path / "cores.npz"), cores)


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("order", ORDERS)
def test_the_bonds_settle_the_order(stored, order, short):
    cores = rsi.TensorTrain.random((2,) * 6, 4, rng=0).cores
    assert_cores(load(stored(numbered(in_order(cores, order, short=short)))), cores)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shape", [(3, 3), (3,) * 5])
def test_where_they_do_not_it_says_so(stored, shape, order):
    with pytest.raises(ValueError, match=r"do not settle the order.*\(left, site, right\) and as.*as_train"):
        load(stored(numbered(in_order(random_cores(shape), order, short=True))))


def test_no_order_gives_another_train(tmp_path):
    rng, path, read = np.random.default_rng(0), tmp_path / "cores.npz", 0
    for _ in range(150):
        sites = rng.integers(2, 5)
        cores = rsi.TensorTrain.random(
            rng.integers(1, 4, sites), rng.integers(1, 4, sites - 1), rng=rng
        ).cores
        np.savez(path, *in_order(cores, ORDERS[rng.integers(6)], short=rng.integers(2)))
        try:
            train = load(path)
        except ValueError as error:
            assert "do not settle" in str(error)  # noqa: PT017
        else:
            assert_cores(train, cores)
            read += 1
    assert read


@pytest.mark.parametrize(("name", "first"), [("{}", 0), ("tensor_{}", 1), ("A{:02}", 0), ("site[{}]", 1)])
def test_names_and_other_entries(stored, name, first):
    cores = random_cores((2,) * 12)
    others = numbered([core.shape for core in cores], "shape_{}") | {"energy": -1.0, "run_1": 3.5}
    assert_cores(load(stored(numbered(cores, name, first) | others)), cores)


def test_integers_and_byte_orders(stored):
    cores = [np.round(5 * core) for core in random_cores()]
    assert_cores(load(stored(numbered(map(np.ndarray.astype, cores, ["i2", ">f8", "f4", ">i4"])))), cores)


def test_group_picks_a_series(stored):
    u, v = random_cores(seed=1), random_cores(seed=2)
    path = stored(numbered(u, "u_{}") | numbered(v, "run/2/core{}"))
    for group, cores in [("u", u), ("u_", u), ("run/2/core", v), ("/run/2", v)]:
        assert_cores(load(path, group=group), cores)
    for group in None, "w":
        with pytest.raises(ValueError, match="choose with group= from 'u', 'run/2/core'"):
            load(path, group=group)


def test_singular_values_are_not_passed_over(stored):
    with pytest.raises(ValueError, match="several series"):
        load(stored(numbered(random_cores(), "Gamma_{}") | numbered([np.ones(3)] * 3, "lambda_{}")))


@pytest.mark.parametrize(("lost", "message"), [(0, "no order"), (2, "number 2 belongs"), (3, "no order")])
def test_a_missing_core(stored, lost, message):
    arrays = numbered(random_cores())
    del arrays[f"core_{lost}"]
    with pytest.raises(ValueError, match=message):
        load(stored(arrays))


def test_a_dense_array_and_pickled_cores(tmp_path):
    path = tmp_path / "cores.npz"
    for array, message in (np.ones((2, 3, 4)), "from_dense"), (np.array([None, 1]), "pickled"):
        np.savez(path, array)
        with pytest.raises(ValueError, match=message):
            load(path)


def test_the_limit(stored):
    path, size = stored(numbered(random_cores())), sum(core.nbytes for core in random_cores())
    assert_same(load(path, max_bytes=size).to_dense(), dense(random_cores()))
    with rsi.limits(max_bytes=size - 1), pytest.raises(ValueError, match=rf"needs {size} .*rsi\.limits"):
        load(path)


@pytest.mark.parametrize("name", ["10_n20", "20_n20", "30_n20", "20_n50", "40_n50"])
def test_the_papers_states_have_their_stored_energy(data, name):
    path, spin = data / f"psi_maxdim{name}.h5", np.array([1.0, 0, -1])[:, None]
    psi, energy = load(path), 0
    for bond in range(len(psi.shape) - 1):
        cores = [core * spin if site - bond in (0, 1) else core for site, core in enumerate(psi.cores)]
        energy += psi.inner(rsi.TensorTrain(cores))
    with h5py.File(path) as file:
        assert energy == pytest.approx(file["energy_diag"][()], rel=1e-10)


def test_fields_of_simulations(data):
    for name, group, stem in ("vortices", None, "core"), ("turbulence", "wx", "wx"):
        with np.load(data / f"{name}.npz") as file:
            cores = [file[key] for key in sorted(file) if key.startswith(stem)]
        assert_cores(load(data / f"{name}.npz", group=group), cores)


@pytest.mark.parametrize("sites", [[0], [1], [3], [2, 3], [0, 1, 2, 3]])
@pytest.mark.parametrize("kind", ["soft", "external", "dangling", "empty", "group"])
def test_a_core_that_is_not_a_dataset_is_not_passed_over(tmp_path, kind, sites):
    """At rank 1, any part of the cores joins into a train."""
    cores = random_cores(rank=1)
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(tmp_path / "cores.h5", "w") as file:
        other["kept"] = file["kept"] = cores[3]
        for site, core in enumerate(cores):
            stand_in = {
                "soft": h5py.SoftLink("/kept"),
                "external": h5py.ExternalLink("other.h5", "/kept"),
                "dangling": h5py.SoftLink("/nowhere"),
                "empty": h5py.Empty(float),
                "group": file.require_group("folder"),
            }[kind]
            file[f"core_{site}"] = stand_in if site in sites else core
    message = (
        "no numbered datasets"
        if kind == "group" and len(sites) == 4
        else f"link.*core_0|core_{sites[0]} is a link"
    )
    with pytest.raises(ValueError, match=message):
        load(tmp_path / "cores.h5")


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_core_with_unwritten_chunks(tmp_path, compression):
    path, cores = tmp_path / "cores.h5", random_cores()
    with h5py.File(path, "w") as file:
        file.update(numbered(cores[:3]), latest_1=h5py.SoftLink("/core_0"))
        file.create_dataset("core_3", (3, 2, 1), float, chunks=(2, 1, 1), compression=compression)[:2] = (
            cores[3][:2]
        )
    with pytest.raises(ValueError, match="2 chunks of /core_3 were never written"):
        load(path)
    with h5py.File(path, "r+") as file:
        file["core_3"][2:] = cores[3][2:]
    assert_cores(load(path), cores)
