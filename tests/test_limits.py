"""Absurd sizes are refused at once, and every limit can be lifted."""

import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import rsi
from rsi import TensorTrain

SMALL = TensorTrain.random((2,) * 10, 1, rng=0)  # 8,192 bytes when dense


def test_a_block_sets_a_limit_for_all_threads_and_restores_it():
    with rsi.limits(max_bytes=8191), ThreadPoolExecutor(1) as pool:
        with pytest.raises(ValueError, match=r"8,192 bytes.*8,191.*rsi\.limits\(max_bytes="):
            pool.submit(SMALL.to_dense).result()
        with rsi.limits(max_bytes=math.inf):
            assert SMALL.to_dense().size == 1024
        with rsi.limits(max_sites=5), pytest.raises(ValueError, match="8,191"):
            SMALL.to_dense()
    assert SMALL.to_dense().size == 1024


def test_a_plain_call_holds_and_blocks_may_end_in_any_order():
    first, second = rsi.limits(max_sites=3), rsi.limits(max_sites=4)
    with second:
        with first:
            assert TensorTrain.random((2,) * 4, 1).shape == (2,) * 4
        with pytest.raises(ValueError, match=r"5 sites.*limit of 4.*rsi\.limits\(max_sites="):
            TensorTrain.random((2,) * 5, 1)
    assert TensorTrain.random((2,) * 5, 1).shape == (2,) * 5


def test_the_argument_of_a_call_wins():
    with rsi.limits(max_bytes=0):
        assert SMALL.to_dense(max_bytes=8192).size == 1024
    with pytest.raises(ValueError, match="raise max_bytes, or"):
        SMALL.to_dense(max_bytes=8191)


@pytest.mark.parametrize("value", [-1, math.nan, "4 GiB", True])
def test_a_bad_limit_is_refused(value):
    with pytest.raises(ValueError, match="max_bytes must be a number of bytes"):
        rsi.limits(max_bytes=value)
