"""A solve from start to end: estimate the condition, sweep until the policy is content, and round."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import backend_of, epsilon, mirrored, namespace, upload
from rsi._base.checks import itemsize
from rsi._base.limits import CEILING_BYTES
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores, Rounded, Terms, compress, compress_exactly, orthonormalise, zeros_like
from rsi._report import Cause, Outcome, Request
from rsi._solve import policy
from rsi._solve.amen import Cut, Sweep, sweep
from rsi._solve.bases import first_iterate
from rsi._solve.condition import Condition, confirmed, estimate_condition, projected_condition
from rsi._solve.doubled import doubled_epsilon
from rsi._solve.system import System
from rsi._steps import balanced
from rsi._train import algebra
from rsi._typing import Array, Cores

SWEEPS_SHARE = 0.4  # of rtol; the last rounding gets the rest
CUT_SHARE = 0.25  # of the sweeps' goal, for the cuts of one sweep
# An error of energy E can be as large as √(E·‖A⁻¹‖) in norm. Cuts may drop this many times their tolerance by
# that measure, since the bases resolve the weak modes that would come near it.
ENERGY_ROOM = 30
OUTLINE_RTOL = 0.05  # of the right-hand side as a first guess
RANK_CEILING = 256  # without max_rank. Sweeps take a minute there, and a solution may have no low rank
ROUND_OFF = 8  # epsilons that each site's factorisations cost


class Solution(NamedTuple):
    """Where the sweeps ended."""

    cores: Cores
    error: float
    cause: Cause


def solve_system(
    operator: OperatorCores, rhs: ScaledCores, guess: Cores | None, like: Array, request: Request
) -> Outcome:
    """Return the solution in the library and type of `like`, with its estimated error and what limits that.

    All cores are given in NumPy and in double precision. If the sweeps stall, as where the operator's
    projections are singular, the normal equations get a try: they are definite, but square the condition.
    """
    system = System.of(operator, rhs, like)
    condition, outline = estimate_condition(system, request.rng), _outline(system, request)
    request.log.record("search")
    request.log.note("condition", f"about {condition.number:.0e} or more")
    if algebra.log2_norm(outline.train) == -math.inf:
        cause: Cause = "cancellation" if outline.noise else "round_off"
        return Outcome(zeros_like(outline.train.cores), outline.noise, cause)

    start = _first_guess(system, guess, outline.train)
    solution = _iterate(system, start, condition, outline, request, doubled_epsilon(like))
    # A definite operator stalls on weak modes that the search has missed, and its square would hide them.
    is_promising = not condition.is_definite and epsilon(like) * condition.number**2 < solution.error
    if solution.cause == "stall" and is_promising:
        with suppress(np.linalg.LinAlgError):  # the operator's square may be singular to working precision
            second = _by_normal_equations(system, start, condition, request) or solution
            solution = min(solution, second, key=lambda each: (each.cause == "stall", each.error))

    cores, error, cause = solution
    rtol = request.rtol and 0.99 * max(request.rtol - error, request.rtol / 10)
    rounded = compress_exactly(Terms.of_train(ScaledCores(cores, system.exponent)), rtol, request.max_rank)
    request.log.record("rounding", rounded.train.ranks, rounded.drops)
    cause = "rank" if rounded.is_capped and cause != "stall" else cause
    return Outcome(rounded.train, min(1.0, error + rounded.dropped), cause, "alternating")


def _iterate(
    system: System, cores: Cores, condition: Condition, rhs: Rounded, request: Request, finest: float
) -> Solution:
    """Return the solution of sweeps from `cores`. At best, residuals have the relative round-off `finest`."""
    like, log, rng = system.like, request.log, request.rng
    side, iterate = system, first_iterate(system, cores, condition.vector, False, rng)
    max_rank, rhs_norm = _working_rank(system, request), 2 ** algebra.log2_norm(rhs.train)
    goal, share, records = SWEEPS_SHARE * (request.rtol or OUTLINE_RTOL), CUT_SHARE, list[policy.Record]()
    precision, is_careful = epsilon(like), False
    while True:
        log.begin(f"sweep {len(records) + 1}")
        is_careful = is_careful or policy.needs_care(records, goal)
        square = (share * goal) ** 2 / len(cores)
        cut = Cut(square, ENERGY_ROOM**2 * square / condition.inverse_norm, max_rank)
        with backend_of(like).scope(like, max(core.shape[0] * core.shape[1] for core in cores)):
            result = sweep(side, iterate, cut, is_careful, rng, log.tick)
        side, iterate = system.mirror if side is system else system, result.iterate
        before, cores = cores, iterate.cores if side is system else mirrored(iterate.cores)
        records.append(_record(before, cores, result, condition, is_careful))
        log.record("sweep", ScaledCores(cores).ranks, error=records[-1].change)

        gain = float(namespace(like).linalg.vector_norm(iterate.cores[0])) / rhs_norm
        if gain > condition.inverse_norm:  # the search fell short, and the operator may yet prove singular
            condition = confirmed(system, condition._replace(inverse_norm=gain, vector=cores))
        floor, noise = (
            _round_off(system, condition, each, rhs.noise / (gain or 1)) for each in (finest, precision)
        )
        forced = _forced_error(cores, request.max_rank)
        goal = max(SWEEPS_SHARE * (request.rtol or 0.0), forced / 10, floor)
        decision = policy.decide(records, goal, noise if precision > finest else None)
        log.note(*decision)
        if decision.action == "add digits":
            iterate = first_iterate(side, iterate.cores, iterate.mode, True, rng)
            precision, records = finest, records[-1:]  # its changes get the full patience again
        elif decision.action == "tighten":
            share /= 4
        elif decision.action != "sweep again":
            return Solution(cores, *policy.verdict(records, decision, noise, forced))


def _record(
    before: Cores, after: Cores, result: Sweep, condition: Condition, is_careful: bool
) -> policy.Record:
    """Return what a sweep did. Steps that undo each other, or that fell short, count as change too."""
    distance = algebra.relative_distance(ScaledCores(before), ScaledCores(after))
    change = max(distance, result.largest_step, result.unsolved)
    is_sound = result.unsolved <= change / 3 and (condition.is_definite or change < 0.9)
    return policy.Record(
        change, sum(ScaledCores(after).ranks), is_sound, result.is_capped, is_careful or not result.unsolved
    )


def _round_off(system: System, condition: Condition, precision: float, rhs_noise: float) -> float:
    """Return the error that residuals of this `precision` leave. `rhs_noise` is b's round-off over ‖x‖.

    The round-off of a residual is that of its terms, and the inverse carries it into the solution.
    """
    eps = epsilon(system.like)
    growth = condition.inverse_norm * (condition.term_size + rhs_noise / eps)
    return precision * growth + ROUND_OFF * eps * math.sqrt(len(system.shape))


def _outline(system: System, request: Request) -> Rounded:
    """Return the right-hand side to a few digits, with the round-off that its terms have."""
    return compress(
        Terms.of_train(ScaledCores(system.rhs_cores)), OUTLINE_RTOL, _working_rank(system, request)
    )


def _working_rank(system: System, request: Request) -> int:
    """Return the most rank that the sweeps may keep. Past `max_rank`, they show what that rank costs."""
    if request.max_rank:
        return request.max_rank + request.max_rank // 2 + 8
    entries = sum(factor.core.shape[1] + 2 * factor.core.shape[0] for factor in system.operator)
    return max(1, min(RANK_CEILING, math.isqrt(CEILING_BYTES // itemsize(system.like) // entries)))


def _first_guess(system: System, guess: Cores | None, outline: ScaledCores) -> Cores:
    """Return the guess, or else the right-hand side's outline. A guess of an impossible size is left out."""
    if guess is not None:
        guess, exponent = balanced(guess, by_norm=True)
        scaled, log2_norm = orthonormalise(ScaledCores(guess, exponent - system.exponent))
        if abs(log2_norm - algebra.log2_norm(outline)) < -math.log2(epsilon(system.like)):
            return [upload(core, system.like, system.like.dtype) for core in scaled.merged()]
    return outline.merged()


