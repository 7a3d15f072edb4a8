import io
import tracemalloc
import zipfile
from pathlib import Path

import array_api_strict
import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._train import with_layout
from rsi.files import load, save
from tests.interop.reference import SHAPE, random_cores
from tests.trains import TYPES

CORE = np.arange(3.0).reshape(1, 3, 1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "train.npz"


def write(path, writer=np.savez, **changes):
    """A file by the specification, with some entries changed or, if None, left out."""
    entries = {"format": "rsi-tt", "version": 1, "sites": 1, "core_0": CORE} | changes
    writer(path, **{name: value for name, value in entries.items() if value is not None})


def write_core(path, shape, data=b"", compression=zipfile.ZIP_STORED):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    write(path, core_0=None)
    with zipfile.ZipFile(path, "a", compression) as archive:
        archive.writestr("core_0.npy", header.getvalue() + data)


def assert_cores(train, cores):
    for actual, expected in zip(train.cores, cores, strict=True):
        np.testing.assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [SHAPE, (3,), (2,) * 12])
def test_round_trip_is_exact(path, shape, dtype):
    cores = random_cores(shape, dtype)
    cores[-1] = np.asfortranarray(cores[-1])
    save(path, cores)
    assert_cores(load(path), cores)


def test_other_backends_and_devices(path):
    device = array_api_strict.Device("device1")
    save(path, TensorTrain(random_cores()).to(array_api_strict, device=device))
    assert_cores(load(path), random_cores())


def test_numpy_reads_what_is_specified(path):
    save(path, [CORE])
    with np.load(path, allow_pickle=False) as file:
        entries = {name: file[name].tolist() for name in file}
    assert entries == {"format": "rsi-tt", "version": 1, "sites": 1, "core_0": CORE.tolist()}


def test_version_1_stays_readable():
    """The file is never to be written anew: it stands for those that users keep."""
    first, second = np.arange(4).reshape(1, 2, 2) + 0.5j, np.arange(6).reshape(2, 3, 1) - 0.25j
    assert_cores(load(Path(__file__).with_name("version_1.npz")), [first, second])


@pytest.mark.parametrize("order", ["serial", "interleaved", "mirrored", "fused"])
@pytest.mark.parametrize("bits", [(3, 3), (2, 4, 1)])
def test_a_layout_is_kept(path, order, bits):
    grid = rsi.qtt.Grid(bits, order=order)
    for each in grid, grid.dual:
        train = with_layout(TensorTrain.random(each.shape, 2, rng=0), each._layout.sites)
        save(path, train)
        assert_cores(loaded := load(path), train.cores)
        assert repr(loaded.layout) == repr(train.layout) != "None"  # with Python's own integers
    save(path, TensorTrain(train.cores))
    assert load(path).layout is None


def test_a_layout_in_version_1_stays_readable():
    """The file is never to be written anew."""
    train = load(Path(__file__).with_name("version_1_layout.npz"))
    assert_cores(train, [np.arange(8.0).reshape(1, 4, 2), np.arange(4.0).reshape(2, 2, 1)])
    assert train.layout == (((0, 0), (1, 0)), ((0, 1),))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"core_0": CORE}, "size is not 2, 4, 8"),
        ({"core_0": np.ones((1, 1, 1))}, "size is not 2, 4, 8"),
        ({"rsi_layout": [[0, 0, 0]]}, r"shape \(1, 3\), not three integers for each of 2 bits"),
        ({"rsi_layout": [[0, 0, 0], [0, 0, 1.0]]}, "float64"),
        ({"rsi_layout": np.array([[0, 0, 0], [0, 0, None]])}, "object"),
        ({"rsi_layout": [[0, 0, 0], [1, 0, 1]]}, "each site"),
        ({"rsi_layout": [[0, 0, 0], [0, 0, 0]]}, "once each"),
        ({"rsi_layout": [[0, 0, 0], [0, 0, 2]]}, "once each"),
        ({"rsi_layout": [[0, 0, 0], [0, 2**60, 0]]}, "once each"),
        ({"rsi_layout": [[0, -1, 0], [0, 0, 0]]}, "once each"),
    ],
)
def test_a_damaged_layout(path, changes, message):
    write(path, **{"core_0": np.ones((1, 4, 1)), "rsi_layout": [[0, 0, 0], [0, 0, 1]]} | changes)
    with pytest.raises(ValueError, match=rf"train\.npz: .*damaged.*rsi_layout.*{message}"):
        load(path)


