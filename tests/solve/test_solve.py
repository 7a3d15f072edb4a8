"""`rsi.solve` against LU of the whole matrix, and against solutions that are known in closed form."""

import pickle
import warnings
from functools import cache

import numpy as np
import pytest

import rsi
from rsi import AccuracyWarning, Operator, TensorTrain
from rsi.qtt import Grid
from tests import stress, trains
from tests.solve import cases
from tests.trains import TYPES, dense, relative_error

BITS = [6, 6]


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    A, b = cases.diffusion(BITS, 2 + cases.field(rng, BITS, 0)), cases.field(rng, BITS, 1)
    return A, b, cases.exact_solution(A, b)[0]


def decisions(report):
    return [stage.decision for stage in report.trace if stage.decision]


def test_the_reference_is_that_of_the_dense_matrix():
    A, b = cases.unstructured(np.random.default_rng(1))
    assert b.ndim > 2
    exact = np.linalg.solve(A.to_dense(), dense(b).ravel())
    assert relative_error(cases.exact_solution(A, b)[0].ravel(), exact) < 1e-11


@pytest.mark.parametrize("kind", dict.fromkeys(cases.KINDS[:-1]), ids=lambda kind: kind.__name__)
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow(keep=9)
def test_each_kind_of_system(kind, seed):
    A, b = kind(np.random.default_rng(seed))
    x, report = rsi.solve(A, b, rtol=1e-6, return_report=True)
    error = relative_error(dense(x), cases.exact_solution(A, b)[0])
    assert error < 1e-6
    assert error < 2 * report.error_estimate + 1e-9
    assert (report.stop_reason, report.method, report.ranks) == ("rtol", "alternating", x.ranks)


@pytest.mark.parametrize(
    "number", [100409, 300042, 401074], ids=["all but singular", "creeping", "a soft inclusion"]
)
@pytest.mark.slow(keep=1)
def test_stress_cases_that_mislead_the_search_for_the_weakest_mode(number):
    assert not stress.run_family(number, "solves").silent_miss


@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-8, None])
def test_ranks_are_near_those_of_an_svd(problem, rtol):
    A, b, exact = problem
    x = rsi.solve(A, b, rtol=rtol)
    assert relative_error(dense(x), exact) < (rtol or 1e-10)
    assert max(x.ranks) <= max(TensorTrain.from_dense(exact, rtol=rtol or 1e-10).ranks) + 2


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("factor", [3.0, 1 - 2j])
def test_the_solution_has_the_precision_of_the_right_hand_side(problem, dtype, factor):
    A, b, exact = problem
    x = rsi.solve(factor * A, b.astype(dtype), rtol=1e-5)
    assert x.dtype == np.result_type(dtype, factor)
    assert relative_error(dense(x), exact / factor) < 1e-5


@pytest.mark.parametrize(("bits", "rtol"), [(18, 1e-9), (22, 1e-7)])
@pytest.mark.slow(keep=1)
def test_fine_grids_keep_their_digits(bits, rtol):
    """Plain residuals would leave errors of 1e-6 and 1e-4. The waves are the stencil's own eigenvectors."""
    grid = Grid((bits, bits), order="mirrored", centered=True)

    @cache
    def wave(m, n):
        return grid.from_function(
            lambda x, y: np.sin(m * np.pi * x) * np.sin(n * np.pi * y), rtol=1e-13, rng=0
        )

    modes = {(1, 1): 1, (2, 5): 0.3, (9, 4): 0.1}
    values = {
        mode: sum((2 ** (bits + 1) * np.sin(m * np.pi / 2 ** (bits + 1))) ** 2 for m in mode)
        for mode in modes
    }
    exact = sum(modes[mode] * wave(*mode) for mode in modes)
    b = sum(modes[mode] * values[mode] * wave(*mode) for mode in modes)
    x, report = rsi.solve(-grid.operators.laplacian(boundary="dirichlet"), b, rtol=rtol, return_report=True)
    assert trains.train_error(x, exact) < rtol
    assert "add digits" in decisions(report)
    assert x.layout == b.layout is not None


def test_large_sites():
    """Poisson's equation in four dimensions, with one axis on each site."""
    size = 48
    second = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    A = sum(
        Operator([(second if site == axis else np.eye(size))[None, :, :, None] for site in range(4)])
        for axis in range(4)
    )
    exact = TensorTrain.random((size,) * 4, 9, rng=0)
    assert trains.train_error(rsi.solve(A, rsi.apply(A, exact, rtol=1e-13), rtol=1e-7), exact) < 1e-7


