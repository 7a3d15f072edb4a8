"""How much rank a sweep may use. Headroom is the cap on that rank, as a multiple of `max_rank`."""

import math

from rsi._engine.policy import CHEAP_RANK
from rsi._engine.sweeps.passes import COLUMN_SHARE, Heads

# Smooth inputs end within 1.03 of the SVD's error at the least headroom, and within 1.01 at the usual one.
# Photographs need the most.
LEAST_HEADROOM, USUAL_HEADROOM, MOST_HEADROOM = 1.3, 1.5, 3.0
# Between the usual and the least headroom, headroom · max_rank is held at this. A jump from one to the other
# would make a larger max_rank faster.
GENEROUS_CAP = 308
# Added to any cap, since a multiple of a small rank is too little to spare.
LEAST_EXTRA_RANK = 12
# Headroom is 1 + this / power, so that the residual falls about threefold from max_rank to the cap. It
# is the least with which random trains (power 2 to 4) and terrain (1 to 2) need only one sweep.
HEADROOM_TIMES_POWER = 1.37
# A residual that falls more slowly than this power of the rank gains nothing from headroom. Photographs
# show 0.65 to 0.9, and trains of independent random numbers 0.5.
FLATTEST_POWER = 0.6
# Random columns cost a pass over the inputs, which fewer than this share of the others are not worth.
FEWEST_RANDOM_COLUMNS = 1 / 4
# The columns of a map's first sweep, over its inputs' rank. A smooth map often doubles that rank, and needs
# some to spare. Its cover and its peaks bring OTHER_COLUMNS, which at a low rank are enough.
FIRST_COLUMNS, OTHER_COLUMNS = 3.5, 32
# One bond's residual that shows nothing to compress. Such trains leave 0.1 to 0.2, and photographs 0.07.
INCOMPRESSIBLE = 0.1
# A spectrum is extrapolated to at most this many times the rank that was seen, as a cliff may lie ahead.
MAX_EXTRAPOLATION = 4


def caps(max_rank: int | None, headroom: float | None, ceiling: int) -> tuple[int, int]:
    """Return the rank that sweeps may reach at first, and the most to which that cap may grow."""
    if max_rank is None:
        return ceiling, ceiling
    first = cap_with(headroom or min(USUAL_HEADROOM, max(LEAST_HEADROOM, GENEROUS_CAP / max_rank)), max_rank)
    return first, max(first, min(max(CHEAP_RANK, 3 * first), ceiling))


def cap_with(headroom: float, max_rank: int) -> int:
    """Return the cap on a sweep's rank that this `headroom` gives."""
    return math.ceil(headroom * max_rank) + LEAST_EXTRA_RANK


def headroom_for(power: float) -> float:
    """Return the headroom for a residual that falls as rank^-power. It is 1 if that is nearly flat."""
    return 1.0 if power < FLATTEST_POWER else min(1 + HEADROOM_TIMES_POWER / power, MOST_HEADROOM)


def raised_cap(last: Heads, cap: int, limit: int, max_rank: int) -> tuple[int, int]:
    """Return the cap that the `last` pass's spectrum calls for, and how many random columns that needs."""
    wanted = min(cap_with(headroom_for(last.power), max_rank), limit)
    if wanted <= cap:
        return cap, 0

    # Rank gains nothing without columns to spare. The c columns at hand support a rank of 3c/4. Each
    # further pivot needs two random ones, which makes 2 · (wanted - 3c/4). At most c are added.
    at_hand = last.most_columns
    random = min(2 * wanted - 3 * at_hand // 2, at_hand)
    if random >= FEWEST_RANDOM_COLUMNS * at_hand:
        return wanted, random
    return max(cap, min(wanted, int(COLUMN_SHARE * at_hand))), 0


def lacking_columns(inputs: Heads) -> int:
    """Return how many random columns a function's first sweep needs, beside the heads of its `inputs`."""
    return max(int(FIRST_COLUMNS * inputs.rank) - inputs.most_columns - OTHER_COLUMNS, 0)


def likely_rank(last: Heads, cap: int, limit: int, tolerance: float) -> float:
    """Return the rank that the sweeps are heading for, judged by the last pass."""
    if max(last.residuals, default=0) > INCOMPRESSIBLE:
        return min(limit, CHEAP_RANK)  # the cap would grow as long as rank is cheap
    return min(cap, extrapolated_rank(last.rank, last.residual, tolerance))


def extrapolated_rank(rank: int, residual: float, tolerance: float) -> float:
    """Return the rank that a pass would have needed for `tolerance`, if its spectrum falls geometrically."""
    if residual <= tolerance:
        return rank
    return rank * math.log(tolerance) / min(math.log(residual), math.log(tolerance) / MAX_EXTRAPOLATION)
