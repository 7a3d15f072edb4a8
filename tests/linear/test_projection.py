"""What `apply`, `add` and `round` share: accuracy beside an SVD, reports, sketches and round-off."""

import warnings

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._linear import random_trains
from rsi._linear.summands import summands
from rsi.sketches import BlockTT, Gaussian
from tests import stress
from tests.linear.cases import applied, local_sum, stacked, with_norm
from tests.trains import TYPES, decaying, dense, relative_error, sparse, svd_rounded, train_error

both = pytest.mark.usefixtures("both_projections")
SHAPE = (2,) * 18


def problem(kind, power):
    """A call that takes the options, and its exact result, whose spectrum falls as `power` says."""
    if kind == "add":
        terms = [decaying(SHAPE, 12, power=power + 0.5, rng=seed) for seed in range(12)]
        return lambda **options: rsi.add(*terms, **options), stacked(terms)
    flat, train = decaying((4,) * 18, 6, power=power, rng=1), decaying(SHAPE, 24, power=power, rng=2)
    operator = [core.reshape(len(core), 2, 2, -1) for core in flat.cores]
    return lambda **options: rsi.apply(operator, train, **options), applied(operator, train)


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("rank", [4, 16, 32])
@pytest.mark.parametrize("power", [0.2, 0.5, 0.7, 1.5])
@pytest.mark.parametrize("kind", ["apply", "add"])
@both
def test_max_rank_gives_the_error_of_an_svd(kind, power, rank):
    call, exact = problem(kind, power)
    result, report = call(max_rank=rank, return_report=True)
    error = train_error(result, exact)
    assert max(result.ranks) == rank
    assert error <= 1.03 * train_error(svd_rounded(exact, max_rank=rank), exact)
    assert 1 / 2 <= report.error_estimate / error <= 2
    assert report.stop_reason == "max_rank"


@pytest.mark.slow(keep=4)
@pytest.mark.parametrize("rtol", [0.3, 1e-2, 1e-5])
@pytest.mark.parametrize("power", [0.7, 1, 2])
@pytest.mark.parametrize("kind", ["apply", "add"])
@both
def test_rtol_is_met_at_the_rank_of_an_svd(kind, power, rtol):
    call, exact = problem(kind, power)
    result, report = call(rtol=rtol, return_report=True)
    error = train_error(result, exact)
    assert error <= rtol
    assert max(result.ranks) <= np.ceil(1.03 * max(svd_rounded(exact, rtol=rtol).ranks))
    assert 1 / 2 <= report.error_estimate / error <= 2
    assert (report.stop_reason, report.ranks) == ("rtol", result.ranks)


def test_a_wide_problem_is_sketched_and_repeatable(capsys):
    call, exact = problem("apply", 1)
    (first, report), second, other = (
        call(rtol=1e-2, return_report=True),
        call(rtol=1e-2),
        call(rtol=1e-2, rng=1),
    )
    assert (report.method, [stage.name for stage in report.trace]) == ("projection", ["sketch", "rounding"])
    assert "projection" in repr(report)
    assert all(map(np.array_equal, first.cores, second.cores))
    assert not all(map(np.array_equal, first.cores, other.cores))
    assert train_error(other, exact) <= 1e-2
    call(rtol=1e-2, progress=True)
    assert "sketch" in capsys.readouterr().err


class Signs:
    def draw(self, trains, columns, rng):
        return [rng.choice([-1.0, 1.0], (size, columns + 5)) + 0.1 for size in trains[0].shape]

    def apply(self, draw, block):
        return (block * draw).sum(axis=1)


@pytest.mark.parametrize(
    "sketch",
    ["gaussian", "block-tt", BlockTT(rank=None, orthogonal=True), Signs()],
    ids=["gaussian", "block-tt", "full", "own"],
)
@pytest.mark.parametrize("kind", ["apply", "add"])
def test_a_named_sketch_is_used(kind, sketch):
    call, exact = problem(kind, 1.5)
    result, report = call(rtol=1e-5, sketch=sketch, return_report=True)
    assert train_error(result, exact) <= 1e-5
    assert report.method == "projection"
    assert report.sketch is sketch or isinstance(sketch, str)


def test_a_sketch_gets_the_shape_of_the_result():
    operator = [np.random.default_rng(size).normal(size=(1, size, 2, 1)) for size in (3, 1, 4, 5)]
    train = TensorTrain.random((2,) * 4, 3, rng=0)
    assert train_error(rsi.apply(operator, train, sketch=Signs()), applied(operator, train)) < 1e-13


