"""What refinement decides, from the numbers alone."""

import math

import pytest

from rsi._engine import policy
from rsi._engine.policy import ACCEPT, CONFIRM, EXHAUSTED, GROW, WIDEN, Facts, decide
from rsi._engine.sweeps.headroom import extrapolated_rank, headroom_for
from rsi._engine.sweeps.tolerances import allowance, bond_tolerances, loosening
from rsi._report import Log, Outcome, Request
from rsi._report.delivery import stop_reason
from rsi._sources.source import Effort

UNMEASURED = Facts(rank=40, cap=100, limit=300, residual=1e-7)
MISS = UNMEASURED._replace(sampled=1e-6, allowed=1e-8)
MET = MISS._replace(sampled=0.0, residual=0.0)
LEVEL = MISS._replace(rank=80, short_share=1, plateau_rank=64)
PARTIAL = MET._replace(searched=5e-9, residual=1e-12)
HIDDEN = MET._replace(searched=1e-3)


def after(*earlier):
    return [(facts, WIDEN) for facts in earlier]


# The facts, those of earlier sweeps, the action and its cause.
TABLE = {
    "warm and met": (MET._replace(blindness=math.inf), [], "accept", None),
    "warm and missed": (MISS._replace(blindness=math.inf), [], "sketch again", None),
    "warm and at the limit": (MISS._replace(blindness=math.inf, rank=300), [], "sketch again", None),
    "met": (MET._replace(sampled=1e-8), [], "accept", None),
    "met though short of columns, capped and last": (
        MET._replace(short_share=1, rank=300, sweeps_left=0),
        [],
        "accept",
        None,
    ),
    "met but not confirmed": (MET._replace(grown_bonds=1), [], "sweep again", None),
    "met twice, though still growing": (MET._replace(grown_bonds=1), [MET], "accept", None),
    "met, with no sweep left to confirm it": (MET._replace(grown_bonds=1, sweeps_left=0), [], "accept", None),
    "met, but a search saw the edge of more": (PARTIAL, [], "sweep again", None),
    "the same, after a sweep that looked exact": (PARTIAL, [MET], "sweep again", None),
    "met, and that was no better a second time": (PARTIAL, [PARTIAL], "accept", None),
    "met, and far below what is allowed": (PARTIAL._replace(searched=2e-11), [], "accept", None),
    "with room to spare": (MISS, [], "tighten", None),
    "short of columns": (MISS._replace(short_share=0.1), [], "sweep again", None),
    "hidden from samples and sketch": (HIDDEN._replace(blindness=1, short_share=1), [], "sketch again", None),
    "hidden from samples alone": (HIDDEN._replace(blindness=1e-9), [], "tighten", None),
    "at the cap": (MISS._replace(rank=100, short_share=1), [], "grow", None),
    "at the limit": (MISS._replace(rank=300, cap=300), [], "give up", "rank"),
    "flat spectrum, cheap": (MISS._replace(rank=100, dropped=0.95), [], "grow", None),
    "flat matrices, dear": (MISS._replace(rank=260, cap=260, residual=0.95), [], "give up", "rank"),
    "flat spectrum, dear": (MISS._replace(rank=260, cap=260, dropped=0.95), [], "give up", "rank"),
    "out of sweeps": (MISS._replace(sweeps_left=0), [], "give up", "sweep_limit"),
    "at round-off": (MISS._replace(noise=6e-7), [], "give up", "round_off"),
    "near round-off": (MISS._replace(noise=1e-7), [], "tighten", None),
    "stalled near round-off": (MISS._replace(noise=1e-7), [MISS], "give up", "round_off"),
    "near round-off after an unmeasured sweep": (MISS._replace(noise=1e-7), [UNMEASURED], "tighten", None),
    "stalled far from round-off": (MISS._replace(noise=1e-15), [MISS], "tighten", None),
    "stalled near epsilon": (MISS._replace(epsilon=2.0**-23), [MISS], "give up", "round_off"),
    "nothing but round-off": (MISS._replace(sampled=500, noise=20), [], "give up", "round_off"),
    "a plateau": (LEVEL, [MISS], "give up", "noise"),
    "a plateau over two short steps": (LEVEL, [MISS, LEVEL._replace(rank=60)], "give up", "noise"),
    "a plateau of a product": (LEVEL._replace(plateau_rank=math.inf), [MISS], "sweep again", None),
    "too short a plateau": (LEVEL._replace(rank=70), [MISS], "sweep again", None),
    "the error falls": (LEVEL._replace(sampled=2e-7), [MISS], "sweep again", None),
    "it falls too slowly": (LEVEL._replace(sampled=5e-7), [MISS], "give up", "noise"),
    "it falls slowly, but has not far to go": (
        LEVEL._replace(sampled=5e-7, allowed=3e-7),
        [MISS],
        "sweep again",
        None,
    ),
    "the spectrum falls": (LEVEL._replace(residual=3e-8), [MISS], "sweep again", None),
    "a high plateau at low rank": (LEVEL._replace(sampled=0.01), [MISS], "sweep again", None),
    "a high plateau at high rank": (
        LEVEL._replace(sampled=0.01, rank=260, cap=300),
        [MISS],
        "give up",
        "noise",
    ),
    "no signal yet": (LEVEL._replace(sampled=0.9, rank=260, cap=300), [MISS], "sweep again", None),
}


