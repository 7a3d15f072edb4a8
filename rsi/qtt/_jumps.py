"""Warn when jumps between neighbouring points hold much of a derivative.

A difference divides a jump by a power of the spacing. On a fine grid, a jump at a wall, or one that
truncation left in the train, can thus outweigh the true derivative, and `rtol` then says nothing of that.
"""

from collections.abc import Sequence

from rsi._base.warnings import warn
from rsi._linear import OperatorCores, expectation
from rsi._train import TensorTrain, scope
from rsi.qtt._cache import cached
from rsi.qtt._layout import Layout
from rsi.qtt._stencils import Boundary, Stencil, total

# Roughness is the squared norm of a train's second differences, relative to its own squared norm.
# Jumps alone give 2 to 16, and a wave of eight points 0.34. Derivatives of truncated smooth fields reached
# 0.4 when their error was 20 to 50%.
ROUGH_RESULT = 0.4
# A field this rough hides nothing: it is data on a lattice (about 6), or a peak two points wide (0.04).
ROUGH_FIELD = 0.03
FEWEST_BITS = 5  # on a shorter axis even a parabola changes at the scale of the grid

AT_A_WALL = (
    "A jump at the edge of the box holds most of this derivative, so rtol says little about the rest. For a "
    'field that vanishes at the edge, use boundary="dirichlet" on a Grid with centered=True. For one that '
    'meets no condition there, pass boundary="one-sided". If the jump is meant, the rest needs a much '
    "tighter rtol, or fewer bits."
)
INSIDE = (
    "Jumps between neighbouring points hold much of this derivative. Unless the field has such jumps, they "
    "are the input's truncation error, divided by the spacing: make the input with a tighter rtol, or use "
    "fewer bits."
)


def warn_of_jumps(
    layout: Layout, field: TensorTrain, result: TensorTrain, stencils: Sequence[Stencil]
) -> None:
    """Warn if `result`, the sum of `stencils` applied to `field`, is rough although `field` looks smooth.

    A smooth result costs one pass over its cores.
    """
    stencils = tuple(each for each in stencils if layout.bits[each.axis] >= FEWEST_BITS)
    if not stencils or not _is_rough(layout, stencils, result, ROUGH_RESULT):
        return
    if _is_rough(layout, stencils, field, ROUGH_FIELD):
        return
    walls = [each for each in stencils if each.boundary != "one-sided"]
    warn(AT_A_WALL if walls and _is_positive(_weight_at_walls(layout, walls), result) else INSIDE)


def _is_rough(layout: Layout, stencils: Sequence[Stencil], train: TensorTrain, limit: float) -> bool:
    """Return whether Σ ‖g[i-1] - 2 g[i] + g[i+1]‖² > limit · ‖g‖², summed over the stencils' axes.

    If the train g is a central first difference, its own second difference is twice its distance from
    the same difference at twice the spacing.
    """
    # The first form is quicker, as its rank is 2, but it takes unequal ends for one more jump.
    return all(
        _is_positive(_roughness(layout, stencils, limit, each), train) for each in ("periodic", "reflect")
    )


@cached
def _roughness(
    layout: Layout, stencils: Sequence[Stencil], limit: float, boundary: Boundary
) -> OperatorCores:
    centre = 6 - limit / len(stencils)
    weights = {0: centre, 1: -8, 2: 2} if boundary == "periodic" else {-2: 1, -1: -4, 0: centre, 1: -4, 2: 1}
    terms = tuple(weights.items())
    return total(layout, [Stencil(each.axis, terms, boundary, each.signed) for each in stencils])


def _weight_at_walls(layout: Layout, stencils: Sequence[Stencil]) -> OperatorCores:
    """Return an operator A with ⟨g, A g⟩ > 0 if the points whose stencils leave the box hold most of ‖g‖²."""
    terms = []
    for stencil in stencils:
        reach = max(abs(offset) for offset, _ in stencil.weights)
        rows = tuple((row, row, 1.0) for row in range(-reach, reach))
        terms.append(stencil._replace(weights=((0, -0.5 / len(stencils)),), walls=rows))
    return total(layout, terms)


def _is_positive(operator: OperatorCores, train: TensorTrain) -> bool:
    """Return whether Re⟨train, operator · train⟩ > 0."""
    with scope(train):
        return expectation(operator, train.cores).real > 0
