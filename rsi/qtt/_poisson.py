"""The Poisson equation, solved by dividing a spectrum by −k². Walls are made periodic by mirror images.

Wave numbers are counted in units of the least one, so the division enlarges no entry. It may shrink the
spectrum's norm by far, though, and the relative error of the first transform, or of an operator that does
the division, grows by that factor.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download, epsilon, is_complex, namespace, upload
from rsi._base.scaling import ScaledCores, ldexp
from rsi._base.warnings import withheld_warnings
from rsi._calls.products import elementwise
from rsi._calls.projecting import deliver_rounded, linear_request
from rsi._linear import SEED, OperatorCores, Rounded, Terms, compress
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import log2_norm, real_part, relative_distance
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Cores, HostArray
from rsi.qtt import _costs
from rsi.qtt._assembly import unflattened
from rsi.qtt._cache import cached, can_keep
from rsi.qtt._dense import array_and_noise, rounded_array
from rsi.qtt._differences import Boundaries
from rsi.qtt._fourier import transform
from rsi.qtt._geometry import Geometry
from rsi.qtt._layout import Layout
from rsi.qtt._multipliers import multiplier
from rsi.qtt._points import Points
from rsi.qtt._stencils import IMAGE_SIGNS
from rsi.qtt._walls import Wall, doubled
from rsi.qtt._waves import wave_means

DENSE_UP_TO = 18  # bits in all. At rank 20 an array took half the time of trains there, and twice at 20 bits
# Shares of rtol, which add up in squares: for what the first transform passes on, for the division and
# for the transform back, and for the last rounding.
INHERITED_SHARE, STEP_SHARE, LAST_SHARE = 0.4, 0.25, 0.7
EXPECTED_GROWTH = 8  # of the first transform's error. Smooth vortices gave 2 to 7; more costs a second try
MARGIN = 2  # on the distance between two computations, which share some of their round-off
LONG_WAVES = 2**12  # whose sums cost about as much as a transform
FEW_WAVES = 2**6  # whose sums cost a small part of what an operator does
WHOLE_SHARE = 0.6  # of rtol, for the solution on the box and its images
# An operator's rank is about a third of (axes - 1) · bits in all · digits. Up to this product it is built
# in the time of 5 to 15 solutions by transforms, and then takes from a half to a tenth of their time.
LARGEST_OPERATOR = 320
TYPICAL_RANK = 16  # of a complex operator that costs as much as the usual real one
FINEST_OPERATOR = 100  # the least error that one can reach, in epsilons
LOST_IN_ROUND_OFF = (
    "The source lies nearly all in its mean or in short waves, whose round-off reaches the long waves that "
    "make the solution: loosen rtol, or use a higher precision"
)


class Quotient(NamedTuple):
    """A spectrum divided by −k², with two relative errors."""

    train: ScaledCores
    own_error: float  # the division's estimate
    inherited: float  # a bound on what the error of the spectrum adds
    inherited_by_cuts: float = 0.0  # the part of that bound which is no round-off


@shares_memory
def solve_poisson(
    grid: Geometry, train: TensorTrain, boundaries: Boundaries, rtol: float | None, max_rank: int | None
) -> TensorTrain:
    """Return the u with ∇²u = train. Unless some axis is "dirichlet", both are taken without their means."""
    if any(name != "periodic" and name not in IMAGE_SIGNS for _, name in boundaries):
        raise ValueError(
            'solve_poisson takes the boundaries "periodic", "dirichlet" and "reflect". For others, hand '
            "grid.operators.laplacian(boundary=...) to rsi.solve"
        )
    walls = tuple(
        Wall(axis, IMAGE_SIGNS[name], axis in grid._spectral)
        for axis, name in boundaries
        if name != "periodic"
    )
    widths = [
        (high - low) * (1 + (name != "periodic"))
        for (low, high), (_, name) in zip(grid.box, boundaries, strict=True)
    ]
    units = tuple(max(widths) / width for width in widths)  # each axis's least wave number
    with scope(train):
        request = linear_request(train.cores[0], rtol=rtol, max_rank=max_rank)
        result = _solution(grid._layout, walls, train.cores, units, request.rtol, request.max_rank)
        (*cores, last), exponent = result.train
        mantissa, power = math.frexp(max(widths) / (2 * math.pi))
        scaled = ScaledCores([*cores, last * mantissa**2], exponent + 2 * power)
        return deliver_rounded(result._replace(train=scaled), request, LOST_IN_ROUND_OFF)


def _solution(
    layout: Layout,
    walls: tuple[Wall, ...],
    cores: Cores,
    units: tuple[float, ...],
    rtol: float | None,
    max_rank: int | None,
) -> Rounded:
    """Return the solution in units of the least wave number, by the route that is likely to be fastest."""
    box = doubled(layout, walls) if walls else None
    periodic, source = (box.layout, box.extended(cores)) if box else (layout, ScaledCores(cores))
    gain = 2 ** (len(walls) / 2)  # of an error that lies all in the box, and none of it in the images
    is_small = _suits_arrays(periodic, source.cores)
    allowed = INHERITED_SHARE * (rtol or 0.0) / gain  # of the operator, before its error grows
    if not is_small and _suits_an_operator(periodic, len(walls), allowed, cores[0]):
        growth = _growth_bound(periodic, source, units)
        # Tolerances go in steps of ten, so that a loop builds few operators.
        if _suits_an_operator(periodic, len(walls), allowed / growth, cores[0]) and (
            inverse := _inverse(layout, walls, units, 10.0 ** math.floor(math.log10(allowed / growth)))
        ):
            operator, error = inverse
            result = compress(
                Terms.of_product(operator, ScaledCores(cores)), rtol and LAST_SHARE * rtol, max_rank
            )
            return result._replace(noise=math.hypot(result.noise, gain * growth * error))

    solve = _by_arrays if is_small else _by_trains
    if not box:
        return solve(layout, cores, units, rtol, max_rank)
    whole = solve(periodic, source.cores, units, rtol and WHOLE_SHARE * rtol / gain, None)
    part = box.restricted(whole.train._replace(exponent=whole.train.exponent + source.exponent))
    result = compress(Terms.of_sum([part]), rtol and LAST_SHARE * rtol, max_rank)
    return result._replace(noise=min(1.0, math.hypot(result.noise, gain * whole.error)))


def _suits_arrays(layout: Layout, cores: Cores) -> bool:
    """Return whether the train is in NumPy, and so short or of so high a rank that its array is quicker."""
    if not isinstance(cores[0], np.ndarray):
        return False
    shape, ranks = layout.shape, _costs.ranks_of(cores)
    by_trains = _costs.of_operator(shape, [TYPICAL_RANK] * len(ranks), ranks)
    return sum(layout.bits) <= DENSE_UP_TO or _costs.of_arrays(shape, ranks, cores[0]) < by_trains


def _suits_an_operator(layout: Layout, walls: int, tolerance: float, like: Array) -> bool:
    """Return whether an operator reaches `tolerance` in the precision of `like`, and is soon built."""
    axes, overlap = len(layout.bits), layout.axes_overlap()
    if tolerance < FINEST_OPERATOR * epsilon(like) or axes > (2 if overlap else 3):
        return False
    images = 1 + overlap * walls / 2  # where axes share bonds, the states of their images multiply
    return (axes - 1) * sum(layout.bits) * -math.log10(tolerance) * images < LARGEST_OPERATOR


def _growth_bound(layout: Layout, source: ScaledCores, units: tuple[float, ...]) -> float:
    """Return a bound on the norm of the source over that of the solution, from the longest waves alone."""
    waves = _long_waves(layout.bits, FEW_WAVES)[0]
    means, exponent = wave_means(layout, source, waves)
    if not (size := float(np.linalg.norm(_divided(means, *(waves * units).T)))):
        return math.inf
    return 2 ** min(log2_norm(source) - sum(layout.bits) / 2 - exponent - math.log2(size), 200)


@cached
def _inverse(
    layout: Layout, walls: tuple[Wall, ...], units: tuple[float, ...], tolerance: float
) -> tuple[OperatorCores, float] | None:
    """Return the operator that divides by −k² and a bound on its error, unless it is too large to keep."""
    box = doubled(layout, walls) if walls else None
    dual = _dual_points((box.layout if box else layout).reversed(), units)
    operator, error = multiplier(dual, partial(_divided, 1.0), tolerance / 2 if box else tolerance)
    if box:
        flat = box.folded(operator)
        operator = unflattened(
            *compress(Terms.of_sum([flat]), tolerance / 2 / 2 ** log2_norm(flat), None).train
        )
    return (operator, max(tolerance, error)) if can_keep(operator) else None


def _by_arrays(
    layout: Layout, cores: Cores, units: tuple[float, ...], rtol: float | None, max_rank: int | None
) -> Rounded:
    """Return the solution by the FFT of the whole NumPy array, which is taken in double precision."""
    dtype, eps = cores[0].dtype, epsilon(cores[0])
    doubles = [core.astype(np.promote_types(dtype, float), copy=False) for core in cores]
    (values, exponent), noise = array_and_noise(layout, doubles)
    solution: HostArray = np.fft.ifftn(np.fft.fftn(values) * _multiplier(layout.bits, units))
    solution = solution if is_complex(values) else solution.real
    if size := float(np.linalg.norm(solution)):
        noise = eps + max(noise, epsilon(values)) * float(np.linalg.norm(values)) / size
    result = rounded_array(layout, solution, max(LAST_SHARE * (rtol or 0.0), min(noise, 0.5)), max_rank)
    narrowed = [core.astype(dtype, copy=False) for core in result.train.cores]
    return result._replace(train=ScaledCores(narrowed, result.train.exponent + exponent), noise=noise)


@cached
def _multiplier(bits: tuple[int, ...], units: tuple[float, ...]) -> HostArray:
    """Return −1 / k² as an array in the order of `np.fft.fftn`, with zero at k = 0."""
    lines = (unit * np.fft.fftfreq(2**count, 0.5**count) for count, unit in zip(bits, units, strict=True))
    return _divided(np.ones(()), *np.meshgrid(*lines, indexing="ij", sparse=True))


def _by_trains(
    layout: Layout, cores: Cores, units: tuple[float, ...], rtol: float | None, max_rank: int | None
) -> Rounded:
    """Return the solution by a transform, a map and the transform back."""
    eps, allowed = epsilon(cores[0]), INHERITED_SHARE * (rtol or 0.0)
    step, cut = max(STEP_SHARE * (rtol or 0.0), 8 * eps), allowed / EXPECTED_GROWTH

    def attempt(cut: float, spare_nodes: int = 0) -> Quotient:
        spectrum = transform(layout, ScaledCores(cores), -1, 1.0, cut or None, spare_nodes=spare_nodes)
        return _quotient(layout.reversed(), spectrum, units, step)

    quotient = attempt(cut)
    while quotient.inherited > allowed and cut > eps:
        cut *= allowed / quotient.inherited / 2
        quotient = attempt(cut if cut > eps else 0.0)
    inherited = quotient.inherited
    if rtol and inherited > allowed:
        # The bound has the whole error at the least wave number. So round-off is measured by a second
        # attempt. That would cut off the same faint waves, so the longest are summed directly, and the rest
        # bounded.
        round_off = MARGIN * relative_distance(attempt(0.0, 1).train, quotient.train)
        on_long_waves, least_other = _error_on_long_waves(layout, cores, units, quotient.train)
        inherited = min(
            inherited, max(round_off, on_long_waves + quotient.inherited_by_cuts / least_other**2)
        )

    field = transform(layout.reversed(), quotient.train, +1, 0.0, step)
    train = field.train if is_complex(cores[0]) else field.train._replace(cores=real_part(field.train.cores))
    result = compress(Terms.of_sum([train]), rtol and LAST_SHARE * rtol, max_rank)
    return result._replace(noise=math.hypot(inherited, quotient.own_error, field.error, result.noise))


def _error_on_long_waves(
    layout: Layout, cores: Cores, units: tuple[float, ...], quotient: ScaledCores
) -> tuple[float, float]:
    """Return the relative error of `quotient` on the longest waves, and the least other wave number."""
    (waves, reach), halves = _long_waves(layout.bits, LONG_WAVES), np.ldexp(0.5, layout.bits)
    means, exponent = wave_means(layout, ScaledCores(cores), waves)
    dual, log_size = layout.reversed(), math.floor(max(log2_norm(quotient), exponent - 500))
    indices = dual.indices(_dual_points(dual, units).digits(0.5 + waves / (2 * halves)))
    scaled = trusted(quotient._replace(exponent=quotient.exponent - log_size).merged())
    exact = _divided(ldexp(means, exponent - log_size), *(waves * units).T)
    others = [(reach + 1) * unit for unit, half in zip(units, halves, strict=True) if reach < half]
    return float(np.linalg.norm(download(scaled.evaluate(indices)) - exact)), min(others, default=math.inf)


@cached
def _long_waves(bits: tuple[int, ...], count: int) -> tuple[HostArray, int]:
    """Return about `count` whole wave numbers `(count, axes)` around zero, and the largest along an axis."""
    reach = int(count ** (1 / len(bits)) / 2)
    lines = (np.arange(-min(reach, half), min(reach + 1, half)) for half in np.ldexp(0.5, bits))
    return np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(bits)), reach


def _quotient(dual: Layout, spectrum: Rounded, units: tuple[float, ...], rtol: float) -> Quotient:
    """Return the spectrum divided by −k². As a map of exact wave numbers, it needs no train of 1 / k²."""
    if (log_size := log2_norm(spectrum.train)) == -math.inf:
        return Quotient(spectrum.train, 0.0, spectrum.noise)
    exponent, like = math.floor(log_size), spectrum.train.cores[0]
    scaled = trusted(ScaledCores(spectrum.train.cores, spectrum.train.exponent - exponent).merged())
    coordinates, lowest = _wave_numbers(dual, units)
    wave_numbers = [trusted([upload(core, like) for core in each.cores]) for each in coordinates]
    with withheld_warnings():  # the caller's warning covers this step's error
        result, report = elementwise(
            _divided, scaled, *wave_numbers, rtol=rtol, start=lowest, rng=SEED, return_report=True
        )
    train = ScaledCores(result.cores, exponent)
    growth, cut = 2 ** min(log_size - log2_norm(train), 200), math.hypot(spectrum.dropped, spectrum.missed)
    return Quotient(train, report.error_estimate, growth * spectrum.error, growth * cut)


@cached
def _wave_numbers(dual: Layout, units: tuple[float, ...]) -> tuple[list[TensorTrain], HostArray]:
    """Return the train of each axis's wave number, and the indices `(count, sites)` next to k = 0."""
    points, steps = _dual_points(dual, units), np.diag(0.5 ** np.array(dual.bits))
    lowest = dual.indices(points.digits(0.5 + np.concatenate([steps, -steps])))
    return [points.coordinate(axis) for axis in range(len(units))], lowest


def _dual_points(dual: Layout, units: tuple[float, ...]) -> Points:
    """Return the grid of wave numbers."""
    edges = np.ldexp(units, np.subtract(dual.bits, 1))
    return Points(dual, -edges, edges, range(len(units)))


def _divided(spectrum: Array, *wave_numbers: Array) -> Array:
    """Return `spectrum / −k²`, and zero at k = 0. Every other k² is at least 1."""
    xp, squares = namespace(wave_numbers[0]), sum(k * k for k in wave_numbers)
    return spectrum * (-1 / xp.where(squares < 0.5, xp.full_like(squares, math.inf), squares))