@pytest.mark.parametrize(("facts", "earlier", "action", "cause"), TABLE.values(), ids=TABLE)
def test_decision(facts, earlier, action, cause):
    decision = decide(facts, after(*earlier))
    assert (decision.action, decision.cause) == (action, cause)


@pytest.mark.parametrize(
    ("facts", "is_sketched", "action"),
    [
        (MET, True, "accept"),
        (MISS, True, "grow"),
        (MISS._replace(cap=300), True, "give up"),
        (MISS, False, "sweep again"),
        (MISS._replace(rank=100), False, "grow"),
    ],
)
def test_the_retry_of_a_single_pass(facts, is_sketched, action):
    assert policy.decide_retry(facts, [], is_sketched).action == action


@pytest.mark.parametrize(
    ("rank", "cap", "needs_estimate", "decision"),
    [(40, 100, False, ACCEPT), (40, 100, True, None), (100, 100, True, GROW), (300, 300, False, ACCEPT)],
)
def test_a_single_pass_without_rtol(rank, cap, needs_estimate, decision):
    assert policy.skip_retry(UNMEASURED._replace(rank=rank, cap=cap), 1e-15, needs_estimate) == decision


@pytest.mark.parametrize(
    ("named", "is_cheaper", "route"),
    [
        (None, True, "exact"),
        (None, False, "refined"),
        ("refined", True, "refined"),
        ("single pass", True, "single pass"),
    ],
)
def test_route(named, is_cheaper, route):
    assert policy.choose_route(named, is_cheaper) == route


@pytest.mark.parametrize(
    ("noise", "dropped", "are_free", "is_kept"),
    [
        (1e-9, 0, True, True),
        (1e-8, 0, True, False),
        (1e-8, 1e-6, True, True),
        (0, 0, True, False),
        (0.2, 0.9, True, False),
        (1e-3, 0, False, True),
    ],
)
def test_a_whole_tensor_is_kept_unless_noise_spoils_it(noise, dropped, are_free, is_kept):
    assert policy.decide_exact(noise, dropped, 1e-8, are_free).is_final == is_kept


SHORT, GROWING = UNMEASURED._replace(short_share=1), UNMEASURED._replace(grown_bonds=1)


@pytest.mark.parametrize(
    ("facts", "history", "decision"),
    [
        (UNMEASURED, [], None),
        (SHORT, [], WIDEN),
        (SHORT._replace(rank=100), [], None),
        (SHORT._replace(sweeps_left=0), [], None),
        (SHORT, after(SHORT), None),
        (GROWING, after(SHORT), CONFIRM),
        (SHORT, after(SHORT, MISS), WIDEN),
        (GROWING, after(MISS, SHORT), None),
    ],
)
def test_which_sweeps_go_unmeasured(facts, history, decision):
    assert policy.skip(facts, history, samples_are_free=True) == decision
    assert policy.skip(facts, history, samples_are_free=False) is None


@pytest.mark.parametrize(
    ("facts", "is_guarded", "is_searched"),
    [
        (MET, False, True),
        (MISS, True, False),
        (MET._replace(grown_bonds=1), True, False),
        (MET._replace(rank=290), False, False),
        (MET._replace(rank=290), True, True),
    ],
)
def test_which_sweeps_are_searched(facts, is_guarded, is_searched):
    assert policy.wants_search(facts, [], is_guarded) == is_searched


@pytest.mark.parametrize(
    ("earlier", "sketch_may_hide", "effort"),
    [
        ([], False, Effort.LIGHT),
        ([MISS], True, Effort.USUAL),
        ([SHORT, GROWING], False, Effort.THOROUGH),
        ([MISS._replace(sampled=1e-3)], False, Effort.THOROUGH),
        ([HIDDEN], False, Effort.UTMOST),
        ([MET, MISS._replace(sampled=1e-3)], False, Effort.UTMOST),
    ],
)
def test_effort(earlier, sketch_may_hide, effort):
    assert policy.effort(after(*earlier), sketch_may_hide) == effort