def test_a_sketch_that_is_too_narrow_is_blamed():
    call, exact = problem("apply", 1)
    with pytest.warns(rsi.AccuracyWarning, match="The sketch does not show enough"):
        result, report = call(rtol=1e-6, sketch=Gaussian(size=6), return_report=True)
    assert (report.stop_reason, max(result.ranks)) == ("sketch", 6)
    assert 1 / 2 <= report.error_estimate / train_error(result, exact) <= 2


@pytest.mark.parametrize("sketch", ["sampled", "pivoted"])
def test_a_sketch_of_single_entries_is_refused(sketch):
    with pytest.raises(ValueError, match="picks single entries"):
        problem("add", 1)[0](sketch=sketch)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("weights", [None, [2, -0.5, 0], np.array([1j, 3, 1e-3])], ids=str)
@both
def test_add(dtype, weights):
    terms = [TensorTrain.random((3, 1, 2, 4, 2), rank, dtype=dtype, rng=rank) for rank in (1, 2, 3)]
    exact = np.tensordot(np.ones(3) if weights is None else weights, list(map(dense, terms)), 1)
    result = rsi.add(terms[0], list(terms[1].cores), terms[2], weights=weights)
    assert (result.dtype.kind, np.finfo(result.dtype).bits) == (exact.dtype.kind, np.finfo(dtype).bits)
    assert relative_error(dense(result), exact) <= 100 * np.finfo(dtype).eps


@pytest.mark.parametrize(
    ("count", "weights", "error", "message"),
    [
        (0, None, ValueError, "no trains"),
        (2, 3.0, TypeError, "a number for each train"),
        (3, [1, 2], ValueError, "one number for each of the 3"),
        (2, [1, "2"], ValueError, "one number for each"),
        (2, [1, np.nan], ValueError, "finite"),
        (2, np.ones((2, 2)), ValueError, "one number for each"),
    ],
)
def test_add_refuses_bad_input(count, weights, error, message):
    with pytest.raises(error, match=message):
        rsi.add(*[TensorTrain.full((2, 2), 1.0)] * count, weights=weights)


@pytest.mark.parametrize("dtype", [complex, np.float32])
@both
def test_no_rank_is_kept_for_round_off(dtype):
    b, c = (TensorTrain.random((2,) * 40, rank, dtype=dtype, rng=1) for rank in (32, 8))
    assert [max(each.round().ranks) for each in (b + b + b + b, b - b, 1e3 * b + c - 1e3 * b)] == [32, 1, 8]
    assert (b - b).round(rtol=1e-3).norm() == 0


@pytest.mark.parametrize("value", [1, 0.1, np.pi])
@pytest.mark.parametrize("dtype", "fdD")
@pytest.mark.parametrize("shape", [(16,), (2**16,), (512, 512)], ids=str)
def test_a_constant_array_has_rank_1(shape, dtype, value):
    assert max(rsi.qtt.from_array(np.full(shape, value, dtype)).ranks) == 1


