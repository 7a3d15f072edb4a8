"""When the sweeps are good enough, and what to do if they are not, as pure functions of their records."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

from rsi._report import Cause

# The error is taken to be at least this many times what the last sweep changed, and at most that many.
LEAST_FACTOR, MOST_FACTOR = 2.0, 30.0
PATIENCE = 4  # sweeps that may pass with neither half the change nor more rank
MOST_SWEEPS = 60
GROWTH = 1.1  # of the sum of the ranks, which counts as progress
NEAR = 0.01  # a smaller change that does not fall may be due to cuts or to round-off
FAST = 0.1  # the ratio of two changes, below which the sweeps show no sign of being held back
WILD = 1e3  # such a change comes of a projection that is all but singular
NOISY = 100  # a change within this many times the estimated round-off may be nothing else


class Record(NamedTuple):
    """What one sweep did."""

    change: float  # relative to the solution's norm
    total_rank: int
    is_sound: bool  # whether the local solves can be trusted, so that more rank is progress
    is_capped: bool  # whether the limit on the rank forced a cut
    is_careful: bool  # whether all local solves were direct, or allowed for a stiff preconditioner


class Decision(NamedTuple):
    action: Literal["accept", "sweep again", "tighten", "add digits", "give up"]
    reason: str


def estimated_error(records: Sequence[Record]) -> float:
    """Return a multiple of what all further sweeps would change, if they went on at their recent rate.

    Where that rate is unknown or near 1, the sweeps may be creeping towards a solution far away. Slow
    rates scatter, so the slowest of them counts.
    """
    changes = [record.change for record in records[-PATIENCE:]]
    rates = [after / before if before > after else 1.0 for before, after in pairwise(changes)] or [1.0]
    rate = rates[-1] if rates[-1] <= FAST else max(rates)
    return changes[-1] * LEAST_FACTOR / max(1 - rate, LEAST_FACTOR / MOST_FACTOR)


def needs_care(records: Sequence[Record], goal: float) -> bool:
    """Return whether the last change may be small only because the local solves stop short."""
    if len(records) < 2:
        return bool(records) and estimated_error(records) <= goal
    is_slow = records[-1].change > FAST * records[-2].change
    return is_slow and (records[-1].change < NEAR or _idle_sweeps(records) > 0)


def decide(records: Sequence[Record], goal: float, noise: float | None) -> Decision:
    """Return what to do after these sweeps, to reach an error of `goal`.

    `noise` is the error that round-off is estimated to cause, if more digits in the residuals can lower it.
    """
    last, idle, is_met = records[-1], _idle_sweeps(records), estimated_error(records) <= goal
    is_at_floor = idle and not is_met and not last.is_capped and last.change < NEAR
    if noise is not None:
        if noise > goal / 2 and (is_met or last.change < NOISY * noise):
            return Decision("add digits", "the round-off of the residuals matters")
        if is_at_floor:  # the condition is estimated from below, and may be far higher
            return Decision("add digits", "round-off may be what keeps the solution changing")
    if is_met and needs_care(records, goal) and not last.is_careful:
        return Decision("sweep again", "the local solves may have stopped short")
    if is_met:
        return Decision("accept", "the last sweep changed little")
    if len(records) >= MOST_SWEEPS:
        return Decision("give up", "the sweeps ran out")
    if sum(record.change > WILD for record in records[1:]) > 1:
        return Decision("give up", "the sweeps diverge")
    if idle >= (PATIENCE / 2 if last.is_capped else PATIENCE):
        return Decision("give up", "the changes do not fall")
    if is_at_floor:
        return Decision("tighten", "the cuts may be what keeps the solution changing")
    return Decision("sweep again", "the solution is still changing")


def verdict(
    records: Sequence[Record], decision: Decision, noise: float, forced: float
) -> tuple[float, Cause]:
    """Return the error that the sweeps have left, and its cause if it should prove too large.

    `noise` is that of round-off, and `forced` is what rounding to `max_rank` is going to drop.
    """
    last, error = records[-1], math.hypot(estimated_error(records), noise)
    if decision.action == "accept" or last.change < NOISY * noise:
        return error, "round_off"
    if last.is_capped and last.is_sound:
        # Cuts at the limit keep the solution changing. That is not creeping, if rounding drops as much.
        return math.hypot(last.change, noise) if last.change < 3 * forced else error, "rank"
    return error, "stall"


def _idle_sweeps(records: Sequence[Record]) -> int:
    """Return how many sweeps have passed since one halved the change, or put more rank to use."""
    change, rank, idle = records[0].change, records[0].total_rank, 0
    for record in records[1:]:
        has_fallen, has_grown = record.change < change / 2, record.total_rank > GROWTH * rank
        change, rank = record.change if has_fallen else change, record.total_rank if has_grown else rank
        idle = 0 if has_fallen or (has_grown and record.is_sound) else idle + 1
    return idle