@pytest.mark.parametrize("shape", [(1,), (7,), (1, 1, 1), (1, 5, 1, 2)])
def test_few_sites_and_small_ones(shape):
    k, b = 3 + TensorTrain.random(shape, 1, rng=0) / 4, TensorTrain.random(shape, 2, rng=1)
    assert relative_error(dense(rsi.solve(Operator.diag(k), b)), dense(b) / dense(k)) < 1e-10


def test_a_long_chain_whose_norms_overflow():
    flip = Operator([np.array([[0.0, 1], [1, 0]]).reshape(1, 2, 2, 1)] * 200)
    b = TensorTrain([1e3 * core for core in TensorTrain.random((2,) * 200, 2, rng=0).cores])
    exact = (2 * b - rsi.apply(flip, b)) / 3
    x = rsi.solve(2 * Operator.identity(b.shape) + flip, b, rtol=1e-8)
    assert (x - exact).log_norm() - exact.log_norm() < np.log(1e-8)


def test_parts_of_the_right_hand_side_that_share_no_basis():
    shape, rng = (2,) * 40, np.random.default_rng(0)
    b = trains.sparse(rng.integers(0, 2, (12, 40)), 10 ** np.linspace(0, -6, 12), shape)
    assert trains.train_error(rsi.solve(2 * Operator.identity(shape), b, rtol=1e-8), b / 2) < 1e-8


def test_a_start_saves_sweeps(problem):
    A, b, exact = problem
    x, cold = rsi.solve(A, b, rtol=1e-8, return_report=True)
    for start in x, list(x.cores), pickle.loads(pickle.dumps(cold)):
        y, warm = rsi.solve(A, 1.001 * b, rtol=1e-6, start=start, return_report=True)
        assert relative_error(dense(y), 1.001 * exact) < 1e-6
        assert warm.sweeps <= 2 < cold.sweeps


@pytest.mark.parametrize("factor", [0, 1e-200, 1e200, 1e10, 1j])
def test_a_useless_start_does_no_harm(problem, factor):
    A, b, exact = problem
    x = rsi.solve(A, b, rtol=1e-6, start=factor * TensorTrain.random(b.shape, 3, rng=0))
    assert x.dtype == float
    assert relative_error(dense(x), exact) < 1e-6


def test_reports_pass_between_solves_and_products(problem):
    A, b, exact = problem
    report = rsi.hadamard(b, b, sketch="gaussian", rng=0, return_report=True)[1]
    x, report = rsi.solve(A, b, rtol=1e-6, start=report, return_report=True)
    assert relative_error(dense(x), exact) < 1e-6
    assert relative_error(dense(rsi.hadamard(x, x, start=report, rng=0)), dense(x) ** 2) < 1e-9


@pytest.mark.parametrize("rank", [1, 4, 12])
def test_max_rank_gives_the_error_of_an_svd(problem, rank):
    A, b, exact = problem
    x, report = rsi.solve(A, b, max_rank=rank, return_report=True)
    error = relative_error(dense(x), exact)
    assert (max(x.ranks), report.stop_reason) == (rank, "max_rank")
    assert error < 1.1 * relative_error(dense(TensorTrain.from_dense(exact, max_rank=rank)), exact)
    assert error / 1.2 < report.error_estimate < 1.5 * error


def test_max_rank_beyond_the_need_gives_all_digits():
    b = TensorTrain.random((2,) * 12, 3, rng=0)
    x, report = rsi.solve(4 * Operator.identity(b.shape), b, max_rank=20, return_report=True)
    assert trains.train_error(x, b / 4) < 1e-14
    assert (max(x.ranks), report.stop_reason) == (3, "round_off")


def test_accuracy_blocks_apply_and_calls_repeat(problem):
    A, b, _ = problem
    before = [core.copy() for core in b.cores]
    with rsi.accuracy(rtol=1e-3):
        x = rsi.solve(list(A.cores), b)
    assert all(map(np.array_equal, x.cores, rsi.solve(list(A.cores), b, rtol=1e-3).cores))
    assert all(map(np.array_equal, before, b.cores))


def test_a_zero_right_hand_side(problem):
    A, b, _ = problem
    assert rsi.solve(A, 0 * b).norm() == 0


