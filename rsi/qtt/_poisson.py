"""The periodic Poisson equation, solved by dividing a spectrum by −k².

Wave numbers are counted in units of the least one, so the division enlarges no entry. It may shrink the
spectrum's norm by far, though, and the relative error of the first transform grows by that factor.
"""

import math
from functools import lru_cache

import numpy as np

from rsi._base.arrays import epsilon, is_complex, namespace, upload
from rsi._base.scaling import ScaledCores
from rsi._calls.linear import finished, linear_request
from rsi._engine.request import Request
from rsi._linear import SEED, Terms, compressed
from rsi._products import elementwise
from rsi._steps import balanced
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import real_part
from rsi._train.sharing import shares_memory
from rsi._typing import Array, HostArray
from rsi.qtt import _dense
from rsi.qtt._fourier import fourier
from rsi.qtt._geometry import Geometry
from rsi.qtt._layout import Layout
from rsi.qtt._points import Points

DENSE_UP_TO = 16  # bits in all. Up to here an array is faster than three steps on trains, even of low rank
STEP_SHARE = 0.25  # of rtol, for each of the transform, the division and the transform back
EXPECTED_LOSS = 8  # the factor by which the division shrinks a smooth field. A larger one costs a second try
TIGHTEST = 64  # epsilons. A transform's round-off is about one for each site
LOST_IN_ROUND_OFF = (
    "The source lies nearly all in its mean or in short waves, whose round-off reaches the long waves that "
    "make the solution: loosen rtol, or use a higher precision"
)


@shares_memory
def solved(grid: Geometry, train: TensorTrain, rtol: float | None, max_rank: int | None) -> TensorTrain:
    """Return the u of zero mean with ∇²u = train − its mean."""
    request, widths = (
        linear_request(train.cores[0], rtol=rtol, max_rank=max_rank),
        [high - low for low, high in grid.box],
    )
    units = tuple(max(widths) / width for width in widths)
    with scope(train):
        cores, exponent = balanced(train.cores)
    is_small = sum(grid.bits) <= DENSE_UP_TO and isinstance(cores[0], np.ndarray)
    solve = _by_arrays if is_small else _by_trains
    result, error = solve(grid._layout, trusted(cores), units, request)
    mantissa, power = math.frexp(max(widths) / (2 * math.pi))
    with scope(result):
        *cores, last = (
            result.cores if is_complex(cores[0]) == is_complex(result.cores[0]) else real_part(result.cores)
        )
        terms = Terms.of_sum([ScaledCores([*cores, last * mantissa**2], exponent + 2 * power)])
        rounded = compressed(terms, request.rtol and 0.7 * request.rtol, request.max_rank)
        return finished(rounded._replace(noise=error), request, LOST_IN_ROUND_OFF)


def _by_arrays(
    layout: Layout, train: TensorTrain, units: tuple[float, ...], request: Request
) -> tuple[TensorTrain, float]:
    """Return the solution by a dense FFT, and its relative error from round-off."""
    values = _dense.expanded(layout, train, layout.bits, ())
    multiplier = _multiplier(layout.bits, units)
    solution = np.fft.ifftn(np.fft.fftn(values) * multiplier)
    solution = (solution if is_complex(values) else solution.real).astype(values.dtype)
    before, after = float(np.abs(values).max()), float(np.abs(solution).max())
    noise = epsilon(values) * math.sqrt(np.mean(multiplier**2)) * before / after if after else 0.0
    cut = min(max(0.1 * (request.rtol or 0.0), noise), 0.9)
    return _dense.compressed(layout, solution, cut, None), noise


@lru_cache(maxsize=8)
def _multiplier(bits: tuple[int, ...], units: tuple[float, ...]) -> HostArray:
    lines = (unit * np.fft.fftfreq(2**count, 0.5**count) for count, unit in zip(bits, units, strict=True))
    return _divided(np.ones(()), *np.meshgrid(*lines, indexing="ij", sparse=True))


def _by_trains(
    layout: Layout, train: TensorTrain, units: tuple[float, ...], request: Request
) -> tuple[TensorTrain, float]:
    """Return the solution by transforms of trains, and a bound on the error that the first one passes on."""
    like, dual = train.cores[0], layout.reversed()
    tightest = TIGHTEST * epsilon(like)
    step = max(STEP_SHARE * (request.rtol or 0.0), tightest)
    wave_numbers, lowest = _wave_numbers(dual, units)
    with scope(train):
        wave_numbers = [trusted([upload(core, like) for core in each.cores]) for each in wave_numbers]

    cut = max(step / EXPECTED_LOSS, tightest)
    while True:
        spectrum = fourier(layout, train, -1, "forward", cut, None)
        if spectrum.log_norm() == -math.inf:
            return train, 0.0
        quotient = elementwise(_divided, spectrum, *wave_numbers, rtol=step, start=lowest, rng=SEED)
        error = cut * math.exp(min(spectrum.log_norm() - quotient.log_norm(), 100))
        if error <= 2 * step or cut == tightest:
            break
        cut = max(cut * step / error, tightest)
    return fourier(dual, quotient, +1, "forward", step, None), error


@lru_cache(maxsize=8)
def _wave_numbers(dual: Layout, units: tuple[float, ...]) -> tuple[list[TensorTrain], HostArray]:
    """Return the train of each axis's wave number, and the indices `(count, sites)` next to k = 0."""
    axes, edges = range(len(units)), np.ldexp(units, np.subtract(dual.bits, 1))
    points, steps = Points(dual, -edges, edges, axes), np.diag(0.5 ** np.array(dual.bits))
    lowest = dual.indices(points.digits(0.5 + np.concatenate([steps, -steps])))
    return [points.coordinate(axis) for axis in axes], lowest


def _divided(spectrum: Array, *wave_numbers: Array) -> Array:
    """Return `spectrum / −k²`, and zero at k = 0. Every other k² is at least 1."""
    xp, squares = namespace(spectrum), sum(k * k for k in wave_numbers)
    return spectrum * (-1 / xp.where(squares < 0.5, xp.full_like(squares, math.inf), squares))
