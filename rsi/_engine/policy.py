"""What to do after a sweep: a pure function of a few numbers. All of refinement's thresholds are here."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

StopReason: TypeAlias = Literal[
    "rtol",
    "max_rank",
    "round_off",
    "rank_ceiling",
    "sweep_limit",
    "noise",
    "max_evaluations",
    "sketch",
    "zero",
]

ROUNDING_SHARE = 0.8  # of rtol
PIVOT_SHARE = 0.03  # over √sites. Interpolation enlarges what a bond leaves out, and bonds add in squares
PIVOT_SLACK = 2.5  # at the dearest bonds. Their pivots still go ten times deeper than rounding cuts
UNDER_ROUNDING = (
    0.5  # what a sweep may miss of what a cap makes rounding drop; an SVD would drop part of it too
)
DISGUISE = (
    100  # a sketch, or a choice of columns, can make an isolated feature look that much smaller than it is
)
CLEAR = 10  # a residual this far under what is allowed needs only half the samples to confirm it
ROUND_OFF = 16  # epsilons a bond: no rank is spent below this, unless rtol asks for it

# The share of its columns from which a bond may have wanted more. A sweep that is to be measured
# uses no more than this: without columns to spare, interpolation enlarges errors a thousandfold.
CRAMPED = 0.8
PROGRESS = 0.6  # an error that does not fall to this share has stalled; estimates scatter by less
AMPLIFICATION = 30  # the most by which interpolation is taken to enlarge round-off
DROWNED = 1.5  # noise from which round-off is all there is
PLATEAU = 1.8  # growth in rank over which the error of anything but noise would have fallen
FAINT, LOUD = 1e-3, 0.1  # between these, slow convergence is likelier than noise; above, there is no signal
NEAR = 0.3  # a pass over a train this near the source, up to a factor, counts as a sweep of the source
FORESIGHT = 4  # times a pass's rank, beyond which its spectrum is not extrapolated
CHEAP_RANK = 256  # up to here, more work is done on mere suspicion
HOPELESS = 0.9  # an error that shows a spectrum too flat for any headroom to help

# A search that finds this many times the sweep's residual has found something that the sweep never saw.
UNEXPLAINED = 10
JITTER_EXCESS = 4  # by how much the jitter tends to overstate true round-off
# Noise makes all bonds run short of columns, and a signal mostly a few. From this share on it is measured.
NOISY_SHARE = 1 / 3
# Pivots stop this far above the noise. At 2, the loudest rows of cos(v + 1000) still became pivots.
PIVOT_OVER_NOISE = 3
# A sweep of noisy entries misses up to this many times the noise for each bond, and bonds add in squares.
ERROR_OVER_NOISE = 2
# An estimate scatters by about this factor. One that misses by less gets more samples, which cost far less
# than a sweep.
NEAR_MISS = 1.5

# Headroom is the cap on a sweep's rank, over max_rank. Smooth inputs end within 1.03 of the SVD's error at
# the least, and at the usual one within 1.01. Photographs need the most.
LEAST_HEADROOM, USUAL_HEADROOM, MOST_HEADROOM = 1.3, 1.5, 3.0
# Headroom is 1 + this / power, so that the residual falls by about one factor from max_rank to the cap. It
# is the least with which random trains (power 2 to 4) and terrain (1 to 2) need only one sweep.
HEADROOM_TIMES_POWER = 1.37
FLATTEST_POWER = 0.6  # photographs show 0.65 to 0.9, and trains of independent random numbers 0.5
# One bond's residual that shows nothing to compress. Such trains leave 0.1 to 0.2, and photographs 0.07.
INCOMPRESSIBLE = 0.1


class Facts(NamedTuple):
    """Errors are relative to the tensor's norm."""

    missed: float  # by the sweep, before rounding
    allowed: float  # for that
    rank: int  # the sweep's largest
    cap: int  # on the sweep's rank
    limit: int  # on the cap
    dropped: float = 0.0  # by rounding
    noise: float = 0.0  # that round-off puts on the source's entries
    cramped: bool = False  # some bond ran short of columns
    is_hidden: bool = False  # only a search saw what was missed, and the sketch had run out of rank
    is_settled: bool = True  # no sweep need confirm this one
    is_partial: bool = False  # `missed` is from a search, which may have met only a part of the error
    residual: float = 0.0  # what the sweep's own matrices say that it left out
    best: "Facts | None" = None  # of the last sweep that made progress
    patience: float = math.inf  # the rank from which a plateau is believed
    epsilon: float = 2.0**-52
    is_last: bool = False


class Decision(NamedTuple):
    action: Literal["accept", "sweep again", "sketch again", "tighten", "grow", "give up"]
    why: str
    cause: StopReason | None = None  # of giving up; a limit on the rank is named by the caller
    growth: float = 1.0  # of the cap


ACCEPT = Decision("accept", "the sweep misses little enough")
CONFIRM = Decision("sweep again", "a function's sweep is trusted only if the one before had nearly its ranks")
WIDEN = Decision("sweep again", "a bond ran short of columns")


def caps(max_rank: int | None, headroom: float | None, ceiling: int) -> tuple[int, int]:
    """Return the rank that sweeps may reach at first, and at most. Headroom is generous where it is cheap."""
    if max_rank is None:
        return ceiling, ceiling
    first = cap_with(headroom or min(USUAL_HEADROOM, max(LEAST_HEADROOM, 308 / max_rank)), max_rank)
    return first, max(first, min(max(CHEAP_RANK, 3 * first), ceiling))


def cap_with(headroom: float, max_rank: int) -> int:
    return math.ceil(headroom * max_rank) + 12


