import subprocess
import sys

import h5py
import numpy as np
import pytest

from rsi.files import load
from tests.files.itensor import typed, write_state
from tests.interop.reference import assert_same, dense, random_cores
from tests.trains import TYPES

SITE = "psi/MPS[2]"  # its indices are the left bond, the right bond and the site


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.h5"


def written(path, cores=None, **options):
    """An open file with the state `psi`."""
    file = h5py.File(path, "w")
    write_state(file, "psi", cores or random_cores(), **options)
    return file


def refused(path, message, **options):
    with pytest.raises(ValueError, match=rf"state\.h5: .*{message}"):
        load(path, **options)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(("dtype", "pairs"), [*((dtype, False) for dtype in TYPES), (np.complex128, True)])
@pytest.mark.parametrize("shape", [(3,) * 7, (4,), (2, 1, 4)])
def test_values(path, shape, dtype, pairs, sparse):
    cores = random_cores(shape, dtype)
    for core in cores:
        core[1:, :1, :1] = 0
    written(path, cores, sparse=sparse, pairs=pairs).close()
    for actual, expected in zip(load(path).cores, cores, strict=True):
        np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize("options", [{"storage": "store"}, {"outer_links": True}])
def test_variants(path, options):
    cores = random_cores()
    cores[1] = cores[1] * 1j
    written(path, cores, **options).close()
    assert_same(load(path).to_dense(), dense(cores))


def test_user_block(path):
    with h5py.File(path, "w", userblock_size=1024) as file:
        write_state(file, "psi", random_cores())
    assert_same(load(path).to_dense(), dense(random_cores()))


def test_a_file_of_itensor(data):
    path = data / "itensor_native_qn.h5"
    train = load(path, group="runs/1/instances/1/psi")
    assert_same(train.evaluate([[0, 0, 1, 1], [0, 1, 0, 1]]), [-0.3017517013024111, 0.5771497434438849])
    assert train.norm() == pytest.approx(1, abs=1e-12)
    with pytest.raises(ValueError, match="'runs/1/instances/1/psi', 'runs/1/instances/2/psi'"):
        load(path)


def test_a_complex_file_of_itensor(data):
    train = load(data / "itensor_complex.h5")
    assert (len(train.shape), train.dtype) == (25, np.complex128)
    assert train.norm() == pytest.approx(1, abs=1e-12)


def test_the_search_opens_no_tensor_of_another_state(path, monkeypatch):
    with written(path) as file:
        write_state(file, "phi", random_cores())
        file["runs/cycle"] = file["/"]
    opened, open_object = [], h5py.h5o.open
    monkeypatch.setattr(h5py.h5o, "open", lambda at, name, **_: opened.append(name) or open_object(at, name))
    refused(path, "several states.*'phi', 'psi'$")
    assert sorted(opened) == [b"/", b"cycle", b"phi", b"psi", b"runs"]


def test_texts_of_variable_length(path):
    with written(path) as file:
        file["psi"].attrs["type"] = "MPS"
        del file[f"{SITE}/inds/index_1/tags/tags"]
        file[f"{SITE}/inds/index_1/tags/tags"] = "l=1,Link"
    assert_same(load(path).to_dense(), dense(random_cores()))


def test_groups(path):
    with written(path) as file:
        write_state(file, "runs/phi", random_cores((2, 2)))
        typed(file, "H", "MPO")
        file["energy"] = 1.0
    assert load(path, group="/runs/phi").shape == (2, 2)
    refused(path, "several states.*'psi', 'runs/phi'")
    refused(path, "no group 'chi'.*'psi', 'runs/phi'", group="chi")
    refused(path, "'H' is an operator", group="H")
    refused(path, "'runs' is of type None", group="runs")
    refused(path, "'energy' is not a group", group="energy")


def test_foreign_layouts(path):
    for fill, message in [
        (lambda file: None, "no group of type 'MPS'"),
        (lambda file: file.update(field=np.ones((2, 2))), "from_dense"),
        (lambda file: typed(file, "psi", "MPS").update({"MPS[0]": np.ones((1, 2, 1))}), "SeeMPS"),
        (lambda file: typed(file, "H", "MPO"), "operator"),
        (lambda file: typed(file, "psi", "InfiniteMPS"), "infinite"),
    ]:
        with h5py.File(path, "w") as file:
            fill(file)
        refused(path, message)


@pytest.mark.heavy
def test_a_file_of_seemps(path):
    from seemps import hdf5, state

    with h5py.File(path, "w") as file:
        hdf5.write_mps(file, "psi", state.MPS(random_cores()))
    refused(path, "SeeMPS")


