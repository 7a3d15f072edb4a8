"""Trains in one flat array, so that a kernel of one signature takes any number of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rsi._steps.compiled.jit import PLAIN, TRANSPOSE, empty, exponent_of, fortran, larger, reals, zeros
from rsi._steps.compiled.kernel import (
    Layout,
    Vector,
    kernel,
    leaf,
)
from rsi._typing import HostArray


class Packed(NamedTuple):
    data: HostArray
    layout: HostArray  # per train and site: the core's offset, its shape as read, and whether it is mirrored

    @property
    def mirror(self) -> "Packed":
        layout = self.layout[:, ::-1].take([0, 3, 2, 1, 4], axis=2)
        layout[:, :, 4] ^= 1
        return Packed(self.data, layout)


def packed(trains: Sequence[Sequence[HostArray]]) -> Packed:
    cores, offset = [core for cores in trains for core in cores], 0
    layout: list[int] = []
    for core in cores:
        layout += offset, *core.shape, 0
        offset += core.size
    return Packed(np.concatenate(cores, axis=None), np.array(layout).reshape(len(trains), -1, 5))


@leaf
def multiply(
    data: HostArray, core: HostArray, value: int, count: int, rows: Any, stride: int, out: Any, step: int
) -> None:
    """`out = rows @ core[:, value, :]`, for `count` rows that begin `stride` and `step` apart."""
    offset, left, size, right, mirrored = core[0], core[1], core[2], core[3], core[4]
    width = left if mirrored else right
    matrix, way = data[offset + value * width :], TRANSPOSE if mirrored else PLAIN
    fortran("gemm", (way, PLAIN, right, count, left, 1.0, matrix, size * width, rows, stride, 0.0, out, step))


@kernel
def in_range(data: Vector, layout: Layout) -> bool:
    """For trains that are not mirrored."""
    numbers = reals(data)
    parts, limit = len(numbers) // len(data), 128 if numbers.itemsize == 4 else 1024
    paths = empty(1, np.float64)
    for train in range(layout.shape[0]):
        for site in range(layout.shape[1]):
            offset, left, size, right = (layout[train, site, 0], layout[train, site, 1],
                                         layout[train, site, 2], layout[train, site, 3])  # fmt: skip
            peaks, reach, check = zeros(parts * right, np.float64), zeros(parts * right, np.float64), 0.0
            for row in range(left * size):
                line = numbers[parts * (offset + row * right) :]
                path = paths[row // size] if site else 1.0
                for j in range(parts * right):
                    value = np.float64(abs(line[j]))
                    peaks[j], reach[j] = larger(peaks[j], value), larger(reach[j], path * value)
                    check += value
            paths, largest = zeros(right, np.float64), 0.0
            for j in range(right):
                paths[j] = max(reach[parts * j], reach[parts * j + parts - 1])
                largest, column = max(largest, paths[j]), max(peaks[parts * j], peaks[parts * j + parts - 1])
                if column > 0 and abs(exponent_of(column)) > limit // 16:
                    return False
            if not (check < np.inf and largest > 0):
                return False
            for j in range(right):
                paths[j] /= largest
                if 0 < paths[j] <= 2.0 ** -(limit // 4):
                    return False
    return True
