import asyncio
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

import rsi
from tests.trains import dense, relative_error

A = rsi.TensorTrain.random((2,) * 10, 4, rng=0)
FULL = 10  # the rank of its square
CALLS = {
    "hadamard": lambda **keywords: rsi.hadamard(A, A, rng=0, **keywords),
    "elementwise": lambda **keywords: rsi.elementwise(np.square, A, rng=0, **keywords),
    "round": lambda **keywords: A.round(**keywords),
    "from_dense": lambda **keywords: rsi.TensorTrain.from_dense(dense(A), **keywords),
    "apply": lambda **keywords: rsi.apply([np.eye(2)[None, :, :, None]] * 10, A, **keywords),
    "from_array": lambda **keywords: rsi.qtt.from_array(dense(A).ravel(), **keywords),
    "fft": lambda **keywords: rsi.qtt.fft(A, **keywords),
    "convolve": lambda **keywords: rsi.qtt.convolve(A, A, **keywords),
    "shift": lambda **keywords: rsi.qtt.Grid(10).shift(A, 3, **keywords),
    "derivative": lambda **keywords: rsi.qtt.Grid(10).derivative(A, **keywords),
    "cross": lambda **keywords: rsi.cross(lambda index: A.evaluate(index) ** 2, A.shape, rng=0, **keywords),
}


def rank(**keywords):
    return max(CALLS["hadamard"](**keywords).ranks)


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("setting", [{"max_rank": 3}, {"rtol": 0.3}], ids=str)
def test_a_block_stands_for_the_keywords(name, setting):
    with rsi.accuracy(**setting):
        result = CALLS[name]()
    assert result.ranks == CALLS[name](**setting).ranks != CALLS[name]().ranks


@pytest.mark.parametrize("operation", [lambda a: a * a, lambda a: a**3, abs, np.sin, np.real, np.imag])
def test_operators_follow_the_block(operation):
    a = rsi.TensorTrain.random((2,) * 8, 3, dtype=complex, rng=0)
    with rsi.accuracy(max_rank=3):
        assert max(operation(a).ranks) == 3
    with rsi.accuracy(rtol=1e-8, max_rank=3), pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
        operation(a)


def test_a_call_that_names_one_takes_nothing_from_the_block():
    with rsi.accuracy(rtol=0.5, max_rank=2):
        assert rank(rtol=1e-10) == FULL
        assert relative_error(dense(rsi.hadamard(A, A, max_rank=FULL)), dense(A) ** 2) < 1e-12


def test_blocks_nest_and_end_on_an_error():
    with rsi.accuracy(max_rank=3):
        with rsi.accuracy():
            assert rank() == FULL
        with pytest.raises(KeyError), rsi.accuracy(max_rank=5):
            raise KeyError
        assert rank() == 3
    assert rank() == FULL


def test_each_thread_has_its_own():
    together = Barrier(3, timeout=60)

    def work(cap):
        with rsi.accuracy(max_rank=cap):
            together.wait()
            found = rank()
            together.wait()
        return found

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, [2, 5, None])) == [2, 5, FULL]


def test_each_task_has_its_own():
    async def work(cap):
        with rsi.accuracy(max_rank=cap):
            await asyncio.sleep(0)
            return rank()

    async def both():
        return await asyncio.gather(work(2), work(5))

    assert asyncio.run(both()) == [2, 5]


@pytest.mark.parametrize("setting", [{"rtol": 0}, {"rtol": 2}, {"max_rank": 0}], ids=str)
def test_a_bad_setting_is_refused_on_entry(setting):
    with pytest.raises(ValueError, match=next(iter(setting))), rsi.accuracy(**setting):
        pass
