"""Strategies together, and those that users write."""

import dataclasses
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.pivoting import QR, MaxVol, PivotSelector, PrrLU, RandomQR
from rsi.sketches import BlockTT, Gaussian, Pivoted, Sampled, Sketch
from rsi.testing import check_pivot_selector, check_sketch
from tests.trains import dense, relative_error

SKETCHES = {"gaussian": Gaussian(), "block-tt": BlockTT(), "sampled": Sampled(), "pivoted": Pivoted()}
SELECTORS = {"prrlu": PrrLU(), "qr": QR(), "maxvol": MaxVol(), "random-qr": RandomQR()}
PAIR = [TensorTrain.random((2, 3) * 5, rank, rng=rank) for rank in (3, 4)]


@pytest.mark.slow(keep=16)
@pytest.mark.parametrize("sketch", SKETCHES)
@pytest.mark.parametrize("pivot", SELECTORS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_pair_recovers_an_exact_rank_by_object_and_name(sketch, pivot, dtype):
    for seed in range(3):
        a, b = (TensorTrain.random((2, 3) * 6, rank, dtype=dtype, rng=[seed, rank]) for rank in (4, 5))
        options = {"max_rank": 20, "refine": False, "rng": seed}
        named, report = rsi.hadamard(a, b, sketch=sketch, pivot=pivot, return_report=True, **options)
        given = rsi.hadamard(a, b, sketch=SKETCHES[sketch], pivot=SELECTORS[pivot], **options)
        assert relative_error(dense(named), dense(a) * dense(b)) < 1e-10
        assert all(map(np.array_equal, named.cores, given.cores))
        assert (report.sketch, report.pivot) == (SKETCHES[sketch], SELECTORS[pivot])


@pytest.mark.parametrize("strategy", [*SKETCHES.values(), *SELECTORS.values()], ids=repr)
def test_strategies_are_frozen_picklable_and_thread_safe(strategy):
    assert pickle.loads(pickle.dumps(strategy)) == strategy
    with pytest.raises(dataclasses.FrozenInstanceError):
        strategy.size = 3
    assert isinstance(strategy, Sketch) != isinstance(strategy, PivotSelector)
    options = {"sketch" if isinstance(strategy, Sketch) else "pivot": strategy, "max_rank": 6}

    def run(seed):
        return dense(rsi.hadamard(*PAIR, rng=seed, **options))

    with ThreadPoolExecutor(4) as pool:
        assert all(map(np.array_equal, pool.map(run, range(6)), map(run, range(6))))


class Altered:
    """A user's strategy that does what a built-in one does, and then `change`."""

    def __init__(self, change):
        self.change = change

    def select(self, matrix, max_rank, rtol):
        return self.change(*PrrLU().select(matrix, max_rank, rtol))

    def draw(self, trains, columns, rng):
        return Gaussian().draw(trains, columns, rng)

    def apply(self, draw, block):
        return self.change(Gaussian().apply(draw, block))


@pytest.mark.parametrize("refine", [False, True])
def test_plain_classes_work(refine):
    sketch, pivot = Altered(lambda tail: tail), Altered(lambda rows, x, residual: (list(rows), x, residual))
    result, report = rsi.hadamard(
        *PAIR, max_rank=12, sketch=sketch, pivot=pivot, refine=refine, rng=0, return_report=True
    )
    assert relative_error(dense(result), dense(PAIR[0]) * dense(PAIR[1])) < 1e-11
    assert (report.sketch, report.pivot) == (sketch, pivot)


@pytest.mark.parametrize(
    ("keyword", "change", "message"),
    [
        ("pivot", lambda rows, x, r: (rows, x), "rows, matrix, residual"),
        ("pivot", lambda rows, x, r: (rows + 99, x, r), "distinct rows"),
        ("pivot", lambda rows, x, r: (rows * 0, x, r), "distinct rows"),
        ("pivot", lambda rows, x, r: (rows * 1.0, x, r), "integer rows"),
        ("pivot", lambda rows, x, r: (rows, x[1:], r), "shape"),
        ("pivot", lambda rows, x, r: (rows, 2 * x, r), "identity"),
        ("pivot", lambda rows, x, r: (rows, x * np.nan, r), "NaN"),
        ("pivot", lambda rows, x, r: (rows, x * 1j, r), "complex"),
        ("pivot", lambda rows, x, r: (rows, x, None), "residual"),
        ("sketch", lambda tail: tail.T, "first axis"),
        ("sketch", lambda tail: tail[0], "2 axes"),
        ("sketch", lambda tail: tail.tolist(), "array"),
        ("sketch", lambda tail: tail + np.inf, "infinity"),
    ],
)
def test_mistakes_name_the_strategy(keyword, change, message):
    with pytest.raises(ValueError, match=rf"Altered\.\w+ .*{message}"):
        rsi.hadamard(*PAIR, max_rank=6, rng=0, **{keyword: Altered(change)})
    with pytest.raises(AssertionError, match="Altered"):
        (check_sketch if keyword == "sketch" else check_pivot_selector)(Altered(change))


def test_errors_inside_a_strategy_name_it():
    with pytest.raises(ZeroDivisionError) as caught:
        rsi.hadamard(*PAIR, sketch=Altered(lambda tail: 1 / 0))
    assert "Altered.apply" in caught.value.__notes__[0]


class Draws:
    def select(self, matrix, max_rank, rtol, rng):
        return RandomQR().select(matrix, max_rank, rtol, rng=rng)


class DrawsByKeyword(RandomQR):
    pass


@pytest.mark.parametrize("pivot", [Draws(), DrawsByKeyword(), "random-qr"])
@pytest.mark.parametrize("refine", [False, True])
def test_a_selector_draws_from_the_generator_of_the_call(pivot, refine):
    def run(pivot, seed):
        return dense(rsi.hadamard(*PAIR, max_rank=5, pivot=pivot, refine=refine, rng=seed))

    assert np.array_equal(run(pivot, 0), run(RandomQR(), 0))
    assert not np.array_equal(run(pivot, 0), run(pivot, 1))
    check_pivot_selector(pivot)


def test_only_a_selector_that_names_rng_gets_it():
    class Forwards:
        def select(self, *arguments, **keywords):
            return QR().select(*arguments, **keywords)

    class Looks:
        def select(self, matrix, max_rank, rtol, *, rng=None):
            seen.add(rng)
            return QR().select(matrix, max_rank, rtol)

    check_pivot_selector(Forwards())
    seen, rng = set(), np.random.default_rng(0)
    rsi.cross(lambda indices: indices.sum(axis=-1), (3,) * 5, pivot=Looks(), rng=rng)
    assert seen == {rng}


class KeepsAGenerator:
    def __init__(self):
        self.rng = np.random.default_rng(0)

    def select(self, matrix, max_rank, rtol):
        return RandomQR().select(matrix, max_rank, rtol, rng=self.rng)


class IgnoresTolerance:
    def select(self, matrix, max_rank, rtol):
        return PrrLU().select(matrix, max_rank)


class TakesOneRow:
    def select(self, matrix, max_rank, rtol):
        return QR().select(matrix, 1)


class OwnRandomness(Gaussian):
    def draw(self, trains, columns, rng):
        return super().draw(trains, columns, np.random.default_rng())


@pytest.mark.parametrize(
    ("check", "strategy", "message"),
    [
        (check_pivot_selector, IgnoresTolerance(), "rows for rank"),
        (check_pivot_selector, KeepsAGenerator(), "one seed"),
        (check_pivot_selector, TakesOneRow(), "is possible"),
        (check_pivot_selector, Altered(lambda rows, x, residual: (rows, x, 0.0)), "residual"),
        (check_sketch, Altered(np.tanh), "linear"),
        (check_sketch, OwnRandomness(), "one seed"),
        (check_sketch, Gaussian(size=1), "enough columns"),
    ],
)
def test_contract_checks_catch_subtler_mistakes(check, strategy, message):
    with pytest.raises(AssertionError, match=message):
        check(strategy)
