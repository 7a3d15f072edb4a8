"""Fourier multipliers as operators: the circulant matrix of their kernel, rounded.

The tolerance refers to the largest factor. The Frobenius norm of an error bounds what it does to any train,
and that norm is the same for the factors as for their matrix. So each step is held to the tolerance times the
largest factor over the norm of all factors. On a vast grid that may be below round-off, and then a sample of
waves tells whether the operator is good enough.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsi._base.arrays import backend_of
from rsi._base.scaling import ScaledCores, ldexp
from rsi._base.warnings import withheld_warnings
from rsi._engine import Refine
from rsi._linear import SEED, OperatorCores, Terms, compress
from rsi._train.algebra import log2_norm, real_part
from rsi._typing import HostArray
from rsi.qtt._assembly import unflattened
from rsi.qtt._convolution import circulant
from rsi.qtt._dense import rounded_array
from rsi.qtt._fourier import transform
from rsi.qtt._function import check_function, sampled, values_at
from rsi.qtt._layout import Layout
from rsi.qtt._points import MOST_SIGNED_BITS, Points
from rsi.qtt._waves import wave_means

# Shares of the tolerance: for each step on the way to the kernel, and for rounding the operator.
STEP_SHARE, LAST_SHARE = 0.1, 0.7
FINEST = 2e-13  # tolerance, whose share for a step is still above that step's round-off
ROUGH = 1e-2  # the tolerance of a first train of the factors, which serves only for their norm
SAMPLES = 1024
DENSE_UP_TO = 20  # bits in all. Up to there, asking for every factor is as fast as a search, and misses none
BEYOND_REACH = (
    "Either the factors do not compress, or a few of them differ from the rest by less than the round-off of "
    "all together: loosen rtol, or use fewer bits"
)


class Factors(NamedTuple):
    """The factors of all waves, as a train in double precision."""

    train: ScaledCores
    peak: float  # a lower bound on the largest
    tolerance: float  # the relative Frobenius error that the operator may have
    error: float  # that of the train


def multiplier(dual: Points, func: Callable[..., Any], rtol: float) -> tuple[OperatorCores, float]:
    """Return the operator that multiplies the waves of `dual` by `func`, and the largest error found."""
    check_function(func, dual)
    layout, waves = dual.layout.reversed(), _sample(dual.bits)
    digits = (
        np.ldexp(waves[:, dual.dimensions], 1 + dual.levels - np.take(dual.bits, dual.dimensions)) // 1 % 2
    )
    exact = values_at(func, dual, dual.coordinates(digits.astype(np.int8)))
    with backend_of(exact).scope(exact):
        is_small = sum(dual.bits) <= DENSE_UP_TO
        factors, peak, tolerance, error = (
            _all_factors(dual, func, rtol) if is_small else _interpolated_factors(dual, func, exact, rtol)
        )
        kernel = transform(dual.layout, factors, +1, 1.0, STEP_SHARE * tolerance).train
        imaginary = kernel._replace(cores=real_part([1j * kernel.cores[0], *kernel.cores[1:]]))
        if log2_norm(imaginary) <= log2_norm(kernel) + math.log2(2 * STEP_SHARE * tolerance):
            kernel = kernel._replace(cores=real_part(kernel.cores))
        operator = _rounded_circulant(layout, kernel, tolerance)
        # If the factors missed their tolerance, their error may lie on waves that the sample has not got.
        unseen = rtol * error / tolerance if error > tolerance else 0.0
        return operator, max(unseen, _error(layout, operator, waves, exact, peak))


def _all_factors(dual: Points, func: Callable[..., Any], rtol: float) -> Factors:
    """Return the factors from the whole array of them."""
    mesh = np.stack(np.meshgrid(*dual.lines(), indexing="ij"), axis=-1)
    values = values_at(func, dual, mesh.reshape(-1, len(dual.bits)))
    values = values.astype(np.promote_types(values.dtype, float), copy=False)
    size = float(np.linalg.norm(values / peak)) if (peak := float(np.abs(values).max())) else 1.0
    tolerance = max(rtol / size, FINEST)
    result = rounded_array(dual.layout, values.reshape(mesh.shape[:-1]), STEP_SHARE * tolerance, None)
    return Factors(result.train, peak, tolerance, result.error)


def _interpolated_factors(dual: Points, func: Callable[..., Any], sample: HostArray, rtol: float) -> Factors:
    """Return the factors by cross interpolation. `sample` has some of them."""

    def interpolated(tolerance: float) -> tuple[ScaledCores, float]:
        with withheld_warnings():  # they would name tolerances that the user never gave
            train, report = sampled(
                dual, func, None, Refine.max_sweeps, None, rtol=tolerance, rng=SEED, return_report=True
            )
        return ScaledCores(train.astype(np.promote_types(train.dtype, float)).cores), report.error_estimate

    peak, tolerance = _peak_and_tolerance(dual.layout, sample, log2_norm(interpolated(ROUGH)[0]), rtol)
    train, error = interpolated(STEP_SHARE * tolerance)
    return Factors(train, peak, tolerance, error)


def convolution(layout: Layout, kernel: ScaledCores, rtol: float) -> tuple[OperatorCores, float]:
    """Return the operator that convolves with a NumPy `kernel`, and the largest error that was found."""
    with backend_of(kernel.cores[0]).scope(kernel.cores[0]):
        waves, bits = _sample(layout.bits), sum(layout.bits)
        exact, exponent = wave_means(layout, kernel, waves)
        unit = exponent + bits  # of `exact`, as factors
        peak, tolerance = _peak_and_tolerance(layout, exact, log2_norm(kernel) + bits / 2 - unit, rtol)
        operator = _rounded_circulant(layout, kernel, tolerance)
        return operator, _error(
            layout, OperatorCores(operator.cores, operator.exponent - unit), waves, exact, peak
        )


def _sample(bits: tuple[int, ...]) -> HostArray:
    """Return whole wave numbers `(SAMPLES, axes)` on all scales, with the longest and the shortest waves."""
    rng, top = np.random.default_rng(SEED), np.minimum(bits, MOST_SIGNED_BITS) - 1
    scales = rng.random((SAMPLES, len(bits)))
    scales[::2] = scales[::2, :1]  # half have one scale on all axes
    waves = np.rint(rng.uniform(-1, 1, scales.shape) * 2.0 ** (scales * top))
    waves[::32] = rng.integers(-1, 1, waves[::32].shape) * 2.0**top
    waves[0] = 0
    return waves


def _peak_and_tolerance(
    layout: Layout, sample: HostArray, log_norm: float, rtol: float
) -> tuple[float, float]:
    """Return a lower bound on the largest factor, and the relative Frobenius error that meets `rtol`.

    `sample` has some of the factors, and `2**log_norm` is the norm of all.
    """
    peak = max(float(np.abs(sample).max()), 2 ** (log_norm - sum(layout.bits) / 2))
    return peak, max(rtol * 2 ** min(math.log2(peak) - log_norm, 0), FINEST) if peak else rtol


def _rounded_circulant(layout: Layout, kernel: ScaledCores, tolerance: float) -> OperatorCores:
    """Return the circulant operator of `kernel`, to a relative `tolerance` in the Frobenius norm."""
    exact = circulant(layout, compress(Terms.of_sum([kernel]), STEP_SHARE * tolerance, None).train)
    terms = Terms.of_sum([ScaledCores(exact.flat, exact.exponent)])
    flat, exponent = compress(terms, LAST_SHARE * tolerance, None).train
    return unflattened(flat, exponent)


def _error(layout: Layout, operator: OperatorCores, waves: HostArray, exact: HostArray, peak: float) -> float:
    """Return the largest error of the operator's factors at `waves`, relative to `peak`."""
    means, exponent = wave_means(layout, ScaledCores(operator.flat, operator.exponent), waves)
    return float(np.abs(ldexp(means, exponent + sum(layout.bits)) - exact).max()) / (peak or 1.0)