def headroom_for(power: float) -> float:
    """Return the headroom for a residual that falls as rank^-power. None helps one that is nearly flat."""
    return 1.0 if power < FLATTEST_POWER else min(1 + HEADROOM_TIMES_POWER / power, MOST_HEADROOM)


def cap_and_columns(cap: int, wanted: int, columns: int) -> tuple[int, int]:
    """Return a cap raised towards `wanted`, and how many random columns must join the `columns` for it.

    Rank without columns to spare gains nothing, so each unit beyond three quarters of them gets two more.
    A few are not worth their pass over the inputs, and the cap then stays within the columns at hand.
    """
    if wanted <= cap:
        return cap, 0
    count = min(2 * wanted - 3 * columns // 2, columns)
    return (wanted, count) if 4 * count >= columns else (max(cap, min(wanted, int(CRAMPED * columns))), 0)


def bond_tolerances(tolerance: float, slack: float, ranks: Sequence[int]) -> list[float]:
    """Return the pivots' tolerance for each bond, given the bonds' `ranks` in the pass before.

    A pivot costs the square of the rank, and errors add in squares. So a bond that is dearer than the
    average gets a share in proportion to its rank, which at most doubles the sum of squares.
    """
    average = math.sqrt(sum(rank**2 for rank in ranks) / max(len(ranks), 1)) or 1.0
    return [tolerance * min(max(rank / average, 1.0), slack) for rank in ranks]


def round_off(shape: tuple[int, ...], epsilon: float) -> float:
    """Of a whole train. Bonds add in squares."""
    return ROUND_OFF * epsilon * math.sqrt(max(len(shape) - 1, 1))


def highest_round_off(epsilon: float) -> float:
    """Return the level below which a plateau is taken for round-off. Chebfun's `standardChop` has it too."""
    return float(epsilon ** (2 / 3))


def allowance(rtol: float | None, dropped: float, is_capped: bool, round_off: float) -> float:
    """What a sweep may miss. With what rounding drops it meets `rtol`, even if it is twice the estimate."""
    allowed = round_off if rtol is None else math.sqrt(rtol**2 - min(dropped, ROUNDING_SHARE * rtol) ** 2) / 2
    return max(allowed, UNDER_ROUNDING * dropped) if is_capped else allowed


def decide(facts: Facts) -> Decision:
    # 1. Is the result good enough?
    if facts.missed <= facts.allowed:
        may_be_more = facts.is_partial and DISGUISE * facts.missed > facts.allowed
        if may_be_more and made_progress(facts) and not facts.is_last:
            return Decision("sweep again", "a search found an error that the sweep did not know of")
        return ACCEPT if facts.is_settled or facts.is_last else CONFIRM

    # 2. Is the source itself no better? A function's own round-off cannot be measured from outside,
    #    but it is a floor near epsilon. Its noise shows as an error that more rank does not lower.
    stalled, at_limit = not made_progress(facts), facts.rank >= facts.limit
    highest = max(AMPLIFICATION * facts.noise, highest_round_off(facts.epsilon))
    floor = highest if stalled else 2 * facts.noise
    if facts.missed <= floor or facts.noise > DROWNED:
        return Decision("give up", "what is missed is round-off", "round_off")
    if facts.best and _is_plateau(facts, facts.best):
        return Decision("give up", "more rank did not lower the error", "noise")

    # 3. What held the sweep back, and may it have more of that?
    is_hopeless = facts.rank >= max(facts.cap, CHEAP_RANK) and facts.dropped > HOPELESS
    if at_limit or is_hopeless:
        return Decision("give up", "the rank is at its limit" if at_limit else "the spectrum is flat")
    if facts.is_last:
        return Decision("give up", "no sweep is left", "sweep_limit")
    if facts.rank >= facts.cap:
        return Decision("grow", "the sweep used all the rank that it had", growth=_growth(facts))
    if facts.is_hidden:
        return Decision(
            "sketch again", "a search finds isolated features one by one, and a sketch all at once"
        )
    if facts.cramped:
        return WIDEN
    return Decision("tighten", "rank and columns were to spare, so the pivots stopped too soon")


def _growth(facts: Facts) -> float:
    """Where rank is dear, a near miss gets a small step: the error falls at least as fast as 1 / rank."""
    return 2.0 if facts.cap < CHEAP_RANK / 2 else min(1.5, max(1.15, facts.missed / facts.allowed))


def _is_plateau(facts: Facts, best: Facts) -> bool:
    """The error stays level, or falls so slowly that the rank would reach its limit first."""
    patience = facts.patience * (1 if facts.missed < FAINT else 4)
    if facts.missed >= LOUD or facts.rank < max(patience, PLATEAU * best.rank):
        return False
    extrapolated = facts._replace(missed=facts.missed * facts.rank / best.rank)
    is_far = facts.missed * facts.rank > facts.allowed * facts.limit
    return not made_progress(extrapolated if is_far else facts)


def likely_rank(rank: int, residual: float, tolerance: float) -> float:
    """What a pass would have needed, if singular values fall geometrically. A cliff may lie just ahead."""
    if residual <= tolerance:
        return rank
    return rank * math.log(tolerance) / min(math.log(residual), math.log(tolerance) / FORESIGHT)


def is_cramped(rank: int, before: int, columns: int) -> bool:
    """Of a bond that could have more rank."""
    return rank > before and rank >= CRAMPED * columns


def has_grown(rank: int, before: int, is_exact: bool) -> bool:
    """Whether such a bond found something new. Where a tolerance cuts a spectrum, sweeps differ anyway."""
    return rank > (before if is_exact else 1.25 * before + 2)


def made_progress(facts: Facts) -> bool:
    best = facts.best
    return best is None or facts.missed < PROGRESS * best.missed or facts.residual < PROGRESS * best.residual
