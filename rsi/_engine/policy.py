"""Every decision of the engine, as pure functions of a few numbers. `tests/test_policy.py` has their cases.

The thresholds are empirical. After changing one, run `tests/stress.py`, which counts silent misses.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from rsi._engine.sweeps.tolerances import PIVOT_SLACK, SCATTER_FACTOR, STEEP_FROM_RANK
from rsi._error.estimate import POOR
from rsi._error.measurement import SCATTER
from rsi._report import Cause, Method
from rsi._sources.source import Coverage, Effort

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
# rank to be believed. Above POOR, the sweeps have not found the signal yet.
LOW_PLATEAU = 1e-3
# Up to this rank a sweep is cheap enough that more work is done on mere suspicion.
CHEAP_RANK = 256
# If a sweep or its rounding leaves this much out, the result is wrong anyway, and no headroom helps.
FLAT_SPECTRUM_ERROR = 0.9
# A pass over a train this near the source, up to a factor, has found the features that a sweep would.
NEAR = 0.3
# Noise makes all bonds run short of columns, and a signal mostly a few. From this share on it is measured.
NOISY_SHARE = 1 / 3
# Interpolation enlarges a sweep's residual up to this many times. A larger error is one that it never saw.
RESIDUAL_GAIN = 10
# Round-off is harmless while it is this many times below an error that the result has or may have anyway.
NOISE_MARGIN = 3
# A warm sweep aims at this share of the allowed error, which leaves room for the scatter of an estimate.
WARM_AIM = 0.4
UNSKETCHED = math.inf  # the blindness of a warm start, which has no sketch and may have missed anything
SETTLED = 2  # sweeps, within which a function with no sharp features mostly stops showing new ones


class Facts(NamedTuple):
    """What is known of a sweep."""

    rank: int  # its largest
    cap: int  # the largest rank that it could have taken
    limit: int  # the most to which that cap may grow
    residual: float = 0.0  # what it left out of its own matrices
    short_share: float = 0.0  # of the bonds that could have grown, those that used nearly all their columns
    grown_bonds: int = 0  # of a function, that needed clearly more pivots than before
    sweeps_left: int = 1
    blindness: float = 0.0  # the largest feature that the last sketch may have left out
    plateau_rank: float = math.inf  # from which an error that stays level is taken for noise
    epsilon: float = 2.0**-52  # the machine epsilon of the source's type

    # Once it is measured.
    allowed: float = math.nan  # for its error before rounding; see `tolerances.allowance`
    sampled: float = 0.0  # that error, by random entries
    searched: float = 0.0  # by a search, if that found clearly more
    dropped: float = 0.0  # by rounding
    noise: float = 0.0  # in the source's entries

    @property
    def error(self) -> float:
        """The best estimate. The residual counts too, since it may show an error on a few entries."""
        return max(self.searched or self.sampled, self.residual)

    @property
    def sketch_may_hide(self) -> bool:
        """Whether the sketch may have left out enough to miss `rtol`, which `allowed` meets with a margin."""
        return self.blindness > SCATTER * self.allowed

    @property
    def is_lower_bound(self) -> bool:
        """Whether the error is from a search, which may have met only a part of it."""
        return self.searched > RESIDUAL_GAIN * self.residual


class Decision(NamedTuple):
    """The next step, and the reason that the trace gives for it."""

    action: Literal["accept", "sweep again", "sketch again", "tighten", "grow", "give up"]
    why: str
    cause: Cause | None = None  # of giving up
    growth: float = 1.0  # of the cap

    @property
    def is_final(self) -> bool:
        return self.action in ("accept", "give up")


History: TypeAlias = Sequence[tuple[Facts, Decision]]  # of the sweeps before this one

ACCEPT = Decision("accept", "the sweep's error is small enough")
CONFIRM = Decision("sweep again", "the ranks were still growing, so a function may have more features")
WIDEN = Decision("sweep again", "a bond ran short of columns")
GROW = Decision("grow", "the sweep used all the rank that it had", growth=2.0)
START_COLD = Decision("sketch again", "the pivots of the last call were not enough")
AT_LIMIT = Decision("give up", "the rank is at its limit", "rank")
EXHAUSTED = Decision("give up", "the next step would pass max_evaluations", "max_evaluations")


# Which route?


def choose_route(named: Method | None, exact_is_cheaper: bool) -> Method:
    """Return the route that the caller's strategies have `named`, or else the cheaper one."""
    return named or ("exact" if exact_is_cheaper else "refined")


def decide_exact(noise: float, dropped: float, tolerance: float, samples_are_free: bool) -> Decision:
    """Return whether to keep a result that was formed whole, and then rounded to `tolerance`.

    Sweeps know how to stop at noise, and whether a zero, which has no `noise`, comes of cancellation. But
    they could learn nothing new of a black box.
    """
    if samples_are_free and not 0 < noise <= min(max(dropped, tolerance) / NOISE_MARGIN, POOR):
        return Decision("sweep again", "the whole tensor is zero, or spoilt by round-off")
    return Decision("accept", "forming the whole tensor is cheaper than sweeps")


# How to carry on from an earlier call?