def test_compressed_big_endian_and_extra_entries(path):
    write(path, np.savez_compressed, core_0=CORE.astype(">f8"), note="mine", layout="also mine")
    assert_cores(load(path), [CORE])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": None, "core_0": None}, "not written by rsi.save"),
        ({"format": "other"}, "not written by rsi.save"),
        ({"version": 2, "sites": None}, "version 2, newer.*upgrade"),
        ({"version": "1"}, "version is not a positive integer"),
        ({"sites": 0}, "sites is not a positive integer"),
        ({"sites": 2**60}, "core_1 is missing"),
        ({"core_0": CORE.astype(object)}, "pickled"),
        ({"core_0": CORE.astype(str)}, "share one type"),
        ({"sites": 2, "core_1": CORE + 1j}, "share one type"),
        ({"core_0": CORE[0]}, "3 axes"),
        ({"core_0": CORE * np.nan}, "NaN"),
    ],
)
def test_bad_entries(path, changes, message):
    write(path, **changes)
    with pytest.raises(ValueError, match=rf"train\.npz: .*{message}"):
        load(path)


@pytest.mark.parametrize(
    ("shape", "size", "message"),
    [((1, 3, 1), 16, "holds less"), ((1, 3, 1), 32, "holds more"), ((-1, 3, -1), 24, "declares the shape")],
)
def test_header_and_data_disagree(path, shape, size, message):
    write_core(path, shape, bytes(size))
    with pytest.raises(ValueError, match=message):
        load(path)


def test_compression_without_a_bound_is_refused(path):
    write_core(path, (1, 3, 1), bytes(24), zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="compression"):
        load(path)


@pytest.mark.parametrize("shape", [(1, 2**29 + 1, 1), (2**32, 2**32, 2**32)])
def test_declared_size_is_refused_before_allocation(path, shape):
    write_core(path, shape)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit of 4,294,967,296; raise max_bytes"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


def test_the_limit_is_on_all_cores_together(path):
    save(path, [CORE] * 4)
    assert load(path, max_bytes=96).shape == (3,) * 4
    with pytest.raises(ValueError, match="needs 96 bytes"):
        load(path, max_bytes=95)


def test_every_truncation_is_named(path):
    save(path, [CORE])
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="it is truncated" if length else "it is empty"):
            load(path)


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
def test_no_changed_byte_gives_another_train(path, writer):
    write(path, writer)
    whole = path.read_bytes()
    for position, byte in enumerate(whole):
        path.write_bytes(whole[:position] + bytes([byte ^ (1 << position % 8)]) + whole[position + 1 :])
        try:
            train = load(path)
        except ValueError:
            continue
        assert_cores(train, [CORE])


def test_text_is_foreign(path):
    path.write_text("1 2 3\n")
    with pytest.raises(ValueError, match=r"neither an \.npz nor an HDF5 file"):
        load(path)


def test_bad_arguments(path):
    with pytest.raises(FileNotFoundError):
        load(path)
    with pytest.raises(TypeError, match="first argument must be the path"):
        save([CORE], path)
    save(path, [CORE])
    with pytest.raises(ValueError, match="has no groups"):
        load(path, group="psi")
    with pytest.raises(TypeError, match="group must be"):
        load(path, group=1)
    with pytest.raises(ValueError, match=r"^max_bytes must be"):
        load(path, max_bytes="1 GB")
