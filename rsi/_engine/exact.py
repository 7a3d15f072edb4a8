"""The exact routes: form the whole product, or read the whole map or black box, and round it."""

import math
from functools import reduce

import numpy as np

from rsi._base.arrays import download, epsilon, namespace
from rsi._base.checks import itemsize
from rsi._base.scaling import ScaledCores, ldexp, rescaled
from rsi._engine.report import Outcome
from rsi._engine.request import CEILING_BYTES, RANK_CEILING, Request
from rsi._engine.tolerances import round_off
from rsi._engine.trace import Log
from rsi._error.estimate import POOR
from rsi._linear import Operator, Rounded, Terms, exactly_compressed, zeros_like
from rsi._sources.black_box import BlackBox
from rsi._sources.map import Map
from rsi._sources.product import Product
from rsi._train.algebra import kronecker
from rsi._train.dense import from_flat, to_flat

# The rank of the Kronecker product up to which rounding it was measured to be faster than any sweeps.
SMALL_RANK = 16
# The entries up to which a map is read whole. At ranks 2 to 22, sweeps took about twice as long.
SMALL_MAP = 2**14
# The share of rtol that rounding gets here. The rest is for round-off, as nothing else is in error.
EXACT_ROUNDING_SHARE = 0.9


def kronecker_bytes(product: Product) -> int:
    """Return the memory that the cores of the exact product would take."""
    ranks = product.kronecker_ranks
    return itemsize(product.like) * sum(map(math.prod, zip(ranks, product.shape, ranks[1:], strict=False)))


def rounded_product(product: Product, max_rank: int | None, rtol: float) -> Rounded:
    """Return the exact product, rounded by SVDs. The other factors act on the last as an operator."""
    *others, last = (product.chain.trains[position] for position in product.positions)
    if not others:
        return exactly_compressed(Terms.of_sum([last]), rtol, max_rank)
    operator = Operator(*reduce(kronecker, others))
    return exactly_compressed(Terms.of_product(operator, last), rtol, max_rank)


def exact_product(product: Product, request: Request, log: Log) -> Outcome | None:
    """Return the exact product after rounding, or `None` if round-off spoils it.

    Where the factors' terms cancel, their losses of digits multiply here. In a sweep they only add.
    """
    log.begin("exact product")
    tolerance, cap = EXACT_ROUNDING_SHARE * (request.rtol or 0.0), request.max_rank or RANK_CEILING
    floor = round_off(product.shape, epsilon(product.like))
    result = rounded_product(product, cap, tolerance or floor)
    train, dropped, noise = result.train, result.dropped, result.noise
    log.tick(len(product.shape))
    log.record("rounding", ranks := [core.shape[2] for core in train.cores[:-1]])
    # Round-off is harmless while it is a third of an error that the result has or may have anyway. With
    # none at all, the product came out as zero, which cancellation may have caused.
    harmless = max(dropped / 3, tolerance / 3 if tolerance else 100 * request.floor)
    if not 0 < noise <= min(harmless, POOR):
        log.decided("sweep again", "the terms of the exact product cancel")
        return None
    log.decided("accept", "the exact product is cheaper than sweeps")
    is_capped = cap in ranks and dropped > max(noise, tolerance or floor)
    return Outcome(train, math.hypot(dropped, noise), request.limited_by(is_capped))


def exact_is_cheaper(product: Product, rank: float) -> bool:
    """Return whether the exact product is cheaper than sweeps that are heading for this `rank`.

    It is if it is small, or if the sweeps would reach its full rank anyway.
    """
    whole = max(product.kronecker_ranks)
    is_cheaper = whole <= SMALL_RANK or (whole <= rank and whole in product.ranks_within(whole))
    return is_cheaper and kronecker_bytes(product) <= CEILING_BYTES


def exact_map(source: Map, request: Request, log: Log) -> Outcome | None:
    """Return a small map by SVDs of all its entries, or `None` if it is large, zero or noisy.

    The sweeps know how to stop at the noise, and which warning it calls for.
    """
    if math.prod(source.shape) > SMALL_MAP:
        return None
    log.begin("reading the whole tensor")
    entries, exponent = rescaled(source.whole())
    try:
        again = ldexp(source.whole(factor=1.7), -exponent)
    except ValueError:  # the other round-off has left the domain of `func`
        return None
    size, noise = (
        float(download(namespace(each).linalg.vector_norm(each))) for each in (entries, again - entries)
    )
    tolerance = EXACT_ROUNDING_SHARE * (request.rtol or 0.0)
    if not noise < size * (tolerance / 3 or request.floor):
        return None
    result = from_flat(entries, source.shape, request.max_rank, tolerance or request.floor)
    train = ScaledCores(result.train.cores, result.train.exponent + exponent)
    log.tick(len(source.shape))
    log.record("rounding", [core.shape[2] for core in train.cores[:-1]])
    log.decided("accept", "the tensor is small")
    return Outcome(train, math.hypot(result.dropped, noise / size), request.limited_by(result.is_capped))


def read_whole(source: BlackBox, request: Request, log: Log) -> Outcome:
    """Return the black box as a train, by asking for every entry and taking SVDs."""
    log.begin("reading the whole tensor")
    entries = source.whole()
    if not entries.any():
        train, error = zeros_like([np.ones((1, size, 1)) for size in source.shape]), 0.0
    else:
        # No rank goes on the round-off of a function in single precision.
        tolerance = max(
            EXACT_ROUNDING_SHARE * (request.rtol or 0.0), source.oracle.epsilon * math.sqrt(len(source.shape))
        )
        entries, exponent = rescaled(entries)
        cores = from_flat(entries, source.shape, request.max_rank, tolerance).train.merged()
        error = float(np.linalg.norm(to_flat(cores) - entries) / np.linalg.norm(entries))
        train = ScaledCores(cores, exponent)
    log.tick(len(source.shape))
    log.record("rounding", ranks := [core.shape[2] for core in train.cores[:-1]])
    log.decided("accept", "the tensor is small, or half of it is known")
    return Outcome(train, error, request.limited_by(error > request.floor and request.max_rank in ranks))
