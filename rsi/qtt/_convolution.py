"""Convolution: as an operator where the ranks are small, and else as the product of two spectra."""

import math
from functools import lru_cache

import numpy as np

from rsi._base.arrays import backend_of, is_complex, namespace, upload
from rsi._base.checks import check_compatible
from rsi._base.scaling import ScaledCores
from rsi._linear import operated
from rsi._target import Estimated, Target, estimated_product
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import in_one_type, log2_norm, real_part, relative_distance
from rsi._train.operators import product_core, quickly_balanced
from rsi._train.rounding import rounded
from rsi._train.sharing import shares_memory
from rsi._typing import HostArray, Seed
from rsi.qtt._fourier import node_count, transformed
from rsi.qtt._layout import Layout

DIRECT_UP_TO = 800  # the rank before rounding, near which the two routes took equally long
MARGIN = 3  # two computations of one product share some error, which was up to 2.4 times their distance


@shares_memory
def convolved(
    layout: Layout, a: TensorTrain, b: TensorTrain, rtol: float | None, max_rank: int | None, rng: Seed
) -> TensorTrain:
    check_compatible(a.cores, "a", b.cores, "b")
    generator = np.random.default_rng(rng)
    if max(map(math.prod, zip(_carries(layout), a.ranks, b.ranks, strict=True))) <= DIRECT_UP_TO:
        return _direct(layout, a, b, rtol, max_rank)
    return _spectral(layout, a, b, rtol, max_rank, generator)


def _direct(
    layout: Layout, a: TensorTrain, b: TensorTrain, rtol: float | None, max_rank: int | None
) -> TensorTrain:
    """`b` as a circulant operator, times `a`."""
    with scope(a):
        first, second = in_one_type(a.cores, b.cores)
        (kernel, exponent), xp, operator = quickly_balanced(second), namespace(first[0]), []
        for adder, core in zip(_adder(layout), kernel, strict=True):
            left, size, _, _, right = adder.shape
            flat = product_core(upload(adder.reshape(left, -1, size, right), core, core.dtype), core)
            operator.append(xp.reshape(flat, (-1, size, size, flat.shape[2])))
    return operated(operator, exponent, trusted(first), rtol, max_rank)


@lru_cache(maxsize=8)
def _adder(layout: Layout) -> list[HostArray]:
    """Cores `(left, i, j, k, right)` that are 1 where `i = j + k` around each axis. Bonds hold carries."""
    passed, i, j, k, carry = np.indices((2,) * 5)
    core, factors = 1.0 * (2 * passed + i == j + k + carry), {}
    for axis, count in enumerate(layout.bits):
        cores = factors[axis] = [core.sum(axis=0, keepdims=True), *[core] * (count - 1)]
        cores[-1] = cores[-1][..., :1]
    return layout.operator(factors)


def _carries(layout: Layout) -> list[int]:
    """The ranks of `_adder`, which may be too large to form."""
    ranks, unfinished = [1], set[int]()
    for site in layout.sites:
        for axis, level in site:
            if (level == 0) != (level == layout.bits[axis] - 1):  # one end of an axis that has two
                unfinished ^= {axis}
        ranks.append(2 ** len(unfinished))
    return ranks


def _spectral(
    layout: Layout, a: TensorTrain, b: TensorTrain, rtol: float | None, max_rank: int | None, rng: Seed
) -> TensorTrain:
    with backend_of(a.cores[0]).scope(a.cores[0], node_count(a.cores[0]) * max(*a.ranks, *b.ranks)):
        inputs = [quickly_balanced(cores) for cores in in_one_type(a.cores, b.cores)]
        like = inputs[0].cores[0]
        target = Target.of(like, rtol, max_rank)
        spectrum = _checked_spectrum(layout, inputs, target, rng)
        result, error, _ = transformed(layout.reversed(), spectrum.train, +1, 1.0, target.step)
        if not is_complex(like):
            result = result._replace(cores=real_part(result.cores))
        return target.delivered(Estimated(result, math.hypot(spectrum.error, error), spectrum.cause))


def _checked_spectrum(layout: Layout, inputs: list[ScaledCores], target: Target, rng: Seed) -> Estimated:
    """The result's spectrum, with an error that includes what the two transforms pass on to it."""
    # The faintest part of one spectrum may be all that the other keeps, so a first cut may be too coarse.
    for cut in sorted({max(target.step / 100, target.floor), target.floor}, reverse=True):
        spectrum, inherited = _spectrum(layout, inputs, target, cut, rng)
        if inherited <= 5 * target.step:
            break
    if target.rtol is not None and inherited > 5 * target.step:
        # The bound is far too high for wide spectra. So measure what was cut off, and the round-off.
        other, _ = _spectrum(layout, inputs, target, 0.0, rng)
        inherited = min(inherited, MARGIN * relative_distance(other.train, spectrum.train))
    cause = "round_off" if inherited > spectrum.error else spectrum.cause
    return Estimated(spectrum.train, min(math.hypot(spectrum.error, inherited), 1.0), cause)


def _spectrum(
    layout: Layout, inputs: list[ScaledCores], target: Target, cut: float, rng: Seed
) -> tuple[Estimated, float]:
    """The product of the spectra, each rounded to `cut`, and a bound on the error that it inherits."""
    spectra, error = [], 0.0
    for train in inputs:
        rtol = cut / 10 if cut > target.floor else 0.0
        spectrum, made, _ = transformed(layout, train, -1, 0.0, rtol, finer=cut == 0)
        spectrum, dropped, _ = rounded(spectrum, None, cut)
        spectra.append(spectrum)
        error += math.hypot(made, dropped)

    # No train within max_rank has a spectrum of higher rank than this.
    growth = node_count(inputs[0].cores[0]) ** (len(layout.bits) if layout.axes_overlap() else 1)
    cap = target.max_rank and growth * target.max_rank
    product = estimated_product([trusted(spectrum.merged()) for spectrum in spectra], target.step, cap, rng)
    factors = sum(map(log2_norm, spectra))
    if factors == -math.inf:
        return product, 0.0
    return product, error * 2 ** min(factors - log2_norm(product.train), 100)
