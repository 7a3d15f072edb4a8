"""Where `save` and `load` find their file, and what they say of those of other programs."""

import errno
import gzip
import io
import os
import pickle
import subprocess
import sys
import tempfile

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from rsi.files import load, save
from tests.files.itensor import write_state
from tests.files.test_matlab import fields, instance
from tests.files.test_npz import assert_cores
from tests.interop import test_round_trips
from tests.interop.reference import random_cores

CORES = random_cores()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "states.hd5"


def itensor(path, header=b""):
    with h5py.File(path, "w", userblock_size=512 * bool(header)) as file:
        write_state(file, "psi", CORES)
    with open(path, "r+b") as file:
        file.write(header)


def matlab(path, **options):
    savemat(path, {"x": np.eye(2) if options else instance(fields(CORES))}, appendmat=False, **options)


WRITERS = {
    "HDF5": itensor,
    "JLD2": lambda path: itensor(path, b"HDF5-based Julia Data Format, version 0.1.1"),
    "MATLAB 4": lambda path: matlab(path, format="4"),
    "MATLAB 5": matlab,
    "MATLAB 7.3": lambda path: itensor(path, b"MATLAB 7.3 MAT-file"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_save_keeps_hdf5_and_matlab_files_whatever_their_name(path, kind):
    WRITERS[kind](path)
    before = path.read_bytes()
    with open(path, "r+b") as file:
        for target in path, file:
            with pytest.raises(ValueError, match=f"does not replace this {kind} file"):
                save(target, CORES)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("content", [b"", b"notes on MATLAB and HDF5", bytes(2000), pickle.dumps([1])])
def test_save_replaces_other_files(path, content):
    path.write_bytes(content)
    save(path, CORES)
    assert_cores(load(path), CORES)


def test_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    save("~/train.npz", CORES)
    assert os.listdir(tmp_path) == ["train.npz"]
    assert_cores(load(type(tmp_path)("~/train.npz")), CORES)


@pytest.mark.parametrize("writer", [lambda path: save(path, CORES), itensor, matlab])
def test_every_format_from_open_files(path, writer):
    writer(path)
    content = path.read_bytes()
    later = io.BytesIO(b"header" + content)
    later.seek(6)
    copy = [sys.executable, "-c", "import sys; sys.stdout.buffer.write(open(sys.argv[1], 'rb').read())", path]
    with open(path, "rb") as plain, subprocess.Popen(copy, stdout=subprocess.PIPE) as pipe:
        for file in plain, io.BytesIO(content), later, pipe.stdout:
            assert_cores(load(file), CORES)
            assert not file.closed


@pytest.mark.parametrize(("opener", "mode"), [(open, "wb"), (open, "ab"), (open, "w+b"), (gzip.open, "wb")])
def test_save_to_open_files(path, opener, mode):
    with opener(path, mode) as file:
        save(file, CORES)
        assert not file.closed
    with opener(path, "rb") as file:
        assert_cores(load(file), CORES)


@pytest.mark.parametrize("opener", [io.BytesIO, tempfile.NamedTemporaryFile, tempfile.SpooledTemporaryFile])
def test_a_file_is_read_from_where_it_stands(opener):
    with opener() as file:
        save(file, CORES)
        with pytest.raises(ValueError, match=r"seek\(0\)"):
            load(file)
        file.seek(0)
        assert_cores(load(file), CORES)
        file.seek(0, os.SEEK_END)
        save(file, random_cores(seed=1))
        file.seek(0)
        with pytest.raises(ValueError, match="one after another"):
            load(file)


def test_files_in_the_wrong_mode(path):
    save(path, CORES)
    for mode in "r", "ab":
        with open(path, mode) as file, pytest.raises(TypeError, match="mode 'rb'"):
            load(file)
    for mode in "a", "rb":
        with open(path, mode) as file, pytest.raises(TypeError, match="mode 'wb'"):
            save(file, CORES)


@pytest.mark.parametrize(
    ("writer", "message"),
    [
        (WRITERS["JLD2"], r"JLD2\.load"),
        (WRITERS["MATLAB 4"], "loadmat"),
        (WRITERS["MATLAB 7.3"], "-v7"),
        (lambda path: path.write_bytes(pickle.dumps(CORES)), r"pickle\.load"),
    ],
)
def test_other_formats_are_named(path, writer, message):
    writer(path)
    with pytest.raises(ValueError, match=message):
        load(path)


def test_a_file_of_julia(data):
    with pytest.raises(ValueError, match=r"JLD2\.load"):
        load(data / "itensor.jld2")


@pytest.mark.heavy
@test_round_trips.pytestmark[1]
def test_a_file_of_torchtt_names_the_call_that_reads_it(path):
    import torchtt

    from rsi.interop import as_train, to_torchtt

    torchtt.save(to_torchtt(CORES), str(path))
    with pytest.raises(ValueError, match=r"torchtt\.load"):
        load(path)
    assert_cores(as_train(torchtt.load(str(path))).to(np), CORES)


@pytest.mark.heavy
@pytest.mark.parametrize("group", [None, "psi"])
def test_a_file_of_tenpy_names_the_call_that_reads_it(tmp_path, group):
    from tenpy.tools import hdf5_io

    from rsi.interop import as_train, to_tenpy

    path = str(tmp_path / "psi.h5")
    hdf5_io.save({"psi": to_tenpy(CORES), "measurements": [np.ones(3), np.ones(2)]}, path)
    with pytest.raises(ValueError, match=r"TeNPy.*tenpy\.tools\.hdf5_io\.load"):
        load(path, group=group)
    assert as_train(hdf5_io.load(path)["psi"]).shape == (2, 3, 4, 2)


def last_error(code, *arguments):
    result = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    return result.stderr.strip().rpartition("\n")[2]


def test_a_missing_filter_is_named(path):
    with h5py.File(path, "w") as file:
        node = file.create_dataset("core_0", (1, 3, 1), float, compression=32001, allow_unknown_filter=True)
        node.id.write_direct_chunk((0, 0, 0), bytes(24))
    error = last_error(
        "import sys; sys.modules['hdf5plugin'] = None; import rsi; rsi.load(sys.argv[1])", path
    )
    assert "filter 32001" in error
    assert "pip install hdf5plugin" in error


@pytest.mark.heavy
def test_blosc_is_read_once_its_package_is_installed(path):
    import hdf5plugin

    with h5py.File(path, "w") as file:
        file.create_dataset("core_0", data=np.ones((1, 4096, 1)), **hdf5plugin.Blosc())
    assert not last_error("import sys, rsi; assert rsi.load(sys.argv[1]).sum() == 4096", path)


SHORT_OF_MEMORY = """
import resource, sys, rsi, rsi.files._hdf5_search, rsi.files._matlab, rsi.files._npz
outcomes, hard = set(), resource.getrlimit(resource.RLIMIT_AS)[1]
for spare in range(8, 160, 16):
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + spare * 2**20, hard))
    try:
        rsi.load(sys.argv[1])
        break
    except MemoryError as error:
        outcomes.add(str(error))
sys.exit(str(outcomes))
"""


@pytest.mark.slow(keep=1)
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize("kind", ["npz", "HDF5", "MATLAB"])
def test_a_lack_of_memory_is_no_damage(path, kind):
    core = np.zeros((1, 5 * 2**20, 1))
    if kind == "HDF5":
        with h5py.File(path, "w") as file:
            file.create_dataset("core_0", data=core, chunks=core.shape, compression=1)
    elif kind == "MATLAB":
        savemat(path, {"x": fields([core[:, :1]]) | {"core": core}}, appendmat=False, do_compression=True)
    else:
        with open(path, "wb") as file:
            np.savez_compressed(file, core)
    assert last_error(SHORT_OF_MEMORY, path) == str({f"{path}: there is not enough memory to read it"})


def test_a_failing_disk_is_no_damage(path):
    class Failing(io.BytesIO):
        def read(self, size=-1):
            if 0 < self.tell() < 200:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    save(path, CORES)
    with pytest.raises(OSError, match="Input/output"):
        load(Failing(path.read_bytes()))
