"""The passes that refinement is made of: a sketched one, then sweeps on true entries."""

from typing import NamedTuple, Protocol

import numpy as np

from rsi._base.arrays import backend_of, mirrored, namespace, upload
from rsi._base.scaling import ScaledCores
from rsi._engine.request import Options
from rsi._engine.sketching import sketched_pass
from rsi._engine.sweep import Frame, Source, Sweep, sweep
from rsi._engine.weighting import Weighted
from rsi._error.estimate import Estimate, Sampleable, sample
from rsi._sources.inputs import Inputs, Map, Product
from rsi._typing import Array, HostArray

EXTRA_COLUMNS = 32
COLUMNS_PER_PIVOT = 4  # on larger sites, more columns than this only cost time


class Problem(Source, Sampleable, Protocol):
    """A source that can also be sampled."""

    @property
    def like(self) -> Array: ...

    @property
    def parts(self) -> int: ...

    def ranks_within(self, cap: int) -> list[int]: ...


class Pass(NamedTuple):
    sweep: Sweep
    weights: Weighted
    forward: bool
    passes: int = 1  # over the sites, that it took
    unseen: float = 0.0  # the residual of the sketch behind it

    @property
    def rank(self) -> int:
        return max(core.shape[2] for core in self.sweep.train.cores)

    def train(self) -> ScaledCores:
        train = self.sweep.train
        return train if self.forward else train._replace(cores=mirrored(train.cores))


def first_pivots(source: Product | Map, options: Options, rank: int) -> Pass:
    """Pivots from a sketch, left so that the next sweep runs from left to right."""
    if isinstance(source, Product):
        return _sketched(source.mirror, options, rank, forward=False)
    # `func` of a sketch would mean nothing, so the inputs are sketched. Their pivots then stay
    # through one sweep on true entries, or it would drop all heads on which `func` seems to vanish.
    roomy = rank + max(map(sum, source.input_ranks))
    sketched = _sketched(source.inputs(), options, roomy, forward=True)
    extra = extra_indices(source, options, None, sketched, roomy, None)
    guided = sweep_back(source.beside_inputs(), options, sketched, extra, roomy)
    return guided._replace(passes=2, unseen=sketched.unseen)


def _sketched(source: Inputs, options: Options, rank: int, forward: bool) -> Pass:
    # A sketch distorts the sizes of isolated features, so none is dropped for being small.
    selector = Weighted(options.first_selector, source.parts)
    result = sketched_pass(source, options, selector, rank, 0.0, keep_candidates=True)
    return Pass(result, selector, forward, unseen=result.residual)


def extra_indices(
    source: Problem,
    options: Options,
    estimate: Estimate | None,
    previous: Pass | None,
    rank: int,
    known: HostArray | None,
) -> HostArray:
    """Indices for a sweep to take in besides its pivots: the worst found so far, or fresh ones."""
    count = max(EXTRA_COLUMNS, rank - (previous.rank if previous else 0))
    parts = [np.empty((0, len(source.shape)), np.intp) if known is None else known]
    if estimate is not None:
        parts.append(estimate.worst(count))
    elif not source.is_product:
        parts.append(sample(source.shape, source.proposals, count, options.rng))
    if not source.is_product:  # on a grid, the corners show any sign change between them
        parts.append(np.outer([0, 1], np.subtract(source.shape, 1)))
    return np.concatenate(parts)


def sweep_back(source: Problem, options: Options, previous: Pass | None, extra: HostArray, rank: int) -> Pass:
    """Sweep against `previous`, whose heads become the tails, along with those of the indices `extra`.

    Only the rank limits the pivots. What a tolerance dropped, no later sweep or sample might find.
    """
    forward = previous is None or not previous.forward
    this, other = (source, source.mirror) if forward else (source.mirror, source)
    options.progress.stage(f"sweep at rank {rank}")
    with backend_of(source.like).scope(source.like, rank):
        tails, weights = _columns(other, previous, extra[:, ::-1] if forward else extra, rank, options.rng)
        selector = Weighted(options.selector, source.parts, None if previous is None else weights[::-1])
        tails.reverse()
        result = sweep(
            this, tails, selector, this.ranks_within(rank), options.floor, options.progress.tick, True
        )
    return Pass(result, selector, forward)


def _columns(
    source: Problem, previous: Pass | None, extra: HostArray, rank: int, rng: np.random.Generator
) -> tuple[list[Frame], list[Array]]:
    """Per bond of `source`, the heads that will be columns on the way back, and their weights."""
    xp, frames, all_weights = namespace(source.like), [], []
    heads = source.origin()
    for site, size in enumerate(source.shape[:-1]):
        if len(extra):
            rows = (np.arange(len(extra)) if site else 0) * size + extra[:, site]
            heads = source.take(source.extend(heads, site), upload(rows, source.like))
        if previous is None:
            frames.append(heads)
            continue

        frame, weights = previous.sweep.candidates.pop(0), previous.weights.of_candidates[site]
        if weights.shape[0] > COLUMNS_PER_PIVOT * rank:
            others = upload(
                rng.choice(weights.shape[0], (COLUMNS_PER_PIVOT - 1) * rank, replace=False), source.like
            )
            frame = source.take(frame, xp.concat([previous.sweep.rows[site], others]))
            weights = xp.concat([previous.weights.of_pivots[site], xp.take(weights, others)])
        if len(extra):
            frame = source.join(frame, heads)
            weights = xp.concat([weights, xp.broadcast_to(xp.mean(weights), (len(extra),))])
        frames.append(frame)
        all_weights.append(weights)
    return frames, all_weights
