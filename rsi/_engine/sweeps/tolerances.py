"""How `rtol` is shared between a sweep and its rounding, and among the bonds, whose errors add in squares."""

import math
from collections.abc import Sequence

# The share of rtol for rounding. Rank depends on this one alone, so it is large; it leaves 0.6 for the sweep.
ROUNDING_SHARE = 0.8
# The share of rtol for the pivots. Interpolation enlarges what they leave out up to about tenfold.
PIVOT_SHARE = 0.03
# The most by which that is loosened at bonds of high rank. Pivots still go well below what rounding cuts.
PIVOT_SLACK = 2.5
# The most by which it is loosened where the spectrum falls steeply. At 3, some such sweeps just missed rtol.
STEEP_SLACK = 2.0
# The least rank at which that is done. Below it pivots cost next to nothing, and the margin is of more use:
# the columns of a sparse tensor can make a term look a hundred times smaller than it is.
STEEP_FROM_RANK = 32
# A bond's residual over its tolerance, at which PIVOT_SHARE is just tight enough. Heisenberg states and
# random trains leave 2.5 to 4, and smooth fields under 1.
SLOW_RESIDUAL = 3.5
# Where a tolerance cuts a spectrum, the ranks of two sweeps differ by up to this factor, plus this many.
SCATTER_FACTOR, SCATTER_RANKS = 1.25, 2
# Under max_rank, a sweep's error may be this share of what rounding drops. That adds at most 12% to the
# error, and mostly far less, since an SVD would have dropped much of the same.
CAPPED_SHARE = 0.5
# Epsilons of round-off for each bond. No rank is spent below this, unless rtol asks for it.
ROUND_OFF = 16
# Pivots stop this far above noise. At 2, the noisiest rows of sin(300·v) still became pivots.
PIVOT_OVER_NOISE = 3
# A sweep that stops there has an error of up to this many times the noise for each bond.
ERROR_OVER_NOISE = 2


def first_tolerance(rtol: float | None, shape: tuple[int, ...], floor: float) -> float:
    """Return the tolerance for the pivots of one bond, in the first sweep of a cold call."""
    return max(PIVOT_SHARE * (rtol or 0) / math.sqrt(len(shape)), floor)


def per_bond(error: float, shape: tuple[int, ...]) -> float:
    """Return the equal share that each inner bond gets of an `error` of the whole train."""
    return error / math.sqrt(max(len(shape) - 1, 1))


def round_off(shape: tuple[int, ...], epsilon: float) -> float:
    """Return the error that round-off is taken to put on a whole train."""
    return ROUND_OFF * epsilon * math.sqrt(max(len(shape) - 1, 1))


def error_at_noise(noise: float, shape: tuple[int, ...]) -> float:
    """Return the error to expect of a sweep whose pivots stop just above this `noise`."""
    return ERROR_OVER_NOISE * noise * math.sqrt(len(shape))


def allowance(rtol: float | None, dropped: float, is_capped: bool, round_off: float) -> float:
    """Return the error that a sweep may have, given what rounding has `dropped`.

    The two together meet `rtol` even if the sweep's error is twice its estimate. `is_capped` says that
    `max_rank` forced the rounding to drop more than its share.
    """
    allowed = round_off if rtol is None else math.sqrt(rtol**2 - min(dropped, ROUNDING_SHARE * rtol) ** 2) / 2
    return max(allowed, CAPPED_SHARE * dropped) if is_capped else allowed


def bond_tolerances(tolerance: float, slack: float, ranks: Sequence[int]) -> list[float]:
    """Return the pivots' tolerance for each bond, given the bonds' `ranks` in the pass before.

    A pivot costs the square of the rank, and errors add in squares. So a bond that is dearer than the
    average gets a share in proportion to its rank, up to `slack`, which at most doubles the sum of squares.
    """
    average = math.sqrt(sum(rank**2 for rank in ranks) / max(len(ranks), 1)) or 1.0
    return [tolerance * min(max(rank / average, 1.0), slack) for rank in ranks]


def loosening(rank: int, residual: float, tolerance: float) -> float:
    """Return the factor for a bond's tolerance, given the rank, residual and tolerance of the bond before.

    A selector stops when its largest row is small enough, but the error follows the norm of all rows that
    are left. That is less where the spectrum falls steeply, and neighbouring bonds have similar spectra.
    """
    if rank < STEEP_FROM_RANK:
        return 1.0
    return min(max(SLOW_RESIDUAL * tolerance / residual, 1.0), STEEP_SLACK) if residual else STEEP_SLACK


def least_tolerance(floor: float, noise: float) -> float:
    """Return the tolerance below which pivots would be spent on round-off or on this `noise`."""
    return max(floor, PIVOT_OVER_NOISE * noise)