@pytest.mark.parametrize("earlier", Effort)
def test_a_warm_start_inherits_only_a_thorough_effort(earlier):
    assert policy.effort([], False, earlier) == (
        Effort.THOROUGH if earlier >= Effort.THOROUGH else Effort.LIGHT
    )


def test_samples_and_noise():
    assert [
        policy.first_samples(facts, 128, is_product) for facts in (MET, MISS) for is_product in (True, False)
    ] == [64, 128, 128, 128]
    assert [
        policy.more_samples(MET._replace(sampled=error), 128, True) for error in (9e-9, 1.2e-8, 2e-8)
    ] == [0, 384, 0]
    assert list(
        map(policy.suspects_noise, (SHORT, SHORT._replace(short_share=0.1), SHORT._replace(rank=100)))
    ) == [True, False, False]


@pytest.mark.parametrize(
    ("decision", "facts", "is_capped", "is_zero", "coverage", "cause"),
    [
        (ACCEPT, MET, False, False, "fair", "round_off"),
        (ACCEPT, MET, True, False, "fair", "rank"),
        (ACCEPT, MISS._replace(noise=1e-7), False, False, "fair", "noise"),
        (ACCEPT, MET, False, True, "fair", "zero"),
        (ACCEPT, MET, False, True, "whole", "round_off"),
        (ACCEPT, MET, False, False, "poor", "zero"),
        (EXHAUSTED, MET, True, False, "poor", "max_evaluations"),
    ],
)
def test_cause(decision, facts, is_capped, is_zero, coverage, cause):
    assert policy.cause_of(decision, facts, is_capped, is_zero, coverage) == cause


@pytest.mark.parametrize(
    ("changes", "is_named", "cause"),
    [
        ({"noise": 1e-7}, True, "round_off"),
        ({"noise": 1e-7, "rank": 100}, True, "rank"),
        ({}, True, "sketch"),
        ({}, False, "rank"),
        ({"rank": 100, "residual": 1e-12}, True, "sketch"),
    ],
)
def test_the_cause_of_a_single_pass(changes, is_named, cause):
    assert policy.cause_of_pass("rank", MISS._replace(**changes), is_named) == cause


@pytest.mark.parametrize(
    ("cause", "rtol", "max_rank", "reason"),
    [
        ("rank", 1e-3, 5, "rtol"),
        ("rank", 1e-9, 5, "max_rank"),
        ("rank", 1e-9, None, "rank_ceiling"),
        ("zero", 1e-3, None, "zero"),
        ("max_evaluations", 1e-3, None, "max_evaluations"),
        ("cancellation", None, 5, "round_off"),
        ("noise", 1e-9, None, "noise"),
    ],
)
def test_stop_reason(cause, rtol, max_rank, reason):
    assert stop_reason(Outcome(None, 1e-6, cause), Request(rtol, max_rank, None, Log())) == reason


@pytest.mark.parametrize(
    ("cap", "missed", "growth"),
    [(100, 1.01e-8, 2), (200, 1.01e-8, 1.15), (200, 1.3e-8, 1.3), (200, 1e-6, 1.5)],
)
def test_a_near_miss_at_a_high_rank_grows_little(cap, missed, growth):
    assert decide(MISS._replace(rank=cap, cap=cap, residual=0.0, sampled=missed)).growth == pytest.approx(
        growth
    )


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


@pytest.mark.parametrize(
    ("rank", "error", "slack", "wanted"),
    [
        (40, 4e-9, 1.5, 1.5),  # on aim
        (40, 1e-9, 1.0, 2.0),
        (40, 0.0, 2.0, 2.5),
        (20, 1e-9, 1.0, 1.0),  # a low rank
        (40, 1e-8, 1.2, 1.0),
        (40, 1e-8, 0.3, 0.3),  # tightened, but no further
        (40, 1e-9, 0.3, 0.6),
    ],
)
def test_the_slack_for_a_warm_start(rank, error, slack, wanted):
    assert policy.next_slack(MET._replace(rank=rank, sampled=error), slack) == pytest.approx(wanted)


def test_when_a_start_may_be_warm():
    cases = (24, False, True), (1, False, True), (24, True, True), (24, False, False)
    assert [policy.may_start_warm(*each) for each in cases] == [True, False, False, False]


@pytest.mark.parametrize(("rank", "is_skipped"), [(45, False), (60, True), (260, False)])
def test_a_function_goes_unmeasured_while_its_rank_soars(rank, is_skipped):
    facts, history = UNMEASURED._replace(rank=rank, cap=300, grown_bonds=3), [(UNMEASURED, CONFIRM)]
    assert (policy.skip(facts, history, True) == CONFIRM) == is_skipped
    assert policy.skip(facts, history, False) is None
    assert policy.skip(facts._replace(blindness=math.inf), [], True) is None
