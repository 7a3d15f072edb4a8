"""The kernels' own forms of indexing, ranges, `min` and `max` mean what they do in Python."""

import itertools
import math
import sys

import numba
import numpy as np

from rsi._steps.compiled.pipeline import KernelCompiler

jit = numba.njit(pipeline_class=KernelCompiler)


def test_indexing():
    def parts(array, i, j, start, stop):
        array[i, j, -1] = start
        return (
            array[i],
            array[i, j, -1],
            array[start:stop],
            array[i, j, start:],
            array[i][:stop],
            len(array[i]),
        )

    compiled, array = jit(parts), np.arange(60).reshape(3, 4, 5) * (1 + 2j)
    for index in itertools.product([-3, -1, 0, 2], [-4, 3], *[[-9, -2, 0, 1, 3, 9]] * 2):
        for found, expected in zip(compiled(array.copy(), *index), parts(array.copy(), *index), strict=True):
            np.testing.assert_array_equal(found, expected, strict=True)


def test_a_view_keeps_its_array_alive_and_no_longer():
    def last_row(array):
        for i in range(len(array)):
            row = array[i][1:]
        return row

    array = np.ones((3, 4))
    compiled, before = jit(last_row), sys.getrefcount(array)
    row = compiled(array)
    assert np.shares_memory(row, array)
    assert sys.getrefcount(array) == before + 1
    del row
    assert sys.getrefcount(array) == before


def test_ranges():
    def visited(start, stop, step):
        places = []
        for _ in range(2):
            for place in range(start, stop, step):
                places.append(place)
        return places

    compiled = jit(visited)
    for arguments in itertools.product([-3, 0, 4], [-3, 0, 4], [-2, -1, 1, 3]):
        assert compiled(*arguments) == visited(*arguments)


def test_min_and_max():
    def extremes(first, second, third):
        return min(first, second), max(first, second), min(first, 1, third), max(second, third, 0)

    compiled = jit(extremes)
    for numbers in itertools.product([-1.5, math.nan, 2.5], [-2, 3], [math.nan, 0.5]):
        np.testing.assert_array_equal(compiled(*numbers), extremes(*numbers))