def may_start_warm(max_sweeps: int, sketch_is_named: bool, samples_are_free: bool) -> bool:
    """Return whether a first sweep may trust the last call's pivots. A cold one must be able to follow it."""
    return max_sweeps > 1 and not sketch_is_named and samples_are_free


def next_slack(facts: Facts, slack: float) -> float:
    """Return the factor on the pivots' tolerance for a warm start, after a sweep with `slack` was accepted.

    It moves half-way, so that one lucky estimate costs no sweep. Low ranks gain nothing by a loose one. Only
    a failed sweep takes it below 1, or an error that no tolerance lowers would make the ranks creep up.
    """
    wanted = slack * math.sqrt(WARM_AIM * facts.allowed / facts.error) if facts.error else math.inf
    return min(max(wanted, min(slack, 1.0)), PIVOT_SLACK if facts.rank >= STEEP_FROM_RANK else 1.0)


# How much to measure?


def may_skip(reason: Decision, history: History, samples_are_free: bool) -> bool:
    """Return whether a sweep may go unmeasured for this `reason`.

    Before the first measurement each reason serves once. Later, measurements find the entries that the
    sweeps need, so every second sweep gets one. A black box is always measured, since a needless sweep
    would cost it far more calls.
    """
    if not (measured := _measured(history)):
        return samples_are_free and all(decision != reason for _, decision in history)
    return samples_are_free and measured[-1] is history[-1][0]


def skip(facts: Facts, history: History, samples_are_free: bool) -> Decision | None:
    """Return why another sweep follows, if this one is so unlikely to be the last that it goes unmeasured."""
    if facts.blindness == UNSKETCHED or not facts.sweeps_left or not samples_are_free:
        return None
    for reason, holds in (WIDEN, facts.short_share and facts.rank < facts.cap), (CONFIRM, facts.grown_bonds):
        if holds and (may_skip(reason, history, samples_are_free) or _is_soaring(facts, history)):
            return reason
    return None


def skip_retry(facts: Facts, tolerance: float, needs_estimate: bool) -> Decision | None:
    """Return the decision on a single pass without `rtol`, unless it is the last and `needs_estimate`."""
    if facts.limit > facts.rank >= facts.cap and facts.residual > MAX_AMPLIFICATION * tolerance:
        return GROW
    return None if needs_estimate else ACCEPT


def suspects_noise(facts: Facts) -> bool:
    """Return whether the source's noise is to be measured, since it may be what keeps the ranks growing."""
    return facts.short_share >= NOISY_SHARE and facts.rank < facts.cap


def first_samples(facts: Facts, usual: int, is_multilinear: bool) -> int:
    """Return the number of random entries. A product with a residual far below `allowed` needs only half."""
    return usual // 2 if is_multilinear and RESIDUAL_GAIN * facts.residual < facts.allowed else usual


def more_samples(facts: Facts, usual: int, samples_are_free: bool) -> int:
    """Return the number of further entries after a near miss. They cost far less than a sweep."""
    is_near_miss = facts.residual < facts.allowed < facts.error < SCATTER * facts.allowed
    return 3 * usual if is_near_miss and samples_are_free else 0


def wants_search(facts: Facts, history: History, is_guarded: bool) -> bool:
    """Return whether to search a sampled sweep, which is so only if it may be accepted.

    At a high rank a search is dear. It is left out unless it stands in for a sketch, or an `rtol` or a named
    sketch `is_guarded` by it.
    """
    return (
        facts.error <= facts.allowed
        and _is_confirmed(facts, history)
        and (is_guarded or facts.blindness == UNSKETCHED or facts.rank <= CHEAP_RANK)
    )


def effort(history: History, sketch_may_hide: bool, earlier: Effort = Effort.LIGHT) -> Effort:
    """Return how hard to search. A source that has hidden one error may hide others.

    A warm start settles at once, however many features it has, so it goes by the `earlier` call's effort.
    """
    level, has_passed = Effort.USUAL if sketch_may_hide else Effort.LIGHT, False
    for facts in _measured(history):
        has_passed = has_passed or max(facts.sampled, facts.residual) <= facts.allowed
        if has_passed and facts.error > MAX_UNDERESTIMATE * facts.allowed:
            return Effort.UTMOST
    is_suspect = earlier >= Effort.THOROUGH or len(history) >= SETTLED or has_unexplained_errors(history)
    return Effort.THOROUGH if is_suspect else level


def has_unexplained_errors(history: History) -> bool:
    """Return whether some sweep's error was far above its own residual, as it is where features are lost."""
    return any(
        each.error > max(each.allowed, MAX_UNDERESTIMATE * each.residual) for each in _measured(history)
    )


# What comes after a measured sweep?


def decide(facts: Facts, history: History = ()) -> Decision:
    """Return what refinement does after a sweep with these `facts`."""
    decision = _stop(facts, history)
    if facts.blindness == UNSKETCHED and decision != ACCEPT:
        return START_COLD
    if decision:
        return decision
    # Nothing stops the sweeps. What held this one back?
    if facts.rank >= facts.cap:
        return GROW._replace(growth=_growth(facts))
    if facts.searched and facts.sketch_may_hide:
        return Decision("sketch again", "a search finds isolated features one by one, a sketch all at once")
    if facts.short_share:
        return WIDEN
    return Decision("tighten", "rank and columns were to spare, so the pivots stopped too soon")


