"""What grids keep between calls is bounded by its bytes."""

import gc
import tracemalloc
from unittest.mock import Mock

import numpy as np
import pytest

from rsi import TensorTrain
from rsi.qtt import Grid, _cache, _poisson


@pytest.fixture(autouse=True)
def small_cache(monkeypatch):
    monkeypatch.setattr(_cache, "_entries", {})
    monkeypatch.setattr(_cache, "MOST_BYTES", 2**21)


def test_the_least_recently_used_goes_first():
    built = []

    @_cache.cached
    def array(name, size):
        built.append(name)
        return np.zeros(size, np.int8)

    for name in "abacab":
        array(name, 800_000)
    for name in "zz":
        array(name, 2**22)
    array("b", 800_000)
    assert "".join(built) == "abcbzz"


def test_an_operator_that_is_too_large_to_keep_is_built_only_once(monkeypatch):
    monkeypatch.setattr(_cache, "MOST_BYTES", 2**17)
    monkeypatch.setattr(_poisson, "_suits_arrays", lambda *_: False)
    monkeypatch.setattr(_poisson, "multiplier", multiplier := Mock(wraps=_poisson.multiplier))
    grid = Grid((5, 5), (0, 2 * np.pi))
    wave = grid.from_function(lambda x, y: np.sin(x + y), rng=0)
    for _ in range(2):
        assert (2 * grid.solve_poisson(wave) + wave).norm() < 1e-10 * wave.norm()
    assert multiplier.call_count == 1


def shifts(grid, train):
    for steps in range(1, 21):
        grid.shift(train, steps, range(4))


def convolution(grid, train):
    grid.convolve(train, train)


@pytest.mark.parametrize(("work", "axes"), [(shifts, 4), (convolution, 6)])
def test_memory_that_stays(work, axes, monkeypatch):
    monkeypatch.setattr("rsi.qtt._convolution._cheapest_route", lambda *_: "operator")
    grid = Grid((5,) * axes, order="interleaved")
    train = TensorTrain.random(grid.shape, 1, rng=0)
    work(grid, train)  # loads the kernels
    _cache._entries.clear()
    tracemalloc.start()
    try:
        work(grid, train)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < _cache.MOST_BYTES
    finally:
        tracemalloc.stop()