def test_misses_name_their_cause(problem, monkeypatch):
    A, b, _ = problem
    with pytest.warns(AccuracyWarning, match="max_rank is too low"):
        rsi.solve(A, b, rtol=1e-8, max_rank=3)
    with pytest.warns(AccuracyWarning, match="last digit"):
        rsi.solve(A, b, rtol=1e-17)
    with pytest.warns(AccuracyWarning, match="last digit"):
        rsi.solve(A, b.astype(np.float32), rtol=1e-8)
    monkeypatch.setattr("rsi._solve.iteration.RANK_CEILING", 6)
    with pytest.warns(AccuracyWarning, match="ceiling"):
        rsi.solve(A, b, rtol=1e-8)


@pytest.mark.parametrize("options", [{"rtol": 1e-8}, {"max_rank": 30}])
def test_a_stall_is_never_silent(problem, monkeypatch, options):
    monkeypatch.setattr("rsi._solve.policy.MOST_SWEEPS", 1)
    with pytest.warns(AccuracyWarning, match="did not converge"):
        report = rsi.solve(cases.diffusion(BITS), problem[1], return_report=True, **options)[1]
    assert report.stop_reason == "stall"


def test_singular_projections_lead_to_the_normal_equations():
    block, flip = cases.diffusion([4, 4]), np.array([[0.0, 1], [1, 0]]).reshape(1, 2, 2, 1)
    A = Operator([flip, *block.cores])
    b = rsi.outer(TensorTrain([np.eye(2)[:1, :, None]]), cases.field(np.random.default_rng(0), [4, 4], 1))
    assert relative_error(dense(rsi.solve(A, b, rtol=1e-6)), cases.exact_solution(A, b)[0]) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_flow_that_makes_the_operator_all_but_singular(seed):
    """The solution holds a huge multiple of a vector that the residual hardly shows."""
    rng = np.random.default_rng(seed)
    speed, b = 1.5 + cases.field(rng, [13], 0), cases.field(rng, [13], 2)
    A = cases.diffusion([13]) + 0.05 * Operator.diag(speed) @ cases.differences([13])[0]
    with warnings.catch_warnings(action="error"), pytest.raises((AccuracyWarning, np.linalg.LinAlgError)):
        rsi.solve(A, b, rtol=1e-2, rng=seed)


@pytest.mark.parametrize("seed", range(8))
def test_singular_operators_are_refused(seed):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        rsi.solve(*cases.singular(np.random.default_rng(seed)))


def test_operators_beyond_the_precision_are_refused():
    grid = Grid(30, centered=True)
    for A in grid.operators.laplacian(boundary="dirichlet"), 0 * Operator.identity(grid.shape):
        with pytest.raises(np.linalg.LinAlgError, match="singular"):
            rsi.solve(A, TensorTrain.full(grid.shape, 1.0))


@pytest.mark.parametrize("seed", range(3))
def test_a_null_vector_of_high_rank_is_not_passed_over(seed):
    """The search for the weakest mode cannot hold it, and the system has no solution."""
    v = TensorTrain.random((2,) * 9, 5, rng=seed).normalized()
    cores = [np.einsum("aib,cjd->acijbd", core, core) for core in v.cores]
    projector = Operator([core.reshape(len(core) ** 2, 2, 2, -1) for core in cores])
    with warnings.catch_warnings(action="error"), pytest.raises((AccuracyWarning, np.linalg.LinAlgError)):
        rsi.solve(Operator.identity(v.shape) - projector, TensorTrain.random(v.shape, 2, rng=9), rtol=1e-6)


def test_bad_input(problem):
    A, b, _ = problem
    short = TensorTrain.random((2,) * 5, 2, rng=0)
    with pytest.raises(ValueError, match="must be square"):
        rsi.solve([np.ones((1, 3, 2, 1))] * 12, b)
    with pytest.raises(ValueError, match="has 12 sites but"):
        rsi.solve(A, short)
    with pytest.raises(ValueError, match="start has 5 sites"):
        rsi.solve(A, b, start=short)
    with pytest.raises(ValueError, match="start has 5 sites"):
        rsi.solve(A, b, start=rsi.add(short, return_report=True)[1])
    with pytest.raises(TypeError, match="start must be a train"):
        rsi.solve(A, b, start=1.0)
    with pytest.raises(TypeError, match="operator comes first"):
        rsi.solve(b, b)
    with pytest.raises(ValueError, match="rtol"):
        rsi.solve(A, b, rtol=0)


def test_unlike_layouts_warn():
    serial, mirrored = (Grid((3, 3), order=order, centered=True) for order in ("serial", "mirrored"))
    with pytest.warns(rsi.LayoutWarning):
        rsi.solve(serial.operators.laplacian(boundary="dirichlet"), mirrored.coordinate(0))
