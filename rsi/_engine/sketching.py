"""The backward pass that sketches every tail, and the sketched pass that follows it."""

import math

from rsi._base.arrays import absorb_right, backend_of, namespace, ones
from rsi._base.checks import MAX_BYTES, itemsize
from rsi._base.scaling import Scaled, equalised, rescaled
from rsi._engine.request import Options
from rsi._engine.sweep import Sweep, sweep
from rsi._sources.inputs import Frames, Inputs
from rsi._train import trusted
from rsi.pivoting import PivotSelector


def sketched_pass(
    source: Inputs,
    options: Options,
    selector: PivotSelector,
    rank: int,
    rtol: float,
    keep_candidates: bool = False,
) -> Sweep:
    """The paper's algorithm."""
    ranks = source.ranks_within(rank)
    options.progress.stage(f"sketch at rank {rank}")
    with backend_of(source.like).scope(source.like, max(ranks)):
        tails = sketched_tails(source, options, ranks)
        return sweep(source, tails, selector, ranks, rtol, options.progress.tick, keep_candidates)


def sketched_tails(source: Inputs, options: Options, ranks: list[int]) -> list[Frames]:
    """Per bond and input, the block `H`: `open_sites - 1` cores times a sketch of the sites after them."""
    shape, count, sketch, open_sites = source.shape, len(source.shape), options.sketch, options.open_sites
    if count == 1:
        return []
    opened = [math.prod(shape[bond : bond + open_sites - 1]) for bond in range(1, count)]
    _check_open_sites(source, ranks, opened, open_sites)
    # The paper counts on each open site to multiply the rank. On sparse trains it need not.
    columns = max(-(-rank // size) for rank, size in zip(ranks[1:], opened, strict=False))
    columns = columns if options.is_papers_pass else max(ranks)
    draws = sketch.draw([trusted(train.cores) for train in source.trains], columns, options.rng)

    per_input = []
    for cores, _ in source.trains:
        xp = namespace(cores[0])
        # levels[i] is the tail at this bond with its first i sites left open.
        levels = [Scaled(ones((1, 1), cores[0]))] * max(open_sites, 2)
        whole: Scaled | None = levels[0]
        blocks = []
        for site in range(count - 1, 0, -1):
            core = cores[site]
            levels[1:] = [Scaled(absorb_right(core, tail), exponent) for tail, exponent in levels[:-1]]
            block, exponent = levels[1]
            tail = sketch.apply(draws[site], xp.reshape(block, (core.shape[0], core.shape[1], -1)))
            # Left alone, the columns drift apart exponentially and all but one are lost.
            levels[0] = rescaled(equalised(tail) if source.scale_free else tail, exponent)
            # A tail no larger than its sketch is better left whole.
            if whole is not None:
                beyond = math.prod(shape[site + open_sites - 1 :])
                fits = beyond <= max(tail.shape[1], 1)
                whole = rescaled(absorb_right(core, whole.array), whole.exponent) if fits else None
            block, exponent = levels[open_sites - 1] if whole is None else whole
            blocks.append(Scaled(block.T, exponent))
        per_input.append(blocks[::-1])
    return [list(frames) for frames in zip(*per_input, strict=True)]


def _check_open_sites(source: Inputs, ranks: list[int], opened: list[int], open_sites: int) -> None:
    rows = [rank * size for rank, size in zip(ranks, source.shape, strict=False)]
    if (
        open_sites > 2
        and max(map(math.prod, zip(rows, opened, strict=False))) * itemsize(source.like) > MAX_BYTES // 16
    ):
        raise ValueError(f"open_sites={open_sites} would make matrices of several GiB; lower it")
