"""Convolution, as the product of two spectra."""

import math
from typing import Any

import numpy as np

from rsi._base.arrays import backend_of, is_complex, namespace, upload
from rsi._base.checks import check_compatible
from rsi._base.scaling import ScaledCores
from rsi._engine.report import Outcome
from rsi._engine.request import Options
from rsi._engine.routes import computed
from rsi._sources.inputs import Product
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import in_one_type, norm, relative_distance
from rsi._train.rounding import rounded
from rsi._typing import Array, Cores, Seed
from rsi.qtt._fourier import STEP_SHARE, accuracy_options, finished
from rsi.qtt._layout import as_quantics
from rsi.qtt._operator import node_count, transformed

MARGIN = 2  # two computations of one product share some of their error


def convolve(
    a: Any,
    b: Any,
    *,
    pad: bool = False,
    rtol: float | None = None,
    max_rank: int | None = None,
    rng: Seed = None,
) -> TensorTrain:
    """The one-dimensional circular convolution `ifft(fft(a) * fft(b))`.

    It is the plain sum `Σ a[j] · b[i - j]`: multiply it by the grid's spacing for an integral.

    Parameters
    ----------
    a, b
        Anything that `as_train` takes, with equally many sites of size 2.
    pad
        Whether to double the length with zeros first, so that nothing wraps around. The result then
        has one more site, and is `numpy.convolve(a, b)` followed by one zero.
    rtol, max_rank, rng
        As in `rsi.hadamard`, for the final result. If the spectra overlap so little that their
        round-off exceeds `rtol`, an `AccuracyWarning` says so.

    Returns
    -------
    TensorTrain
        Real if both inputs are; in their library, on their device and in their precision.

    Examples
    --------
    >>> from rsi.qtt import from_array, to_array
    >>> a, b = from_array([1, 2, 3, 4]), from_array([1, 1, 0, 0])
    >>> to_array(convolve(a, b)).round(9)
    array([5., 3., 5., 7.])
    >>> to_array(convolve(a, b, pad=True))[:5].round(9)
    array([1., 3., 5., 7., 4.])
    """
    a, b = as_quantics(a, "a"), as_quantics(b, "b")
    check_compatible(a.cores, "a", b.cores, "b")
    if not isinstance(pad, bool | np.bool_):
        raise TypeError(f"pad must be True or False; got {pad!r}")
    with scope(a):
        inputs = in_one_type(a.cores, b.cores)
        like = inputs[0][0]
        if pad:
            inputs = [[upload([[[1.0], [0.0]]], like, like.dtype), *cores] for cores in inputs]
    options = accuracy_options((2,) * len(inputs[0]), like, rtol, max_rank, rng)
    with backend_of(like).scope(like, node_count(like) * max(*a.ranks, *b.ranks)):
        tolerance = max(STEP_SHARE * (options.rtol or 0.0), options.floor)
        spectrum = _checked_spectrum(inputs, options, tolerance)
        result, dropped, noise = transformed(spectrum.train.cores, +1, 1.0, tolerance)
        cores = result.cores if is_complex(like) else _real_part(result.cores)
        train = ScaledCores(cores, result.exponent + spectrum.train.exponent)
        return finished(
            Outcome(train, math.hypot(spectrum.error, dropped, noise), spectrum.stop_reason), options
        )


def _checked_spectrum(inputs: list[list[Array]], options: Options, tolerance: float) -> Outcome:
    """The result's spectrum, with an error that includes what the two transforms pass on to it."""
    # The faintest part of one spectrum may be all that the other keeps, so a first cut may be too coarse.
    for cut in sorted({max(tolerance / 100, options.floor), options.floor}, reverse=True):
        outcome, inherited = _spectrum(inputs, options, tolerance, cut)
        if inherited <= 5 * tolerance:
            break
    if options.rtol is not None and inherited > 5 * tolerance:
        # The bound is far too high for wide spectra. So measure what was cut off, and the round-off.
        other, _ = _spectrum(inputs, options, tolerance, cut=0.0)
        inherited = min(inherited, MARGIN * relative_distance(other.train, outcome.train))
    reason = "round_off" if inherited > outcome.error else outcome.stop_reason
    return Outcome(outcome.train, min(math.hypot(outcome.error, inherited), 1.0), reason)


def _spectrum(
    inputs: list[list[Array]], options: Options, tolerance: float, cut: float
) -> tuple[Outcome, float]:
    """The product of the spectra, each rounded to `cut`, and a bound on the error that it inherits."""
    spectra, error = [], 0.0
    for cores in inputs:
        spectrum, dropped, noise = transformed(cores, -1, 0.0, 0.0, finer=cut == 0)
        spectrum, more, _ = rounded(spectrum, None, cut)
        spectra.append(spectrum)
        error += math.hypot(dropped, noise, more)

    source = Product([trusted(spectrum.merged()) for spectrum in spectra])
    # No train within max_rank has a spectrum of higher rank than this.
    cap = options.max_rank and node_count(source.like) * options.max_rank
    inner = accuracy_options(source.shape, source.like, tolerance, cap, options.rng)
    outcome = computed(source, inner)
    factors = sum(map(_log2_norm, spectra))
    if factors == -math.inf:
        return outcome, 0.0
    return outcome, error * 2 ** min(factors - _log2_norm(outcome.train), 100)


def _log2_norm(train: ScaledCores) -> float:
    size, exponent = norm(train)
    return math.log2(float(size)) + exponent if float(size) else -math.inf


def _real_part(cores: Cores) -> list[Array]:
    """At twice the rank, with each complex number written as a real 2 × 2 matrix."""
    xp, result = namespace(cores[0]), []
    for core in cores:
        real, imag = xp.real(core), xp.imag(core)
        result.append(xp.concat([xp.concat([real, imag], axis=2), xp.concat([-imag, real], axis=2)], axis=0))
    result[0] = result[0][:1, ...]
    result[-1] = result[-1][..., :1]
    return result
