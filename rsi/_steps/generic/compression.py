"""The passes that serve every linear step: successive randomized compression (arXiv:2504.06475).

At each site, the block (carry times the next cores) is contracted with the tails beyond the bond. An
orthonormal basis of that matrix's range is the new core, and the block in that basis is the new carry.

`terms` is an `rsi._linear.Terms`. `tails` has a frame for the bond after each site that is left, the last
bond first, and is used up.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from rsi._base.arrays import adjoint, namespace, reshaped
from rsi._base.limits import check_bytes
from rsi._base.scaling import equalised
from rsi._steps.generic.bundle import Frames
from rsi._steps.generic.projection import LOOK_AHEAD
from rsi._typing import Array, HostArray

LEFT_OUT = 0.3  # the share of a bond's tolerance that a sketched basis may leave out
ABOVE_ROUND_OFF = 3  # or this many times the round-off, from which no basis can tell the tensor
# A basis from just enough rows magnifies their round-off, at times a hundredfold. So it gets SPARE rows more
# unless the tolerance is FAR_ABOVE that.
SPARE, FAR_ABOVE = 4, 1e3


class Projection:
    """The sites that are done. All `cores` but the chain's last have orthonormal columns."""

    def __init__(self, terms: Any, tick: Callable[[int], object]) -> None:
        self._terms, self._tick, self._bytes = terms, tick, 0
        self.cores: list[Array] = []
        self.exponent = 0  # of the last core
        self.carries = [terms.origin()]  # the tensor's heads in the bases, and so the tails for a pass back
        self.residuals: list[float] = []  # the relative norm that each basis leaves out
        self.noises: list[float] = []  # the relative round-off from each site, or 0 if the tensor is zero
        self.input_noises: list[float] = []  # the same for errors of one epsilon in the trains' cores

    def add(
        self, cores: list[Array], residuals: list[float], noises: list[float], input_noises: list[float]
    ) -> None:
        """Add some sites, and tell `tick` how many. The result's size is known only as it grows."""
        self.cores += cores
        self.residuals += residuals
        self.noises += noises
        self.input_noises += input_noises
        self._bytes += sum(math.prod(core.shape) for core in cores) * self._terms.itemsize
        check_bytes(f"the result of {self._terms}", self._bytes, "set max_rank, or loosen rtol")
        self._tick(len(cores))


class SketchRules(NamedTuple):
    """How bases are taken from a sketch."""

    probe: int  # so many first rows of the tails are kept apart, to measure what a basis leaves out
    max_ranks: HostArray  # per inner bond
    tolerance: float  # of one bond
    is_named: bool = False  # whether the other rows are a user's, whose sizes mean nothing
    can_grow: bool = True  # whether the pass is to stop where they fall short


def on_singular_vectors(
    terms: Any, tails: list[Frames], so_far: Projection, max_rank: int, budget: float
) -> None:
    """Finish the projection, on the leading singular vectors of each block times its orthonormal tails.

    Each bond drops at most the share `budget` of the squared norm, unless `max_rank` forces more.
    """

    def basis(block: Frames, site: int) -> tuple[Array, ...]:
        matrix, _, *noises = _contracted(terms, so_far.carries[-1], block, site, tails[-1])
        columns, share = terms.steps.row_space(matrix, max_rank, budget)
        return columns, math.sqrt(share), *noises

    _project(terms, tails, so_far, basis)


def on_sketch(terms: Any, tails: list[Frames], so_far: Projection, rules: SketchRules) -> None:
    """Go on with the projection, on bases that sketched tails reveal, until those have too few rows."""

    def basis(block: Frames, site: int) -> tuple[Array, ...] | None:
        frame, most = tails[-1], int(rules.max_ranks[site])
        own = frame._replace(array=frame.array[: rules.probe, :]) if rules.is_named else frame
        matrix, _, noise, input_noise = _contracted(terms, so_far.carries[-1], block, site, own)
        if rules.is_named:  # each of the user's rows gets an equal say
            samples = terms.steps.contracted(block, frame._replace(array=frame.array[rules.probe :, :]))[0]
            matrix = namespace(matrix).concat([matrix, equalised(samples.T).T])
        floor = ABOVE_ROUND_OFF * math.hypot(noise, *so_far.noises[-1:])  # of this site and the one before
        allowed, spare = max(floor, LEFT_OUT * rules.tolerance), SPARE * (FAR_ABOVE * floor > rules.tolerance)
        columns, residual = terms.steps.sketched_basis(matrix, rules.probe, most, allowed, spare)
        (height, rank), rows = columns.shape, matrix.shape[0] - rules.probe
        if rules.can_grow and rows - LOOK_AHEAD < rank < min(height, most):
            return None
        return columns, residual, noise, input_noise

    _project(terms, tails, so_far, basis)


def _project(
    terms: Any, tails: list[Frames], so_far: Projection, basis: Callable[[Frames, int], Any]
) -> None:
    """Take one site after another, as long as `basis` gives its columns, its residual and its two noises."""
    for site in range(len(so_far.cores), len(terms.shape)):
        block = terms.steps.extended(terms, so_far.carries[-1], site)
        if len(tails) == 1:
            matrix, so_far.exponent, noise, input_noise = _contracted(
                terms, so_far.carries[-1], block, site, tails[0]
            )
            columns, residual = matrix.T, 0.0
        elif found := basis(block, site):
            columns, residual, noise, input_noise = found
            so_far.carries.append(block._replace(array=adjoint(columns) @ block.array))
        else:
            return
        tails.pop()
        core = reshaped(columns, -1, terms.shape[site], columns.shape[1])
        so_far.add([core], [residual], [noise], [input_noise])


def _contracted(
    terms: Any, carry: Frames, block: Frames, site: int, tails: Frames
) -> tuple[Array, int, float, float]:
    """Return the matrix `(tails, block)` with its power of two, and the site's two noises.

    Each product of numbers in it is off by about one epsilon, so the round-off is large where they cancel.
    """
    matrix, exponent, mass = terms.steps.contracted(block, tails)
    sums = terms.steps.squared_terms(terms, carry, site, tails, exponent) if mass else (0.0, 0.0)
    noise, input_noise = (terms.epsilon * math.sqrt(each / (mass or 1)) for each in sums)
    return matrix, exponent, noise, input_noise
