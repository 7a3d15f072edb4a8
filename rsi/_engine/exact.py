"""The exact product: Kronecker products of the cores, then rounding."""

import math
from collections.abc import Sequence
from typing import Any

from rsi._base.arrays import backend_of, namespace
from rsi._base.checks import itemsize
from rsi._base.scaling import ScaledCores, rescaled
from rsi._engine.report import Outcome, StopReason
from rsi._engine.request import CEILING_BYTES, RANK_CEILING, Options
from rsi._error.estimate import SAMPLES
from rsi._sources.inputs import Product
from rsi._train.rounding import Rounded, rounded
from rsi._typing import Array, Cores

# A rough model of time per site, in floating-point operations. It only picks the faster route.
EXACT_OVERHEAD, SWEEPS_OVERHEAD = 4e6, 60e6


def kronecker_ranks(product: Product) -> list[int]:
    return [math.prod(ranks[position] for position in product.positions) for ranks in product.input_ranks]


def kronecker_bytes(product: Product) -> int:
    ranks = kronecker_ranks(product)
    return itemsize(product.like) * sum(map(math.prod, zip(ranks, product.shape, ranks[1:], strict=False)))


def kronecker_cost(product: Product) -> float:
    ranks = kronecker_ranks(product)
    cores = zip(ranks, product.shape, ranks[1:], strict=False)
    return sum(EXACT_OVERHEAD + 5 * left * size * right * max(left, right) for left, size, right in cores)


def _kron(first: Array, second: Array) -> Array:
    core = first[:, None, :, :, None] * second[None, :, :, None, :]
    return namespace(core).reshape(core, (first.shape[0] * second.shape[0], first.shape[1], -1))


class _KroneckerCores(Sequence[Array]):
    """Each core is formed when it is read, which is faster than holding them all."""

    def __init__(self, first: Cores, second: Cores) -> None:
        self._pairs = list(zip(first, second, strict=True))

    def __len__(self) -> int:
        return len(self._pairs)

    def __getitem__(self, site: Any) -> Array:
        return _kron(*self._pairs[site])


def kronecker(product: Product) -> ScaledCores:
    (cores, exponent), *others = (product.trains[position] for position in product.positions)
    for other in others:
        scaled = [rescaled(core) for core in cores]
        cores = _KroneckerCores([core for core, _ in scaled], other.cores)
        exponent += other.exponent + sum(shift for _, shift in scaled)
    return ScaledCores(cores, exponent)


def rounded_product(product: Product, max_rank: int | None, rtol: float) -> Rounded:
    with backend_of(product.like).scope(product.like, max(kronecker_ranks(product))):
        return rounded(kronecker(product), max_rank, rtol)


def exact_route(product: Product, options: Options) -> Outcome | None:
    """`None` if round-off spoils it. Cancellation in the factors multiplies here, but adds in a sweep."""
    options.progress.stage("exact product")
    tolerance, cap = 0.9 * (options.rtol or 0.0), options.max_rank or RANK_CEILING
    train, dropped, noise = rounded_product(product, cap, tolerance)
    options.progress.tick(len(product.shape))
    if noise > min(0.1, max(dropped / 3, tolerance / 3 or 100 * options.floor)):
        return None
    if noise == 0:  # the product came out as zero, which cancellation may have caused
        return None
    capped = dropped > noise and max(core.shape[2] for core in train.cores) == cap
    reason: StopReason = "round_off" if not capped else "max_rank" if options.max_rank else "rank_ceiling"
    return Outcome(train, math.hypot(dropped, noise), reason)


def exact_is_cheaper(product: Product, ranks: Sequence[int]) -> bool:
    """Whether to give up on rounds of sweeps at `ranks`, and stay near the exact route's time."""
    if kronecker_bytes(product) > CEILING_BYTES:
        return False
    sweeps = 0.0
    for rank in ranks:
        for working, size, inputs in zip(
            product.ranks_within(rank), product.shape, product.input_ranks, strict=False
        ):
            squares = sum(each**2 for each in inputs) + working**2
            sweeps += (
                SWEEPS_OVERHEAD + (10 * SAMPLES + 16 * size * working) * squares + 40 * size * working**3
            )
    return sweeps > 0.25 * kronecker_cost(product)
