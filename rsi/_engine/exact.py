"""The exact routes: form the whole product, or read the whole black box, and round it."""

import math

import numpy as np

from rsi._base.arrays import epsilon, namespace
from rsi._base.checks import itemsize
from rsi._base.scaling import ScaledCores, rescaled
from rsi._engine.policy import StopReason, round_off
from rsi._engine.report import Outcome
from rsi._engine.request import CEILING_BYTES, RANK_CEILING, Request
from rsi._engine.trace import Log
from rsi._linear import Operator, Rounded, Terms, exactly_compressed, zeros_like
from rsi._sources.black_box import BlackBox
from rsi._sources.product import Product
from rsi._train.dense import from_flat, to_flat
from rsi._typing import Array

SMALL_RANK = 16  # of the Kronecker product, up to which rounding it is faster than one round of sweeps


def kronecker_ranks(product: Product) -> list[int]:
    return list(map(math.prod, product.chain.ranks[:, product.positions].tolist()))


def kronecker_bytes(product: Product) -> int:
    ranks = kronecker_ranks(product)
    return itemsize(product.like) * sum(map(math.prod, zip(ranks, product.shape, ranks[1:], strict=False)))


def _kron(first: Array, second: Array) -> Array:
    core = first[:, None, :, :, None] * second[None, :, :, None, :]
    return namespace(core).reshape(core, (first.shape[0] * second.shape[0], first.shape[1], -1))


def rounded_product(product: Product, max_rank: int | None, rtol: float) -> Rounded:
    """Return the exact product, rounded by SVDs. The other factors act on the last as an operator."""
    *others, last = (product.chain.trains[position] for position in product.positions)
    if not others:
        return exactly_compressed(Terms.of_sum([last]), rtol, max_rank)
    cores, exponent = others[0]
    for other in others[1:]:
        scaled = [rescaled(_kron(*pair)) for pair in zip(cores, other.cores, strict=True)]
        cores = [core for core, _ in scaled]
        exponent += other.exponent + sum(shift for _, shift in scaled)
    return exactly_compressed(Terms.of_product(Operator(cores, exponent), last), rtol, max_rank)


def exact_product(product: Product, request: Request, log: Log) -> Outcome | None:
    """`None` if round-off spoils it. Cancellation in the factors multiplies here, but adds in a sweep."""
    log.begin("exact product")
    tolerance, cap = 0.9 * (request.rtol or 0.0), request.max_rank or RANK_CEILING
    floor = round_off(product.shape, epsilon(product.like))
    result = rounded_product(product, cap, tolerance or floor)
    train, dropped, noise = result.train, result.dropped, result.noise
    log.tick(len(product.shape))
    log.record("rounding", ranks := [core.shape[2] for core in train.cores[:-1]])
    # With no noise at all the product came out as zero, which cancellation may have caused.
    if not 0 < noise <= min(0.1, max(dropped / 3, tolerance / 3 or 100 * request.floor)):
        log.decided("sweep again", "the terms of the exact product cancel")
        return None
    log.decided("accept", "the exact product is cheaper than sweeps")
    is_capped = cap in ranks and dropped > max(noise, tolerance or floor)
    return Outcome(train, math.hypot(dropped, noise), _limited_by(request, is_capped))


def exact_is_cheaper(product: Product, rank: float) -> bool:
    """It is if it is small, or if the sweeps are heading for a `rank` that compresses it no further."""
    whole = max(kronecker_ranks(product))
    is_cheaper = whole <= SMALL_RANK or (whole <= rank and whole in product.ranks_within(whole))
    return is_cheaper and kronecker_bytes(product) <= CEILING_BYTES


def read_whole(source: BlackBox, request: Request, log: Log) -> Outcome:
    log.begin("reading the whole tensor")
    entries = source.whole()
    if not entries.any():
        train, error = zeros_like([np.ones((1, size, 1)) for size in source.shape]), 0.0
    else:
        # No rank goes on the round-off of a function in single precision.
        tolerance = max(0.9 * (request.rtol or 0.0), source.oracle.epsilon * math.sqrt(len(source.shape)))
        entries, exponent = rescaled(entries)
        cores = from_flat(entries, source.shape, request.max_rank, tolerance).train.merged()
        error = float(np.linalg.norm(to_flat(cores) - entries) / np.linalg.norm(entries))
        train = ScaledCores(cores, exponent)
    log.tick(len(source.shape))
    log.record("rounding", ranks := [core.shape[2] for core in train.cores[:-1]])
    log.decided("accept", "the tensor is small, or half paid for")
    return Outcome(train, error, _limited_by(request, error > request.floor and request.max_rank in ranks))


def _limited_by(request: Request, capped: bool) -> StopReason:
    return "round_off" if not capped else "max_rank" if request.max_rank else "rank_ceiling"
