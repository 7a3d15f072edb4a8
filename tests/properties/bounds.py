"""Dense answers, and how far round-off may take a train from them."""

import warnings

import numpy as np

import rsi
from tests.trains import dense


def twin(train):
    """The dense tensor, worked out in double precision."""
    return dense(rsi.TensorTrain([core.astype(np.result_type(core, float)) for core in train.cores]))


def terms(train):
    """Each entry as it would be if none of its terms cancelled. Round-off is relative to this."""
    return twin(rsi.TensorTrain([np.abs(core) for core in train.cores]))


def norm(array):
    peak = np.abs(array).max()
    return peak * np.linalg.norm(np.ravel(array) / peak) if peak else 0.0


def round_off(size, *trains):
    """For a result whose terms have the norm `size`, in the lowest precision of `trains`."""
    return 200 * max(float(np.finfo(train.dtype).eps) for train in trains) * size


def assert_meets(call, exact, rtol, noise):
    """`call` meets `rtol` up to `noise`, and warns only where that is in the way. Returns its result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsi.AccuracyWarning)
        result = call()
    assert norm(twin(result) - exact) <= 2 * rtol * norm(exact) + noise
    assert not caught or noise >= rtol * norm(exact) / 10
    return result