@pytest.mark.parametrize("fraction", [0.0001, 0.01, 0.5, 0.999])
def test_truncated(path, fraction):
    written(path).close()
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    refused(path, "it is truncated")


@pytest.mark.parametrize(
    ("name", "attributes", "message"),
    [
        ("psi", {"version": 2}, "version 2, newer"),
        (f"{SITE}/storage", {"version": 2}, "version 2, newer"),
        (f"{SITE}/storage", {"type": "Diag{Float64}"}, "only Dense and BlockSparse"),
        (f"{SITE}/storage", {"type": "Dense{ComplexF64}"}, "is not the data of"),
    ],
)
def test_bad_attributes(path, name, attributes, message):
    with written(path) as file:
        file[name].attrs.update(attributes)
    refused(path, message)


@pytest.mark.parametrize(
    ("sparse", "name", "change", "message"),
    [
        (False, "psi/length", lambda old: 2**60, r"MPS\[5\] is missing"),
        (False, "psi/length", lambda old: 3, "site 2: it has an open index"),
        (False, f"{SITE}/inds/index_1/plev", lambda old: 1, "site 0: it has an open index"),
        (False, f"{SITE}/inds/index_1/dim", lambda old: -3, "not an integer of at least 1"),
        (False, f"{SITE}/storage/data", lambda old: old[:-1], "26 values"),
        (False, f"{SITE}/inds/index_3/dim", lambda old: 2**62, "above the limit"),
        (True, f"{SITE}/inds/index_3/dim", lambda old: 2**27, "above the limit"),
        (True, f"{SITE}/inds/index_1/space/dims", lambda old: old + 1, "do not add up"),
        (True, f"{SITE}/storage/data", lambda old: old[:-1], "do not match"),
        (True, f"{SITE}/storage/offsets", lambda old: old[:-1], "do not match"),
        (True, f"{SITE}/storage/offsets", lambda old: old[4:], "do not match"),
        (True, f"{SITE}/storage/offsets", lambda old: old - np.tile([1, 1, 1, 0], 8), "do not match"),
        (True, f"{SITE}/storage/offsets", lambda old: old + np.tile([0, 0, 0, 1], 8), "do not match"),
    ],
)
def test_bad_datasets(path, sparse, name, change, message):
    with written(path, sparse=sparse) as file:
        value = change(file[name][()])
        del file[name]
        file[name] = value
    refused(path, message)


def test_periodic(path):
    with written(path, random_cores(outer=2), outer_links=True) as file:
        closing = file["psi/MPS[4]/inds/index_2"]
        closing["id"][()], closing["tags/tags"][()] = 0, b"Link,l=0"
    refused(path, "periodic")


def test_the_limit_is_on_all_dense_cores_together(path):
    written(path, sparse=True).close()
    size = sum(core.nbytes for core in random_cores())
    assert_same(load(path, max_bytes=size).to_dense(), dense(random_cores()))
    refused(path, f"needs {size} bytes", max_bytes=size - 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "never written"), ({"maxshape": (None,), "chunks": (2**24,)}, "above the limit")],
)
def test_hollow_data(path, options, message):
    with written(path) as file:
        del file[f"{SITE}/storage/data"]
        file.create_dataset(f"{SITE}/storage/data", (27,), float, **options)
    refused(path, message, max_bytes=2**20)


@pytest.mark.parametrize("way", ["link", "soft link", "external storage", "virtual"])
def test_no_other_file_is_read(path, way):
    other, raw, name = str(path.with_name("other.h5")), path.with_name("raw"), f"{SITE}/storage/data"
    written(other).close()
    np.ones(27).tofile(raw)
    with written(path) as file:
        del file[name]
        file["other"] = h5py.ExternalLink(other, "psi")
        if way == "link":
            file[name] = h5py.ExternalLink(other, name)
        elif way == "soft link":
            file[name] = h5py.SoftLink("/other/MPS[2]/storage/data")
        elif way == "external storage":
            file.create_dataset(name, (27,), float, external=str(raw))
        else:
            layout = h5py.VirtualLayout((27,), float)
            layout[:] = h5py.VirtualSource(other, name, (27,))
            file.create_virtual_dataset(name, layout)
    refused(path, "data is a link" if "link" in way else "data keeps its values in other files")
    refused(path, "other is a link", group="other")


def test_without_h5py_the_extra_is_named(path):
    written(path).close()
    code = "import sys; sys.modules['h5py'] = None; import rsi.files; rsi.files.load(sys.argv[1])"
    result = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert "'hdf5' extra" in result.stderr
