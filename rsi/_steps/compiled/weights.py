"""The weights of a sweep's matrix, put on before the selector and taken off after it."""

import math
from typing import Any

import numpy as np

from rsi._steps.compiled.jit import empty, exponent_of, larger, peak, reals, squared, zeros
from rsi._steps.compiled.kernel import Integers, Matrix, Reals, kernel
from rsi._steps.fallback import step
from rsi._typing import HostArray


@step
def weighted(matrix: HostArray, parents: HostArray, columns: HostArray, least: float, faintest: float) -> Any:
    return weigh(matrix, parents, columns, least, faintest)


@step
def unweighted(coefficients: HostArray, rows: HostArray, weights: HostArray) -> Any:
    return unweigh(coefficients, rows, weights)


@kernel
def weigh(matrix: Matrix, parents: Reals, columns: Reals, least: float, faintest: float) -> Any:
    (height, width), numbers = matrix.shape, reals(matrix)
    parts = len(numbers) // matrix.size  # the loops run over real numbers, so that they vectorise
    rows, peaks, factors = (
        empty(height, numbers.dtype),
        zeros(width, np.float64),
        zeros(parts * width, np.float64),
    )
    unit, heaviest = math.ldexp(1.0, min(-exponent_of(peak(numbers)), 1000)), peak(parents)
    for i in range(height):
        rows[i] = max(parents[i // (height // len(parents))] / heaviest, least)
        source, factor = numbers[i * len(factors) :], rows[i] * unit
        for j in range(len(factors)):
            factors[j] = larger(factors[j], abs(source[j] * factor))

    largest, weightiest, mean = 0.0, 0.0, 0.0
    for j in range(width):
        peaks[j] = max(factors[parts * j], factors[parts * j + parts - 1])
        peaks[j] *= peaks[j] > 1e-290  # the inverse of a smaller peak could overflow
        largest = max(largest, peaks[j])
    for j in range(len(columns)):
        weightiest, mean = max(weightiest, peaks[j] * columns[j]), mean + columns[j] / len(columns)
    for j in range(width):
        factor = 1 / peaks[j] if peaks[j] else 0.0
        if weightiest and peaks[j]:
            factor = columns[j] / weightiest if j < len(columns) else min(mean / weightiest, factor)
            factor = max(factor, faintest / largest)
        factors[parts * j] = factors[parts * j + parts - 1] = factor

    out = empty((height, width), matrix.dtype)
    for i in range(height):
        source, target, factor = numbers[i * len(factors) :], reals(out[i]), rows[i] * unit
        for j in range(len(factors)):
            target[j] = source[j] * factor * factors[j]
    return out, rows


@kernel
def unweigh(coefficients: Matrix, rows: Integers, weights: Reals) -> Any:
    height, rank = coefficients.shape
    out, norms = empty((height, rank), coefficients.dtype), zeros(rank, np.float64)
    chosen = empty(rank, weights.dtype)
    for j in range(rank):
        chosen[j] = weights[rows[j]]
    for i in range(height):
        weight = weights[i]
        for j in range(rank):
            norms[j] += squared(coefficients[i, j])
            out[i, j] = coefficients[i, j] * (chosen[j] / weight)
    for j in range(rank):
        chosen[j] *= math.sqrt(norms[j])
    return out, chosen
