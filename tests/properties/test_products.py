"""Products and maps of trains in any gauge, scale and sparsity."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsi
from rsi._engine.arguments.strategies import SELECTORS, SKETCHES
from rsi.testing.strategies import shapes, train_lists, trains
from tests.properties.bounds import assert_meets, norm, round_off, terms, twin

SEEDS = st.integers(0, 99)
SHAPES = shapes() | shapes(min_sites=10, max_sites=14, min_size=2, max_size=2)
sketches, pivots = st.sampled_from(list(SKETCHES)), st.sampled_from(list(SELECTORS))


def product_noise(factors):
    return round_off(math.prod(norm(terms(factor)) for factor in factors), *factors)


@given(train_lists(st.integers(1, 3), shape=SHAPES), st.sampled_from([1e-2, 1e-4, 1e-9]), SEEDS, st.data())
def test_a_product_meets_its_tolerance_with_any_strategies(factors, rtol, seed, data):
    options = data.draw(st.fixed_dictionaries({}, optional={"sketch": sketches, "pivot": pivots}))
    exact = math.prod(map(twin, factors))
    result = assert_meets(
        lambda: rsi.hadamard(*factors, rtol=rtol, rng=seed, **options), exact, rtol, product_noise(factors)
    )
    assert result.dtype == np.result_type(*(factor.dtype for factor in factors))


@pytest.mark.parametrize("sketch", SKETCHES)
@given(train_lists(2, shape=SHAPES, dtype=float, sparsity=0.0), pivots, SEEDS)
def test_one_pass_recovers_a_dense_product_at_its_full_rank(sketch, factors, pivot, seed):
    """Random mixtures of tails keep the rank. Samples may lack a tail that it needs, and must say so."""
    options = {"max_rank": 16, "sketch": sketch, "pivot": pivot, "refine": False, "open_sites": 1}
    result, report = rsi.hadamard(*factors, rng=seed, return_report=True, **options)
    is_exact = norm(twin(result) - math.prod(map(twin, factors))) <= 1e3 * product_noise(factors)
    assert is_exact or (sketch, report.stop_reason) == ("sampled", "sketch")


@given(train_lists(2), sketches, pivots, st.booleans(), st.integers(1, 5), SEEDS)
def test_a_seed_fixes_the_result_and_the_rank_is_kept(factors, sketch, pivot, refine, max_rank, seed):
    options = {"max_rank": max_rank, "sketch": sketch, "pivot": pivot, "refine": refine, "rng": seed}
    first, (second, report) = (
        rsi.hadamard(*factors, **options),
        rsi.hadamard(*factors, return_report=True, **options),
    )
    assert all(map(np.array_equal, first.cores, second.cores))
    assert max(report.ranks) <= max_rank


@given(trains(shape=shapes(max_sites=8, max_size=3)), st.sampled_from([1e-2, 1e-4, 1e-9]), SEEDS)
def test_a_map_with_a_kink_meets_its_tolerance(train, rtol, seed):
    noise = round_off(norm(terms(train)), train)
    assert_meets(
        lambda: rsi.elementwise(np.abs, train, rtol=rtol, rng=seed), np.abs(twin(train)), rtol, noise
    )
