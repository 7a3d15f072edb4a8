import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject

from rsi.files import load
from tests.files.test_npz import assert_cores
from tests.interop.reference import random_cores
from tests.trains import TYPES


@pytest.fixture
def path(tmp_path):
    return tmp_path / "train.mat"


def fields(cores):
    """As TT-Toolbox holds them, with whole numbers in the narrow types in which MATLAB stores them."""
    return {
        "d": len(cores),
        "r": np.uint8([len(cores[0]), *(core.shape[2] for core in cores)]),
        "n": np.uint8([core.shape[1] for core in cores]),
        "core": np.concatenate([core.ravel("F") for core in cores]),
        "ps": np.cumsum([1.0, *(core.size for core in cores)]),
        "over": 0,
    }


def instance(values, name="tt_tensor"):
    record = np.empty((1, 1), [(field, object) for field in values])
    record[0, 0] = tuple(values.values())
    return MatlabObject(record, name)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("kind", [instance, dict])
@pytest.mark.parametrize("dtype", TYPES)
def test_values(path, dtype, kind, compressed):
    cores = random_cores(dtype=dtype, rank=20)
    variables = {"tol": 1e-8, "solution": kind(fields(cores)), "note": "text", "options": {"a": 1}, "e": {}}
    savemat(path, variables, do_compression=compressed, oned_as="column")
    assert_cores(load(path), cores)


def test_whole_numbers_become_doubles(path):
    savemat(path, {"x": instance(fields([np.ones((1, 3, 1), np.uint8)]))})
    assert_cores(load(path), [np.ones((1, 3, 1))])


def test_a_file_of_the_toolbox(data):
    path = data / "tt_toolbox.mat"
    train = load(path, group="x")
    assert (train.shape, max(train.ranks)) == ((2,) * 20, 34)
    assert train.norm() == pytest.approx(10.437633356981975, rel=1e-13)
    for group, message in (None, "several trains"), ("A", "tt_matrix"), ("y", "no variable 'y'"):
        with pytest.raises(ValueError, match=f"{message}.*'x', 'rhs'"):
            load(path, group=group)


def test_group_picks_the_variable(path):
    savemat(path, {name: instance(fields(random_cores(seed=seed))) for seed, name in enumerate("xy")})
    assert_cores(load(path, group="y"), random_cores(seed=1))
    with pytest.raises(ValueError, match="choose with group= from 'x', 'y'"):
        load(path)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.ones((2, 2)), "no tt_tensor"),
        (instance({"tt": 1}, "tt_matrix"), "no tt_tensor"),
        (instance(fields(random_cores(outer=2))), "block of trains"),
        (instance(fields(random_cores()) | {"n": [2, 3, 4]}), "do not describe"),
        (instance(fields(random_cores()) | {"n": [2, 3, 4, np.nan]}), "do not describe"),
        (instance(fields(random_cores()) | {"core": np.ones(5)}), "do not describe"),
        (instance({"d": 0, "r": 0, "n": 0, "core": 0, "ps": 0}), "empty"),
    ],
)
def test_refusals(path, value, message):
    savemat(path, {"x": value})
    with pytest.raises(ValueError, match=rf"train\.mat: .*{message}"):
        load(path)


def test_only_the_train_counts_towards_the_limit(path):
    savemat(path, {"big": np.zeros(10**5), "x": instance(fields(random_cores()))}, do_compression=True)
    assert_cores(load(path, max_bytes=10**4), random_cores())
    with pytest.raises(ValueError, match="above the limit"):
        load(path, max_bytes=500)


def test_no_truncation_or_changed_byte_gives_another_train(path):
    cores = random_cores((2, 2))
    savemat(path, {"x": instance(fields(cores))}, do_compression=True)
    whole = path.read_bytes()
    for position, byte in enumerate(whole):
        path.write_bytes(whole[:position])
        with pytest.raises(ValueError, match="truncated|empty" if position != 128 else "no tt_tensor"):
            load(path)
        path.write_bytes(whole[:position] + bytes([byte ^ (1 << position % 8)]) + whole[position + 1 :])
        try:
            train = load(path)
        except ValueError:
            continue
        assert_cores(train, cores)


@pytest.mark.parametrize("ending", ["flushed", "no checksum", "half a checksum"])
def test_a_stream_without_its_end_marker(path, ending):
    cores = random_cores()
    savemat(path, {"x": instance(fields(cores))})
    header, variable = path.read_bytes()[:128], path.read_bytes()[128:]

    def write(content):
        stream = zlib.compressobj()
        packed = stream.compress(content) + stream.flush(zlib.Z_SYNC_FLUSH)
        packed += {"flushed": b"", "no checksum": (end := stream.flush())[:-4], "half a checksum": end[:-2]}[
            ending
        ]
        path.write_bytes(header + struct.pack("=2I", 15, len(packed)) + packed)

    write(variable)
    assert "x" in loadmat(path)
    assert_cores(load(path), cores)
    write(variable[:-8])
    with pytest.raises(ValueError, match="does not end where it should"):
        load(path)