def decide_retry(facts: Facts, history: History, is_sketched: bool) -> Decision:
    """Return what follows a single pass. Its pivots go down to round-off, so it can only lack columns."""
    if decision := _stop(facts, history):
        return decision
    if facts.rank >= facts.cap:
        return GROW
    if not is_sketched:
        return WIDEN
    return AT_LIMIT if facts.cap >= facts.limit else GROW._replace(why="the sketch was too narrow")


def _stop(facts: Facts, history: History) -> Decision | None:
    """Return the decision on a sweep that is good enough or cannot be bettered, and `None` on any other."""
    reference = None  # the last earlier sweep that made progress
    for earlier in _measured(history):
        reference = earlier if _made_progress(earlier, reference) else reference
    has_stalled = not _made_progress(facts, reference)

    # 1. Is the result good enough?
    if facts.error <= facts.allowed:
        may_be_larger = facts.is_lower_bound and MAX_UNDERESTIMATE * facts.error > facts.allowed
        if may_be_larger and facts.sweeps_left and not has_stalled:
            return Decision("sweep again", "a search found an error that the sweep did not know of")
        return ACCEPT if _is_confirmed(facts, history) else CONFIRM

    # 2. Is the source itself no better? Noise that was measured explains an error of its own size, or a
    #    larger one that has stalled. Noise that was not shows as an error that more rank does not lower.
    floor = 2 * facts.noise
    if has_stalled:
        floor = max(MAX_AMPLIFICATION * facts.noise, highest_round_off(facts.epsilon))
    if facts.error <= floor or facts.noise > PURE_NOISE:
        return Decision("give up", "the error is round-off", "round_off")
    if reference and _is_plateau(facts, reference):
        return Decision("give up", "more rank did not lower the error", "noise")

    # 3. May the next sweep have more than this one?
    if facts.rank >= facts.limit:
        return AT_LIMIT
    if facts.rank >= max(facts.cap, CHEAP_RANK) and max(facts.dropped, facts.residual) > FLAT_SPECTRUM_ERROR:
        return Decision("give up", "the spectrum is flat", "rank")
    return None if facts.sweeps_left else Decision("give up", "no sweep is left", "sweep_limit")


# Why did the call stop?


def cause_of(decision: Decision, facts: Facts, is_capped: bool, is_zero: bool, coverage: Coverage) -> Cause:
    """Return what limits the error after a final `decision`. `is_capped` says whether rounding was."""
    if (is_zero and not facts.error and coverage != "whole") or (decision == ACCEPT and coverage == "poor"):
        return "zero"
    if decision.cause or is_capped:
        return decision.cause or "rank"
    return "noise" if facts.noise and facts.error > highest_round_off(facts.epsilon) else "round_off"


def cause_of_pass(cause: Cause, facts: Facts, sketch_is_named: bool) -> Cause:
    """Return what limits a measured single pass, if that is known better than the `cause` so far.

    Round-off explains an error of its own size, and with rank to spare a larger one. Otherwise the caller's
    sketch has hidden the error, if the pass stopped early or left out far less than is missing.
    """
    has_rank_to_spare = facts.rank < facts.cap
    if cause == "zero":
        return cause
    if facts.error <= (MAX_AMPLIFICATION if has_rank_to_spare else 2) * facts.noise:
        return "round_off"
    is_hidden = has_rank_to_spare or facts.error > MAX_AMPLIFICATION**3 * facts.residual
    return "sketch" if is_hidden and sketch_is_named else cause


def _measured(history: History) -> list[Facts]:
    """Return the facts of those sweeps that were measured."""
    return [facts for facts, _ in history if not math.isnan(facts.allowed)]


def _is_soaring(facts: Facts, history: History) -> bool:
    """Return whether no sweep was measured yet, and a function's rank is still cheap and clearly growing."""
    is_growing = bool(history and facts.grown_bonds) and facts.rank > SCATTER_FACTOR * history[-1][0].rank
    return is_growing and facts.rank < min(facts.cap, CHEAP_RANK) and not _measured(history)


def _is_confirmed(facts: Facts, history: History) -> bool:
    """Return whether no further sweep is needed, or left, to show that a function's ranks have settled."""
    has_met = any(earlier.error <= earlier.allowed for earlier in _measured(history)[-1:])
    return not facts.grown_bonds or has_met or not facts.sweeps_left


def _made_progress(facts: Facts, before: Facts | None) -> bool:
    """Return whether the error or the residual fell clearly since the sweep `before`.

    An error that only a search has found is progress too, the first time.
    """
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
    if facts.error >= POOR or facts.rank < least_rank:
        return False
    # If falling as 1 / rank would not be enough, only a faster fall counts as progress.
    if facts.error * facts.rank > facts.allowed * facts.limit:
        facts = facts._replace(sampled=facts.error * facts.rank / before.rank, searched=0.0)
    return not _made_progress(facts, before)