def _forced_error(cores: Cores, max_rank: int | None) -> float:
    """Return the share of the train that rounding to `max_rank` drops."""
    if max_rank is None or max(core.shape[0] for core in cores) <= max_rank:
        return 0.0
    return compress_exactly(Terms.of_train(ScaledCores(cores)), None, max_rank).dropped


def _by_normal_equations(
    system: System, start: Cores, condition: Condition, request: Request
) -> Solution | None:
    """Return the solution of AᴴA x = Aᴴb, or `None` if those equations are too large.

    Their sweeps also come to rest on a mere fit by least squares, and are blind to modes that A shrinks to
    the root of epsilon. So the error is taken to be at least ‖A⁻¹‖·‖b − A x‖, which takes more digits.
    """
    if (normal := system.normal) is None:
        return None
    squared = confirmed(normal, projected_condition(normal, request.rng, is_normal=True))
    finer = request._replace(rtol=request.rtol and request.rtol / ENERGY_ROOM)
    cores, error, cause = _iterate(
        normal, start, squared, _outline(normal, request), finer, epsilon(system.like)
    )

    train, rhs = ScaledCores(cores), ScaledCores(system.rhs_cores)
    gain = 2 ** (algebra.log2_norm(train) - algebra.log2_norm(rhs))
    growth = max(1.0, max(condition.inverse_norm, squared.inverse_norm**0.5) / (gain or 1))
    operator = OperatorCores([factor.core for factor in system.operator])
    image = compress(Terms.of_product(operator, train), min(error / growth, 0.1), None).train
    bound = growth * algebra.relative_distance(image, rhs)
    is_stalled = cause != "rank" and bound > (request.rtol or policy.NEAR)
    return Solution(cores, max(error, bound), "stall" if is_stalled else cause)
