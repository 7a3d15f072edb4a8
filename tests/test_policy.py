"""What refinement decides, from the numbers alone."""

import math

import pytest

from rsi._engine.headroom import extrapolated_rank, headroom_for
from rsi._engine.policy import Facts, decide
from rsi._engine.tolerances import allowance, bond_tolerances, loosening

MISS = Facts(error=1e-6, allowed=1e-8, rank=40, cap=100, limit=300, residual=1e-7)
LEVEL = MISS._replace(rank=80, is_column_limited=True, reference=MISS, plateau_rank=64)
PARTIAL = MISS._replace(error=5e-9, residual=1e-12, is_lower_bound=True)

TABLE = {
    "met": (MISS._replace(error=1e-8), "accept", None),
    "met though short of columns, capped and last": (
        MISS._replace(error=0, is_column_limited=True, rank=300, is_last=True),
        "accept",
        None,
    ),
    "met but not confirmed": (MISS._replace(error=0, is_confirmed=False), "sweep again", None),
    "met, with no sweep left to confirm it": (
        MISS._replace(error=0, is_confirmed=False, is_last=True),
        "accept",
        None,
    ),
    "met, but a search saw the edge of more": (PARTIAL, "sweep again", None),
    "met, and that was no better a second time": (PARTIAL._replace(reference=PARTIAL), "accept", None),
    "met, and far below what is allowed": (PARTIAL._replace(error=1e-11), "accept", None),
    "with room to spare": (MISS, "tighten", None),
    "short of columns": (MISS._replace(is_column_limited=True), "sweep again", None),
    "hidden from samples and sketch": (
        MISS._replace(is_missed_by_sketch=True, is_column_limited=True),
        "sketch again",
        None,
    ),
    "at the cap": (MISS._replace(rank=100, is_column_limited=True), "grow", None),
    "at the limit": (MISS._replace(rank=300, cap=300), "give up", None),
    "flat spectrum, cheap": (MISS._replace(rank=100, dropped=0.95), "grow", None),
    "flat spectrum, dear": (MISS._replace(rank=260, cap=260, dropped=0.95), "give up", None),
    "a sketch with rank to spare": (MISS._replace(is_sketched=True), "grow", None),
    "a sketch that cannot be wider": (MISS._replace(is_sketched=True, cap=300), "give up", None),
    "out of evaluations": (MISS._replace(error=0, is_out_of_evaluations=True), "give up", "max_evaluations"),
    "out of sweeps": (MISS._replace(is_last=True), "give up", "sweep_limit"),
    "at round-off": (MISS._replace(noise=6e-7), "give up", "round_off"),
    "near round-off": (MISS._replace(noise=1e-7), "tighten", None),
    "stalled near round-off": (MISS._replace(noise=1e-7, reference=MISS), "give up", "round_off"),
    "stalled far from round-off": (MISS._replace(noise=1e-15, reference=MISS), "tighten", None),
    "stalled near epsilon": (MISS._replace(reference=MISS, epsilon=2.0**-23), "give up", "round_off"),
    "nothing but round-off": (MISS._replace(error=500, noise=20), "give up", "round_off"),
    "a plateau": (LEVEL, "give up", "noise"),
    "a plateau of a product": (LEVEL._replace(plateau_rank=math.inf), "sweep again", None),
    "too short a plateau": (LEVEL._replace(rank=70), "sweep again", None),
    "the error falls": (LEVEL._replace(error=2e-7), "sweep again", None),
    "it falls too slowly": (LEVEL._replace(error=5e-7), "give up", "noise"),
    "it falls slowly, but has not far to go": (
        LEVEL._replace(error=5e-7, allowed=3e-7),
        "sweep again",
        None,
    ),
    "the spectrum falls": (LEVEL._replace(residual=3e-8), "sweep again", None),
    "a high plateau at low rank": (LEVEL._replace(error=0.01), "sweep again", None),
    "a high plateau at high rank": (LEVEL._replace(error=0.01, rank=260, cap=300), "give up", "noise"),
    "no signal yet": (LEVEL._replace(error=0.9, rank=260, cap=300), "sweep again", None),
}


@pytest.mark.parametrize(("facts", "action", "cause"), TABLE.values(), ids=TABLE)
def test_decision(facts, action, cause):
    decision = decide(facts)
    assert (decision.action, decision.cause) == (action, cause)


@pytest.mark.parametrize(
    ("cap", "missed", "growth"),
    [(100, 1.01e-8, 2), (200, 1.01e-8, 1.15), (200, 1.3e-8, 1.3), (200, 1e-6, 1.5)],
)
def test_a_near_miss_at_a_high_rank_grows_little(cap, missed, growth):
    assert decide(MISS._replace(rank=cap, cap=cap, error=missed)).growth == pytest.approx(growth)


@pytest.mark.parametrize("dropped", [0, 3e-7, 8e-7])
def test_rtol_holds_even_if_the_estimate_is_low_by_half(dropped):
    assert math.hypot(dropped, 2 * allowance(1e-6, dropped, False, 1e-15)) == pytest.approx(1e-6)


def test_under_a_cap_the_sweep_may_miss_half_of_what_is_dropped():
    assert allowance(None, 1e-3, True, 1e-15) == allowance(1e-6, 1e-3, True, 1e-15) == 5e-4
    assert allowance(None, 1e-16, False, 1e-15) == 1e-15


@pytest.mark.parametrize(("residual", "rank"), [(0.0, 10), (1e-9, 10), (1e-4, 20), (1e-2, 40), (1.5, 40)])
def test_likely_rank(residual, rank):
    assert extrapolated_rank(10, residual, 1e-8) == pytest.approx(rank)


@pytest.mark.parametrize(("power", "headroom"), [(math.inf, 1), (3, 1.46), (1, 2.37), (0.65, 3), (0.5, 1)])
def test_a_slower_spectrum_gets_more_headroom_unless_it_is_flat(power, headroom):
    assert headroom_for(power) == pytest.approx(headroom, abs=0.01)


def test_only_dear_bonds_get_a_looser_tolerance():
    assert bond_tolerances(1e-6, 2.5, [40] * 5) == pytest.approx([1e-6] * 5)
    assert bond_tolerances(1e-6, 2.5, [1] * 15 + [100]) == pytest.approx([1e-6] * 15 + [2.5e-6])


@pytest.mark.parametrize(("residual", "factor"), [(0, 2), (1e-7, 2), (2.8e-6, 1.25), (4e-6, 1), (1, 1)])
def test_only_a_steep_spectrum_loosens_the_next_tolerance(residual, factor):
    assert loosening(50, residual, 1e-6) == pytest.approx(factor)
    assert loosening(10, residual, 1e-6) == 1
