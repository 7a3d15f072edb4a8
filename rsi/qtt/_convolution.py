"""Convolution: as an operator where the ranks are small, and else as the product of two spectra."""

import math

import numpy as np

from rsi._base.arrays import epsilon, is_complex, namespace
from rsi._base.checks import check_compatible
from rsi._base.scaling import ScaledCores
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._engine import checked_options, checked_start, interpolate, pivot_floor
from rsi._linear import OperatorCores, Rounded, Terms, compress
from rsi._report import Log, Request
from rsi._sources.product import Product
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import in_one_type, log2_norm, real_part, relative_distance
from rsi._train.sharing import shares_memory
from rsi._typing import Cores, HostArray, Seed
from rsi.qtt import _costs
from rsi.qtt._assembly import contracted
from rsi.qtt._cache import cached
from rsi.qtt._dense import array_and_noise, rounded_array
from rsi.qtt._fourier import LAST_SHARE, node_count, transform
from rsi.qtt._layout import Layout

STEP_SHARE = 0.15  # of rtol, for the product of the spectra and for the transform back
INHERITED_SHARE = 0.4  # of rtol, for what the errors of the two spectra do to their product
# A first guess of how much the product enlarges them. The true factor is measured; more costs a second try.
EXPECTED_GAIN = 25
MARGIN = 3  # two computations of one product share some error, which was up to 2.4 times their distance


@shares_memory
def convolve_trains(
    layout: Layout, a: TensorTrain, b: TensorTrain, rtol: float | None, max_rank: int | None, rng: Seed
) -> TensorTrain:
    """Return the circular convolution, by whichever route is cheapest."""
    check_compatible(a.cores, "a", b.cores, "b")
    with scope(a):
        kernel, cores = sorted(in_one_type(a.cores, b.cores), key=lambda each: max(_costs.ranks_of(each)))
        request = linear_request(cores[0], rtol=rtol, max_rank=max_rank, rng=rng)
        route = _cheapest_route(layout, kernel, cores, node_count(cores[0], (request.rtol or 0.0) / 1e3))
        return deliver_rounded(ROUTES[route](layout, kernel, cores, request), request)


def _cheapest_route(layout: Layout, kernel: Cores, cores: Cores, nodes: int) -> str:
    """Return the name of the route that is likely to be fastest. A transform's operator has rank `nodes`."""
    shape, ranks = layout.shape, _costs.ranks_of(cores)
    widths = list(map(math.prod, zip(_carries(layout), _costs.ranks_of(kernel), strict=True)))
    passes = len(layout.bits) if layout.axes_overlap() else 1
    saving = 1 if is_complex(cores[0]) else 0.45  # of real arithmetic
    times = {
        "operator": _costs.of_operator(shape, widths, ranks) * saving,
        "arrays": 1.3 * _costs.of_arrays(shape, ranks, cores[0]) * saving,
        # Three transforms and a product, all on spectra of about twice the rank.
        "spectra": 4 * passes * _costs.of_operator(shape, [nodes] * len(ranks), [2 * rank for rank in ranks]),
    }
    return min(times, key=times.__getitem__)


def _by_operator(layout: Layout, kernel: Cores, cores: Cores, request: Request) -> Rounded:
    """Return `kernel` as a circulant operator, times the train of `cores`."""
    terms = Terms.of_product(circulant(layout, ScaledCores(kernel)), ScaledCores(cores))
    return compress(terms, request.rtol, request.max_rank, request.rng)


def circulant(layout: Layout, kernel: ScaledCores) -> OperatorCores:
    """Return the exact operator that convolves with `kernel`."""
    return contracted(_adder(layout), kernel)


@cached
def _adder(layout: Layout) -> list[HostArray]:
    """Return cores `(left, i, j, k, right)` that are 1 where `i = j + k` on each axis. Bonds hold carries."""
    passed, i, j, k, carry = np.indices((2,) * 5)
    core, factors = 1.0 * (2 * passed + i == j + k + carry), {}
    for axis, count in enumerate(layout.bits):
        cores = factors[axis] = [core.sum(axis=0, keepdims=True), *[core] * (count - 1)]
        cores[-1] = cores[-1][..., :1]
    return layout.operator(factors)


def _carries(layout: Layout) -> list[int]:
    """Return the ranks of `_adder`, which may be too large to form."""
    ranks, unfinished = [1], set[int]()
    for site in layout.sites:
        for axis, level in site:
            if (level == 0) != (level == layout.bits[axis] - 1):  # one end of an axis that has two
                unfinished ^= {axis}
        ranks.append(2 ** len(unfinished))
    return ranks


