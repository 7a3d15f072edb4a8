"""Measure the noise in a source's entries, so that sweeps spend no rank on it.

Round-off in input trains is measured by perturbing them. That of a user's function cannot be, but it
has a signature: in a matrix of entries, the singular values fall while they belong to the signal, and
then stay level.
"""

import math
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import download
from rsi._base.scaling import ScaledCores, rescaled
from rsi._error.estimate import SampledError
from rsi._error.values import SampleSet, distinct
from rsi._linear import orthonormalise
from rsi._sources.source import Source
from rsi._steps import bundled, frame_of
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


class Noise(NamedTuple):
    """The noise in a source's entries, relative to their norm."""

    round_off: float  # by which they move when each of their terms is perturbed by one epsilon
    plateau: float = 0.0  # of a function, where its singular values stay level; 0 if they do not
    plateau_bound: float = 0.0  # what the function's own noise is below, even so

    @property
    def unperturbed(self) -> float:
        """The round-off that the entries are likely to have as they are."""
        return self.round_off / JITTER_EXCESS


def noise_floor(
    source: Source,
    sample: SampledError,
    rng: np.random.Generator,
    spread: HostArray | None = None,
    lowest: float = 0.0,
) -> Noise:
    """Return the noise in the source's entries, with the round-off as it is on `sample`.

    A function's own noise above `lowest` is looked for on the heads and tails of the indices `spread`.
    """
    round_off = sample.error_of(source.values(sample.indices, jitter=rng))
    if spread is None or source.is_multilinear:
        return Noise(round_off)
    return Noise(round_off, *_of_function(source, spread, len(spread) // 2, lowest))


def trial_places(
    source: Source, train: ScaledCores, forward: bool, rng: np.random.Generator
) -> tuple[SampledError, HostArray]:
    """Return the `sample` and the `spread` for `noise_floor`, drawn ∝ |entry|² of a sweep's `train`."""
    origin = np.zeros(2 * max([CONVINCING_SIZE, *(2 * rank for rank in train.ranks)]), np.int64)
    mirror = bundled(orthonormalise(train).train).mirror
    spread = mirror.walk(origin, origin, rng.random((len(train.cores), len(origin))))[
        :, :: -1 if forward else 1
    ]
    return own_sample(source, SampleSet(spread[:FIRST_SIZE])), spread


def own_sample(source: Source, places: SampleSet) -> SampledError:
    """Return the source's entries at `places`, as a sample on which to compare others with them."""
    values = source.values(places.indices)
    return SampledError(places, values, values, -math.inf)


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