@pytest.mark.parametrize("options", [{}, {"max_rank": 6}], ids=str)
@pytest.mark.parametrize("site", [0, 5, 11])
@pytest.mark.parametrize("projector", [np.diag([1.0, 0]), np.full((2, 2), 0.5)], ids=["z", "x"])
@both
def test_two_opposite_projections_give_zero_or_a_warning(projector, site, options):
    def on_site(matrix):
        return [(matrix if each == site else np.eye(2))[None, :, :, None] for each in range(12)]

    half = rsi.apply(on_site(projector), TensorTrain.random((2,) * 12, 6, rng=0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nothing = rsi.apply(on_site(np.eye(2) - projector), half, **options)
    assert nothing.norm() == 0 or [each.category for each in caught] == [rsi.AccuracyWarning]


@both
def test_nearly_total_cancellation_warns_only_if_rtol_is_missed():
    a, b = (TensorTrain.random(SHAPE, 5, rng=seed) for seed in (0, 1))
    calls = (a + 1e-10 * b - a).round, lambda rtol: rsi.add(a, b, a, weights=[1, 1e-10, -1], rtol=rtol)
    for call in calls:
        assert train_error(call(rtol=1e-3), 1e-10 * b) <= 1e-3
        with pytest.warns(rsi.AccuracyWarning, match="cancel"):
            call(rtol=1e-8)


@pytest.mark.parametrize("sketch", [None, "gaussian"])
def test_a_sketch_loses_no_term_on_a_long_chain(monkeypatch, sketch):
    monkeypatch.setattr("rsi._linear.compression.EXACT_UP_TO", 1e-9)
    rng, shape = np.random.default_rng(0), (2,) * 400
    terms = [with_norm(TensorTrain.random(shape, 1, rng=rng), norm) for norm in (1, 1e-3)]
    terms.append(sparse(rng.integers(0, 2, (1, 400)), [1e-5], shape))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = rsi.add(*terms, rtol=1e-6, sketch=sketch)
    assert train_error(result, stacked(terms)) <= 1e-6 or (sketch and caught)
    operator = local_sum(400, rng)
    assert train_error(rsi.apply(operator, terms[0], rtol=1e-6), applied(operator, terms[0])) <= 1e-6


@pytest.mark.parametrize("coupling", [0, 1e-3])
def test_a_wide_sum_is_taken_apart_unless_its_terms_are_coupled(coupling):
    terms = [decaying((3,) * 10, rank, rng=rank) for rank in (90, 1, 70, 100)]
    cores = [core.copy() for core in sum(terms).cores]
    cores[4][0, 1, -1] = coupling
    parts, train = list(map(TensorTrain, summands(cores))), TensorTrain(cores)
    assert len(parts) == (1 if coupling else 2)
    assert relative_error(sum(map(dense, parts)), dense(train)) < 1e-14
    assert relative_error(dense(train.round(rtol=1e-4)), dense(train)) <= 1e-4


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("first", range(0, 240, 24))
def test_hard_cases_have_no_silent_miss(first):
    assert [case for case in range(first, first + 24) if stress.run_family(case, "linear").silent_miss] == []


@pytest.mark.parametrize("rank", [1, 6])
@both
def test_round_off_does_not_add_up_linearly_along_a_chain(rank):
    cores = with_norm(TensorTrain.random((2,) * 600, rank, rng=rank), 1).cores
    train = TensorTrain(core.astype(np.float32) for core in cores)
    assert train_error(train.round(rtol=1e-5).astype(float), train.astype(float)) <= 1e-5


def test_a_dense_array_in_single_precision_meets_a_tight_rtol():
    array = np.sin(300 * np.linspace(0, 1, 2**20) ** 2).astype(np.float32).reshape((2,) * 20)
    train = TensorTrain.from_dense(array, rtol=1e-6)
    assert train.dtype == np.float32
    assert relative_error(dense(train.astype(float)), array.astype(float)) <= 1e-6


def test_what_is_left_of_a_cancellation_is_not_cut_off():
    a, b = (TensorTrain.random(SHAPE, 3, rng=seed).normalized() for seed in (0, 1))
    with pytest.warns(rsi.AccuracyWarning):
        assert train_error((a + 1e-14 * b - a).round(rtol=1e-3), 1e-14 * b) <= 0.1


@pytest.mark.parametrize(("power", "names"), [(2, ["sketch", "sweep"]), (0, ["sketch", "sweep", "sweep"])])
def test_the_report_counts_every_pass_and_names_the_sketch_that_ran(power, names, monkeypatch):
    ranks, original = [], random_trains.orthogonal_trains
    monkeypatch.setattr(random_trains, "KEPT_NUMBERS", 0)
    monkeypatch.setattr(
        random_trains, "orthogonal_trains", lambda *given: ranks.append(given[1]) or original(*given)
    )
    terms = [decaying((2,) * 40, 24, power=power, rng=seed).normalized() for seed in range(8)]
    report = rsi.add(*terms, max_rank=10, return_report=True)[1]
    assert [stage.name for stage in report.trace] == [*names, "rounding"]
    assert (report.sweeps, report.sketch) == (len(names), BlockTT(*set(ranks), orthogonal=True))


@pytest.mark.parametrize("rtol", [1e-6, 1e-13])
@pytest.mark.parametrize(("sites", "method"), [(16, "projection"), (40, "exact")])
def test_a_sketch_as_wide_as_the_exact_tails_is_given_up_only_early(sites, method, rtol):
    flat, train = TensorTrain.random((4,) * sites, 5, rng=1), TensorTrain.random((2,) * sites, 16, rng=2)
    operator = [core.reshape(len(core), 2, 2, -1) for core in flat.cores]
    result, report = rsi.apply(operator, train, rtol=rtol, return_report=True)
    assert (report.method, max(result.ranks)) == (method, 80)
    assert train_error(result, applied(operator, train)) <= rtol
