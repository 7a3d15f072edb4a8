"""What to do after a sweep: a pure function of a few numbers, for refinement and the single pass alike.

The thresholds are empirical. After changing one, run `tests/stress.py`, which counts silent misses.
"""

import math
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

# A sketch, a choice of columns or a search can make an isolated feature look this much smaller than it is.
MAX_UNDERESTIMATE = 100
# An error that does not fall to this share has stalled. Two estimates of one error mostly differ by less.
PROGRESS = 0.6
# Interpolation enlarges the noise in the entries by up to this factor, so a stall below it is no fault.
MAX_AMPLIFICATION = 30
# From this relative noise on, the entries are nothing but round-off. Two unrelated tensors differ by √2.
PURE_NOISE = 1.5
# The error of anything but noise falls when the rank grows by this factor, which is about one sweep's growth.
PLATEAU_GROWTH = 1.8
# At errors above LOW_PLATEAU, a plateau is more often slow convergence than noise, and needs four times the
# rank to be believed. Above HIGHEST_PLATEAU, the sweeps have not found the signal yet.
LOW_PLATEAU, HIGHEST_PLATEAU = 1e-3, 0.1
# Up to this rank a sweep is cheap enough that more work is done on mere suspicion.
CHEAP_RANK = 256
# If rounding drops this much, the result is wrong whatever the sweep does, and no headroom helps.
FLAT_SPECTRUM_ERROR = 0.9


class Facts(NamedTuple):
    """What is known of a measured sweep."""

    error: float  # of the sweep, before rounding
    allowed: float  # for that error
    rank: int  # the sweep's largest
    cap: int  # the largest rank that it could have taken
    limit: int  # the most to which that cap may grow
    dropped: float = 0.0  # by rounding
    residual: float = 0.0  # what the sweep left out of its own matrices
    noise: float = 0.0  # in the source's entries
    is_column_limited: bool = False  # some bond used nearly as many pivots as it had columns
    is_sketched: bool = False  # the columns were a sketch, whose width follows the cap
    is_missed_by_sketch: bool = False  # only a search saw the error, and the first sketch ran out of rank
    is_lower_bound: bool = False  # the error is from a search, which may have met only a part of it
    is_confirmed: bool = True  # no further sweep is needed to show that the ranks have settled
    is_last: bool = False  # no further sweep is allowed
    is_out_of_evaluations: bool = False  # the search was cut short by max_evaluations
    reference: "Facts | None" = None  # of the last earlier sweep that made progress
    plateau_rank: float = math.inf  # from which an error that stays level is taken for noise
    epsilon: float = 2.0**-52  # the machine epsilon of the source's type


class Decision(NamedTuple):
    """The next step, and the reason that the trace gives for it."""

    action: Literal["accept", "sweep again", "sketch again", "tighten", "grow", "give up"]
    why: str
    cause: StopReason | None = None  # of giving up; `None` for a limit on the rank
    growth: float = 1.0  # of the cap

    @property
    def is_final(self) -> bool:
        return self.action in ("accept", "give up")


ACCEPT = Decision("accept", "the sweep's error is small enough")
CONFIRM = Decision("sweep again", "the ranks were still growing, so a function may have more features")
WIDEN = Decision("sweep again", "a bond ran short of columns")
GROW = Decision("grow", "the sweep used all the rank that it had", growth=2.0)
EXHAUSTED = Decision("give up", "the next step would pass max_evaluations", "max_evaluations")


def decide(facts: Facts) -> Decision:
    """Return what to do after a sweep with these `facts`."""
    if facts.is_out_of_evaluations:
        return EXHAUSTED
    has_stalled = not made_progress(facts)

    # 1. Is the result good enough?
    if facts.error <= facts.allowed:
        may_be_larger = facts.is_lower_bound and MAX_UNDERESTIMATE * facts.error > facts.allowed
        if may_be_larger and not (has_stalled or facts.is_last):
            return Decision("sweep again", "a search found an error that the sweep did not know of")
        return ACCEPT if facts.is_confirmed or facts.is_last else CONFIRM

    # 2. Is the source itself no better? Noise that was measured explains an error of its own size, or a
    #    larger one that has stalled. Noise that was not shows as an error that more rank does not lower.
    floor = 2 * facts.noise
    if has_stalled:
        floor = max(MAX_AMPLIFICATION * facts.noise, highest_round_off(facts.epsilon))
    if facts.error <= floor or facts.noise > PURE_NOISE:
        return Decision("give up", "the error is round-off", "round_off")
    if facts.reference and _is_plateau(facts, facts.reference):
        return Decision("give up", "more rank did not lower the error", "noise")

    # 3. May the next sweep have more than this one?
    if facts.rank >= facts.limit or (facts.is_sketched and facts.cap >= facts.limit):
        return Decision("give up", "the rank is at its limit")
    if facts.rank >= max(facts.cap, CHEAP_RANK) and facts.dropped > FLAT_SPECTRUM_ERROR:
        return Decision("give up", "the spectrum is flat")
    if facts.is_last:
        return Decision("give up", "no sweep is left", "sweep_limit")

    # 4. What held this one back?
    if facts.rank >= facts.cap:
        return GROW._replace(growth=_growth(facts))
    if facts.is_sketched:
        return GROW._replace(why="the sketch was too narrow")
    if facts.is_missed_by_sketch:
        return Decision("sketch again", "a search finds isolated features one by one, a sketch all at once")
    if facts.is_column_limited:
        return WIDEN
    return Decision("tighten", "rank and columns were to spare, so the pivots stopped too soon")


def made_progress(facts: Facts) -> bool:
    """Return whether the error or the residual fell clearly since the last sweep at which one did.

    An error that only a search has found is progress too, the first time.
    """
    before = facts.reference
    if before is None or (facts.is_lower_bound and not before.is_lower_bound):
        return True
    return facts.error < PROGRESS * before.error or facts.residual < PROGRESS * before.residual


def highest_round_off(epsilon: float) -> float:
    """Return the level below which a plateau is taken for round-off. Chebfun's `standardChop` has it too."""
    return float(epsilon ** (2 / 3))


def _growth(facts: Facts) -> float:
    """Return the factor for the cap: 2 where rank is cheap, and otherwise what the error calls for.

    An error falls at least as fast as 1 / rank. The bounds keep a step from being useless or very dear.
    """
    return 2.0 if facts.cap < CHEAP_RANK / 2 else min(1.5, max(1.15, facts.error / facts.allowed))


def _is_plateau(facts: Facts, before: Facts) -> bool:
    """Return whether the error stays level, or falls so slowly that the rank would reach its limit first."""
    least_rank = max(
        facts.plateau_rank * (1 if facts.error < LOW_PLATEAU else 4), PLATEAU_GROWTH * before.rank
    )
    if facts.error >= HIGHEST_PLATEAU or facts.rank < least_rank:
        return False
    # If falling as 1 / rank would not be enough, only a faster fall counts as progress.
    if facts.error * facts.rank > facts.allowed * facts.limit:
        facts = facts._replace(error=facts.error * facts.rank / before.rank)
    return not made_progress(facts)