def _by_arrays(layout: Layout, kernel: Cores, cores: Cores, request: Request) -> Rounded:
    """Return the convolution by the FFTs of the whole arrays."""
    xp, like, axes = namespace(cores[0]), cores[0], tuple(range(len(layout.bits)))
    (a, a_noise), (b, b_noise) = array_and_noise(layout, kernel), array_and_noise(layout, cores)
    forward, back = (xp.fft.fftn, xp.fft.ifftn) if is_complex(like) else (xp.fft.rfftn, xp.fft.irfftn)
    first, second = forward(a.array, axes=axes), forward(b.array, axes=axes)
    array = back(first * second, s=tuple(a.array.shape), axes=axes)

    # An input's round-off reaches the result at most as the other's strongest wave does.
    norm, peaks = xp.linalg.vector_norm, [float(xp.max(xp.abs(each))) for each in (second, first)]
    sizes = [
        (noise + epsilon(like)) * float(norm(each.array)) for each, noise in ((a, a_noise), (b, b_noise))
    ]
    noise = math.hypot(*map(math.prod, zip(peaks, sizes, strict=True)))
    noise = noise / size if (size := float(norm(array))) else 0.0
    rtol = max(LAST_SHARE * (request.rtol or 0.0), min(noise, 0.9))  # no rank is spent on round-off
    result = rounded_array(layout, array, rtol, request.max_rank)
    scaled = result.train._replace(exponent=result.train.exponent + a.exponent + b.exponent)
    return result._replace(train=scaled, noise=noise)


def _by_spectra(layout: Layout, kernel: Cores, cores: Cores, request: Request) -> Rounded:
    """Return the convolution by transforms of trains."""
    rtol, max_rank, rng = request.rtol, request.max_rank, request.rng
    spectrum = _checked_spectrum(layout, [ScaledCores(kernel), ScaledCores(cores)], request)
    field = transform(layout.reversed(), spectrum.train, +1, 1.0, rtol and STEP_SHARE * rtol, rng=rng)
    train = field.train if is_complex(cores[0]) else field.train._replace(cores=real_part(field.train.cores))
    result = compress(Terms.of_sum([train]), rtol and 0.8 * rtol, max_rank, rng)
    return result._replace(
        missed=math.hypot(spectrum.missed, field.error, result.missed),
        noise=spectrum.noise,
        is_capped=result.is_capped or spectrum.is_capped,
    )


def _checked_spectrum(layout: Layout, inputs: list[ScaledCores], request: Request) -> Rounded:
    """Return the result's spectrum. Its `noise` is the error that the two transforms pass on to it."""
    allowed, floor = INHERITED_SHARE * (request.rtol or 0.0), pivot_floor(inputs[0].cores[0])
    cut = max(allowed / (2 * EXPECTED_GAIN), floor)
    spectrum = _spectrum(layout, inputs, request, cut)
    # The faintest part of one spectrum may be all that the other keeps, so a first cut may be too coarse.
    while spectrum.noise > allowed and cut > floor:
        cut = max(cut * allowed / spectrum.noise / 2, floor)
        spectrum = _spectrum(layout, inputs, request, cut)
    if request.rtol is not None and spectrum.noise > allowed:
        # The bound is far too high for wide spectra. So measure what was cut off, and the round-off.
        other = _spectrum(layout, inputs, request, floor, spare_nodes=1)
        return spectrum._replace(
            noise=min(spectrum.noise, MARGIN * relative_distance(other.train, spectrum.train))
        )
    return spectrum if request.rtol else spectrum._replace(noise=0.0)


def _spectrum(
    layout: Layout, inputs: list[ScaledCores], request: Request, cut: float, spare_nodes: int = 0
) -> Rounded:
    """Return the product of the spectra, each rounded to `cut`. Its `noise` bounds what it inherits."""
    spectra = [
        transform(layout, train, -1, 0.0, cut, rng=request.rng, spare_nodes=spare_nodes) for train in inputs
    ]
    # No train within max_rank has a spectrum of higher rank than this.
    growth = node_count(inputs[0].cores[0]) ** (len(layout.bits) if layout.axes_overlap() else 1)
    source = Product([trusted(spectrum.train.merged()) for spectrum in spectra])
    rtol = max(STEP_SHARE * (request.rtol or 0.0), pivot_floor(source.like))
    own = Request(rtol, request.max_rank and growth * request.max_rank, request.rng, Log())
    product = interpolate(source, own, checked_options(own), checked_start(None, source.shape))
    factors = sum(log2_norm(spectrum.train) for spectrum in spectra)
    gain = 2 ** min(factors - log2_norm(product.train), 100) if factors > -math.inf else 0.0
    inherited = gain * sum(spectrum.error for spectrum in spectra)
    return Rounded(product.train, (), product.error, inherited, product.cause == "rank")


ROUTES = {"operator": _by_operator, "arrays": _by_arrays, "spectra": _by_spectra}
