"""`load` on a damaged copy of a valid file gives the right train or a `ValueError`, and quickly."""

import io
import time

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import rsi
from rsi.testing.strategies import shapes, trains
from tests.files.itensor import write_state

SECONDS = 5  # of processor time. Reading one of these files takes milliseconds
SMALL = trains(shape=shapes(min_sites=2, max_sites=4, min_size=2), gauge="plain", scale=1.0, sparsity=0.0)


def compressed(file, train):
    rsi.save(plain := io.BytesIO(), train)
    plain.seek(0)
    np.savez_compressed(file, **np.load(plain))


def numbered(file, train):
    np.savez(file, *train.cores)


def toolbox(file, train):
    flat = [core.ravel("F") for core in train.cores]
    starts = np.cumsum([1, *map(len, flat)])
    fields = {"d": len(flat), "r": train.ranks, "n": train.shape, "core": np.concatenate(flat), "ps": starts}
    scipy.io.savemat(file, {"tt": fields}, do_compression=True)


def itensor(file, train):
    with h5py.File(file, "w") as opened:
        write_state(opened, "psi", train.cores)


WITH_CHECKSUMS = [rsi.save, compressed, numbered, toolbox]


def written(write, train):
    write(file := io.BytesIO(), train)
    return file.getvalue()


@st.composite
def damaged(draw, content):
    """What disks and transfers do: flipped bits, and runs of bytes overwritten, lost, repeated or cut off."""
    content = bytearray(content)
    for _ in range(draw(st.integers(1, 3))):
        # Hypothesis favours small integers, which would spare all but the header.
        start = draw(st.randoms(use_true_random=True)).randrange(len(content) or 1)
        run = slice(start, start + draw(st.sampled_from([1, 1, 2, 4, 8, 64, 512])))
        old, bit = bytes(content[run]), 1 << draw(st.integers(0, 7))
        match draw(st.sampled_from(["flip", "flip", "zeros", "ones", "noise", "lose", "repeat", "cut"])):
            case "flip":
                content[run] = bytes(byte ^ bit for byte in old[:1]) + old[1:]
            case "zeros" | "ones" as kind:
                content[run] = (b"\0" if kind == "zeros" else b"\xff") * len(old)
            case "noise":
                content[run] = np.random.default_rng(start).bytes(len(old))
            case "lose":
                del content[run]
            case "repeat":
                content[run] = 2 * old
            case "cut":
                del content[start:]
    return bytes(content)


def loaded(content):
    """The train, or `None` for a `ValueError`."""
    start = time.process_time()
    try:
        return rsi.load(io.BytesIO(content))
    except ValueError:
        return None
    finally:
        assert time.process_time() - start < SECONDS


def same(first, second):
    return first.shape == second.shape and all(map(np.array_equal, first.cores, second.cores))


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("write", WITH_CHECKSUMS)
@settings(max_examples=150)
@given(SMALL, st.data())
def test_no_damage_gives_another_train(write, train, data):
    content = written(write, train)
    assert same(loaded(content), train)
    result = loaded(data.draw(damaged(content)))
    assert result is None or same(result, train)


@given(SMALL, st.floats(0, 1, exclude_max=True))
def test_a_cut_hdf5_file_is_refused(train, share):
    content = written(itensor, train)
    assert same(loaded(content), train)
    assert loaded(content[: int(share * len(content))]) is None


@given(SMALL, st.data())
def test_a_damaged_hdf5_file_keeps_its_shape_or_is_refused(train, data):
    """ITensor writes no checksums, so changed values cannot be seen."""
    result = loaded(data.draw(damaged(written(itensor, train))))
    assert result is None or (result.shape, result.ranks) == (train.shape, train.ranks)
