"""How near an operator is to a singular one, from a train of low rank that it shrinks most."""

import math
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import absorb_left, backend_of, epsilon, mirrored, ones, reshaped, upload
from rsi._base.scaling import ScaledCores
from rsi._linear import orthonormalise, product_core
from rsi._solve.local import LocalOperator
from rsi._solve.system import System
from rsi._train import algebra, construction
from rsi._typing import Cores
from rsi.backends._linalg import linalg

RANK = 4
MOST_SWEEPS = 12
PLATEAU = 3  # sweeps that may gain nothing, where the operator is indefinite or squared
NORM_ROOM = 1000  # ‖A‖ may be this many times the terms' size, which is that of single entries
SINGULAR_FROM = 0.1  # the condition number times epsilon at which no digit of a local solve can be trusted


class Condition(NamedTuple):
    """Estimates from below."""

    term_size: float  # ‖A‖, or more where its terms cancel
    inverse_norm: float  # ‖A⁻¹‖
    vector: Cores  # the weakest mode: the train that A shrinks most
    is_definite: bool  # whether all projections that were tried are

    @property
    def number(self) -> float:
        return self.term_size * self.inverse_norm


def estimate_condition(system: System, rng: np.random.Generator) -> Condition:
    """Return the operator's `Condition`, or raise a `LinAlgError` if it is singular to working precision.

    A search on an indefinite operator can settle on any mode. That on AᴴA seeks the weakest one,
    but resolves only half the digits, so the better of the two counts.
    """
    condition = confirmed(system, projected_condition(system, rng))
    if not condition.is_definite and system.normal is not None:
        vector = projected_condition(system.normal, rng, is_normal=True).vector
        if (size := _image_norm(system, vector)) * condition.inverse_norm < 1:
            inverse_norm = 1 / size if size else math.inf
            return confirmed(system, condition._replace(inverse_norm=inverse_norm, vector=vector))
    return condition


def projected_condition(system: System, rng: np.random.Generator, is_normal: bool = False) -> Condition:
    """Return the condition of the operator's projections, after sweeps that seek their weakest mode."""
    like = system.like
    # Constants are the commonest null vector, and near the smoothest mode of a differential operator.
    constant = [np.full((1, size, 1), size**-0.5) for size in system.shape]
    random = algebra.normalized(construction.random_cores(system.shape, RANK - 1, float, rng))
    start = orthonormalise(ScaledCores(algebra.added(constant, random))).train.merged()
    cores, heads = [upload(core, like, like.dtype) for core in start], [ones((1, 1, 1), like)]
    for factor, core in zip(system.operator, cores[:-1], strict=False):
        heads.append(factor.projected(heads[-1], core, core))

    term_size, is_definite, gains = 0.0, True, [0.0]
    while _is_rising(gains, 1 if is_definite and not is_normal else PLATEAU):
        side = system.mirror if len(gains) % 2 else system
        cores, tails, heads = mirrored(cores), heads[::-1], heads[:1]
        for site, (factor, tail) in enumerate(zip(side.operator, tails, strict=True)):
            local = LocalOperator(heads[-1], factor, tail)
            if len(gains) == 1:  # the bases are still random, and see all of the operator
                term_size, is_definite = (
                    max(term_size, local.term_size()),
                    is_definite and local.is_definite(),
                )
            core, gain = local.weakest(cores[site])
            cores[site] = core
            if site + 1 < len(cores):
                basis, carry = linalg(backend_of(like), "qr", reshaped(core, -1, core.shape[2]))
                cores[site], following = reshaped(basis, *core.shape[:2], -1), cores[site + 1]
                cores[site + 1] = reshaped(absorb_left(carry, following), -1, *following.shape[1:])
                heads.append(factor.projected(heads[-1], cores[site], cores[site]))
        gains.append(gain)
    return Condition(term_size, gains[-1], cores if side is system else mirrored(cores), is_definite)


def _is_rising(gains: list[float], patience: int) -> bool:
    """Return whether the last `patience` sweeps have raised the gain by half, and more are allowed."""
    return len(gains) <= patience + 1 or (
        gains[-1] > 1.5 * gains[-1 - patience] and len(gains) <= MOST_SWEEPS
    )


def confirmed(system: System, condition: Condition) -> Condition:
    """Return the condition, or raise a `LinAlgError` if it shows the operator to be singular.

    The projection of an indefinite operator can be singular where the operator is not. So the whole
    operator has to shrink the vector too, as far as a definite one would: ‖A v‖² ≤ ‖A‖ · ⟨v, A v⟩.
    """
    term_size, inverse_norm, vector, is_definite = condition
    largest = SINGULAR_FROM / epsilon(system.like)
    if not (is_definite and term_size * inverse_norm < largest) and (size := _image_norm(system, vector)):
        inverse_norm = max(1 / size, min(inverse_norm, NORM_ROOM * term_size / size**2))
    if 0 < term_size * inverse_norm < largest:
        return condition._replace(inverse_norm=inverse_norm)
    raise np.linalg.LinAlgError(
        "the operator is singular, or too ill-conditioned for the precision: its condition number is above "
        f"{largest:.0e}. If constants are its null vector, as for diffusion without a wall, add a multiple "
        "of rsi.Operator([np.ones((1, n, n, 1)) / n for n in b.shape]), or use Grid.solve_poisson. If it is "
        "a derivative on a very fine grid, use fewer bits"
    )


def _image_norm(system: System, vector: Cores) -> float:
    """Return ‖A v‖ / ‖v‖."""
    image = [product_core(factor.core, core) for factor, core in zip(system.operator, vector, strict=True)]
    return 2 ** (algebra.log2_norm(ScaledCores(image)) - algebra.log2_norm(ScaledCores(vector)))
