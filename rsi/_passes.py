"""The passes that refinement is made of: a sketched one, then sweeps on true entries."""

from typing import NamedTuple, Protocol, Self

import numpy as np

from rsi._arrays import backend_of, mirrored, namespace, upload
from rsi._estimate import Sampleable
from rsi._options import Options
from rsi._scaling import ScaledCores
from rsi._sketching import sketched_pass
from rsi._sources import Inputs
from rsi._sweep import Frame, Source, Sweep, sweep
from rsi._typing import Array, HostArray
from rsi._weighting import Weighted

COLUMNS_PER_PIVOT = 4  # on larger sites, more columns than this only cost time


class Problem(Source, Sampleable, Protocol):
    """A source that can also be sampled."""

    @property
    def like(self) -> Array: ...

    @property
    def is_product(self) -> bool: ...

    @property
    def mirror(self) -> Self: ...

    def ranks_within(self, cap: int) -> list[int]: ...


class Pass(NamedTuple):
    sweep: Sweep
    weights: Weighted
    forward: bool

    @property
    def rank(self) -> int:
        return max(core.shape[2] for core in self.sweep.train.cores)

    def train(self) -> ScaledCores:
        train = self.sweep.train
        return train if self.forward else train._replace(cores=mirrored(train.cores))


def first_pivots(source: Inputs, options: Options, rank: int, rtol: float) -> Pass:
    """A sketched pass from right to left, so that the sweep after it runs from left to right."""
    scout, weights = source.mirror.scout, Weighted(options.selector)
    if not source.is_product:
        rank = max(map(sum, source.input_ranks))  # enough to find all that any input holds
    options.progress.stage(f"sketch at rank {rank}")
    with backend_of(source.like).scope(source.like, rank):
        arguments = options.open_sites, options.rng, options.progress.tick
        result = sketched_pass(scout, options.sketch, weights, rank, rtol, *arguments, keep_candidates=True)
    return Pass(result, weights, forward=False)


def sweep_back(
    source: Problem, options: Options, previous: Pass | None, extra: HostArray, rank: int, rtol: float
) -> Pass:
    """Sweep against `previous`, whose heads become the tails, along with those of the indices `extra`."""
    forward = previous is None or not previous.forward
    this, other = (source, source.mirror) if forward else (source.mirror, source)
    options.progress.stage(f"sweep at rank {rank}")
    with backend_of(source.like).scope(source.like, rank):
        tails, weights = _columns(other, previous, extra[:, ::-1] if forward else extra, rank, options.rng)
        selector = Weighted(options.selector, None if previous is None else weights[::-1])
        tails.reverse()
        result = sweep(this, tails, selector, this.ranks_within(rank), rtol, options.progress.tick, True)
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
