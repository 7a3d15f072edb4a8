"""Measure the noise in a source's entries, so that sweeps spend no rank on it.

Round-off in input trains is measured by perturbing them. That of a user's function cannot be, but it
has a signature: in a matrix of entries, the singular values fall while they belong to the signal, and
then stay level.
"""

import math

import numpy as np

from rsi._base.arrays import download, epsilon
from rsi._base.scaling import ScaledCores, rescaled
from rsi._engine.call import Call
from rsi._engine.passes import Swept
from rsi._engine.policy import highest_round_off
from rsi._engine.state import State
from rsi._engine.tolerances import PIVOT_OVER_NOISE
from rsi._error.estimate import SampledError
from rsi._error.values import SampleSet, distinct
from rsi._linear import orthonormal
from rsi._sources.source import Source
from rsi._steps import bundled, frame_of, steps_scope
from rsi._typing import HostArray

# Perturbing every term by one epsilon overstates true round-off by about this factor.
JITTER_EXCESS = 4
# A function's noise is measured up to here, which covers one that computes in single precision. Louder
# noise is told from slow convergence by `policy.decide`, which takes more sweeps.
HIGHEST_NOISE = 1e-6
# The size of a first, cheap matrix, which mostly rules noise out.
FIRST_SIZE = 16
# The least size of a matrix that shows noise. A plateau that ends sooner is faint detail, and cheap to keep.
CONVINCING_SIZE = 64
# Singular values are level from number k on if number 2·k + SHORTEST_PLATEAU is at most MAX_FALL times
# smaller. Round-off in sin(3000·x²) and cos(v + 1000) stays within that. A kink's 1/k² does not.
SHORTEST_PLATEAU, MAX_FALL = 8, 4
# A plateau has ended in a cliff if the last quarter begins this far below it. Noise gives 10 to 50.
CLIFF = 100


def with_noise(call: Call, state: State, swept: Swept) -> State:
    """Return `state` with the noise in the matrices of a sweep, and with a tolerance above that noise.

    Noise counts only if pivots down to the present tolerance would be spent on it. The train of `swept` says
    where the entries are large, and it is measured there. Once found or ruled out, it is not measured again.
    """
    source, request, train = call.source, call.request, swept.train
    lowest, highest = state.tolerance / PIVOT_OVER_NOISE, highest_round_off(epsilon(source.like))
    if source.needs_confirming and not request.max_rank:  # a max_rank says that faint detail is wanted
        highest = max(highest, HIGHEST_NOISE)
    if state.noise or state.noise_bound <= lowest or state.tolerance >= highest:
        return state
    rng = request.rng
    size = max(CONVINCING_SIZE, 2 * max(core.shape[2] for core in train.cores))
    with steps_scope(source.like, size):
        indices = _where_large(train, 2 * size, rng)[:, :: 1 if swept.forward else -1]
        of_inputs = _of_inputs(source, indices[:FIRST_SIZE], rng)
        of_function, bound = (
            _of_function(source, indices, size, lowest) if source.needs_confirming else (0, 0)
        )
    noise = max((level for level in (of_inputs, of_function) if lowest < level <= highest), default=0.0)
    tolerance = max(state.tolerance, PIVOT_OVER_NOISE * noise)
    return state._replace(noise=noise, noise_bound=max(of_inputs, bound), tolerance=tolerance)


def _where_large(train: ScaledCores, count: int, rng: np.random.Generator) -> HostArray:
    """Return indices of shape `(count, sites)`, drawn with probability ∝ |entry|²."""
    origin = np.zeros(count, np.int64)
    mirror = bundled(orthonormal(train).train).mirror
    return mirror.walk(origin, origin, rng.random((len(train.cores), count)))[:, ::-1]


def _of_inputs(source: Source, indices: HostArray, rng: np.random.Generator) -> float:
    """Return the relative round-off that one site adds to the entries at `indices`. Sites add in squares."""
    sample = SampledError(
        SampleSet(indices), source.values(indices), source.values(indices, jitter=rng), -math.inf
    )
    return sample.error / (JITTER_EXCESS * math.sqrt(len(source.shape)))


def _of_function(source: Source, indices: HostArray, size: int, lowest: float) -> tuple[float, float]:
    """Return the relative noise that a square matrix of heads and tails of `indices` shows, or 0.

    An upper bound on the noise comes second. It holds also where no plateau is seen.
    """
    heads, tails = _split(indices, size)
    size = min(size, len(heads), len(tails))
    if size < CONVINCING_SIZE or size**2 > source.spare_evaluations:
        return 0.0, math.inf
    first = _singular_values(source, heads[:FIRST_SIZE], tails[:FIRST_SIZE])
    if (bound := 2 * _noise_from(first, FIRST_SIZE // 2)) <= lowest:  # 2 for what the lesser half understates
        return 0.0, bound
    values = _singular_values(source, heads[:size], tails[:size])
    starts = np.arange(1, (size - SHORTEST_PLATEAU) // 2)
    is_level = values[starts] <= MAX_FALL * values[2 * starts + SHORTEST_PLATEAU]
    has_no_cliff = values[starts] <= CLIFF * values[3 * size // 4]
    plateaus = starts[is_level & has_no_cliff]
    # The least quarter of a random matrix's singular values understates its norm by a factor of 2.2.
    bound = 3 * _noise_from(values, 3 * size // 4)
    return _noise_from(values, plateaus[0]) if len(plateaus) else 0.0, bound


def _noise_from(values: HostArray, start: int) -> float:
    """Return the relative noise in a square matrix, if its singular values from `start` on are noise."""
    share = 1 - start / len(values)  # of the rows, and of the columns, that the signal leaves
    return float(np.linalg.norm(values[start:]) / (np.linalg.norm(values) or 1.0)) / share


def _split(indices: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """Return the distinct heads and tails of `indices` at one bond, the tails from the last site on.

    The bond is the middle one of those that have `count` of each, or else the one that has most.
    """
    heads, tails = _count_heads(indices)[:-1], _count_heads(indices[:, ::-1])[-2::-1]
    counts = np.minimum(np.minimum(heads, tails), count)
    best = np.flatnonzero(counts == counts.max())
    bond = best[len(best) // 2] + 1
    return distinct(indices[:, :bond]), distinct(indices[:, : bond - 1 : -1])


def _count_heads(indices: HostArray) -> HostArray:
    """Return, for each site, how many of the indices differ up to and including it."""
    ordered = indices[np.lexsort(indices.T[::-1])]
    return 1 + np.logical_or.accumulate(ordered[1:] != ordered[:-1], axis=1).sum(axis=0)


def _singular_values(source: Source, heads: HostArray, tails: HostArray) -> HostArray:
    """Return the singular values of the entries at `heads` × `tails`, up to a common factor."""
    matrix = source.entries(frame_of(source.chain, heads), frame_of(source.chain.mirror, tails)).array
    return np.linalg.svd(download(rescaled(matrix).array), compute_uv=False).astype(np.float64)
