"""The projection that serves every linear step: successive randomized compression (arXiv:2504.06475).

At each site, the block (carry times the next cores) is contracted with the tails beyond the bond. An
orthonormal basis of that matrix's range is the new core, and the block in that basis is the new carry.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from rsi._base.arrays import adjoint, download, reshaped
from rsi._base.scaling import ScaledCores
from rsi._linear.operator import OperatorCores
from rsi._linear.rounding import zeros_like
from rsi._linear.terms import Terms
from rsi._steps import Frames, balanced
from rsi._typing import Array, Cores


class Basis(NamedTuple):
    """The basis of one bond."""

    columns: Array  # orthonormal, with a row per (row of the carry, value of the site)
    residual: float  # the relative norm of what they leave out
    noise: float  # relative round-off from this site
    input_noise: float  # what errors of one epsilon in the train's core at this site would do


# From the carry before a site, the block after it and the site, to a basis. `None` stops the projection.
Choose: TypeAlias = Callable[[Frames, Frames, int], Basis | None]


class Projection(NamedTuple):
    train: ScaledCores  # all cores but the last have orthonormal columns
    residuals: list[float]  # per inner bond
    noise: float  # relative round-off, from all sites
    input_noise: float  # the same for errors of one epsilon in the train's cores
    carries: list[Frames]  # per inner bond: the tensor's heads in the basis, and so tails for a pass back


def project_sites(terms: Terms, choose: Choose, tick: Callable[[], object]) -> Projection | None:
    """Return the tensor of `terms` projected on a basis at each bond, or `None` if `choose` gives up."""
    carry, bases, carries = terms.origin(), [], []
    for site in range(len(terms.shape) - 1):
        block = terms.extend(carry, site)
        if (basis := choose(carry, block, site)) is None:
            return None
        carry = Frames(adjoint(basis.columns) @ block.array, block.exponents, block.edges)
        bases.append(basis)
        carries.append(carry)
        tick()

    site, end = len(bases), terms.mirror.origin()
    last, exponent, mass = terms.steps.contracted(terms.extend(carry, site), end)
    bases.append(Basis(last.T, 0.0, *site_noise(terms, carry, site, end, mass, exponent)))
    tick()
    pairs = zip(bases, terms.shape, strict=True)
    cores = [reshaped(basis.columns, -1, size, basis.columns.shape[1]) for basis, size in pairs]
    _, residuals, noises, input_noises = zip(*bases, strict=True)
    if not all(noises):  # the tensor is exactly zero at some bond. Unless all agree, that is round-off
        return Projection(zeros_like(cores), [0.0] * site, float(any(noises)), 0.0, carries)
    return Projection(
        ScaledCores(cores, exponent),
        list(residuals[:-1]),
        math.hypot(*noises),
        math.hypot(*input_noises),
        carries,
    )


def site_noise(
    terms: Terms, carry: Frames, site: int, tails: Frames, mass: float, exponent: int
) -> tuple[float, float]:
    """Return the `noise` and the `input_noise` of a `Basis`, or zeros if the tensor is exactly zero.

    The squared norm of the tensor between `carry` and `tails` is `mass · 4**exponent`. Each of its terms
    is off by about one epsilon, so the round-off is large where they cancel.
    """
    if not mass:
        return 0.0, 0.0
    squares, uncertain = terms.squared_terms(carry, site, tails, exponent)
    return terms.epsilon * math.sqrt(squares / mass), terms.epsilon * math.sqrt(uncertain / mass)


def expectation(operator: OperatorCores, cores: Cores) -> complex:
    """Return ⟨train, operator · train⟩ up to a positive factor."""
    terms = Terms.of_product(operator, ScaledCores(cores))
    frame = terms.origin()
    for site, core in enumerate(balanced(cores, by_norm=True).cores):
        block, exponents, edges = terms.extend(frame, site)
        frame = Frames(adjoint(reshaped(core, -1, core.shape[2])) @ block, exponents, edges)
    return complex(download(frame.array).item())
