"""The compiled passes of rounding and of the projection against their generic forms."""

import numpy as np
import pytest

from rsi import TensorTrain
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores, Terms
from rsi._linear.random_trains import random_trains
from rsi._steps import Projection, SketchRules, bundled, compiled, generic
from tests.test_pivoting import graded
from tests.trains import TYPES, decaying, dense, relative_error

pytestmark = pytest.mark.parametrize("dtype", TYPES)


def close(array, other, dtype):
    return relative_error(np.asarray(array), np.asarray(other)) < 300 * np.finfo(dtype).eps


def gram(core):
    columns = core.reshape(-1, core.shape[2])
    return columns.conj().T @ columns


@pytest.mark.parametrize("copies", [1, 2], ids=["by Cholesky factors", "too ill-conditioned for them"])
def test_orthonormalised(dtype, copies):
    train = sum([decaying((3, 2, 1, 4, 2, 5), 5, dtype=dtype, rng=0) * 1e9] * copies)
    for steps in compiled, generic:
        cores, carry, exponent = steps.orthonormalised(train.cores)
        for core in cores:  # a Cholesky factor may lose half of the digits here, but none of the tensor's
            assert relative_error(gram(core), np.eye(core.shape[2])) < np.finfo(dtype).eps ** 0.5
        assert close(dense(TensorTrain(cores)) * carry.item() * 2.0**exponent, dense(train), dtype)


@pytest.mark.parametrize(("max_rank", "budget"), [(99, 1e-3), (99, 1e-7), (5, 0.0), (5, 1e-3)])
def test_truncated(dtype, max_rank, budget):
    cores = generic.orthonormalised(decaying((2,) * 12, 20, power=2, dtype=dtype, rng=0).cores)[0]
    (found, shares), (expected, wanted) = (
        steps.truncated(cores, max_rank, budget) for steps in (compiled, generic)
    )
    assert [core.shape for core in found] == [core.shape for core in expected]
    np.testing.assert_allclose(shares, wanted, rtol=0.05, atol=1e-11)
    error = relative_error(dense(TensorTrain(found)), dense(TensorTrain(cores)))
    assert error == pytest.approx(sum(wanted) ** 0.5, rel=0.03)


@pytest.mark.parametrize("steps", [compiled, generic], ids=["compiled", "generic"])
def test_all_cuts_together_keep_to_their_room(dtype, steps):
    cores = generic.orthonormalised(decaying((3,) * 12, 40, power=1, dtype=dtype, rng=0).cores)[0]
    free, bound = (sum(steps.truncated(cores, 99, 1e-3, room)[1]) for room in (1.0, 3e-3))
    assert 1.5e-3 < bound <= 3e-3 < free


@pytest.mark.parametrize("steps", [compiled, generic], ids=["compiled", "generic"])
@pytest.mark.parametrize("width", [3, 37, 500])
@pytest.mark.parametrize("spare", [0, 4])
def test_a_sketched_basis_takes_the_rows_that_it_needs_and_keeps_zeros(dtype, steps, width, spare):
    rank, is_zero = min(width - 1, 21), np.arange(width) % 7 == 1
    matrix = graded((60, rank), 0, dtype, seed=1) @ graded((rank, width), 0, dtype, seed=2) * ~is_zero
    basis, residual = steps.sketched_basis(matrix, 8, 50, np.finfo(dtype).eps ** 0.5, spare)
    assert basis.shape == (width, min(rank + spare, np.sum(~is_zero)))
    assert not basis[is_zero].any()
    assert close(basis.conj().T @ basis, np.eye(basis.shape[1]), dtype)
    error = relative_error(matrix[:8] @ basis.conj() @ basis.T, matrix[:8])
    assert residual == pytest.approx(error, abs=30 * float(np.finfo(dtype).eps))
    assert error < np.finfo(dtype).eps ** 0.5


@pytest.mark.parametrize("steps", [compiled, generic], ids=["compiled", "generic"])
def test_a_sketched_basis_finds_what_the_probe_lacks(dtype, steps):
    rows = graded((30, 4), 0, dtype, seed=1) * np.array([1, 1, 1, 1e-2], dtype)
    rows[:8, 3] = 0
    rows[8:11, 3] = 0
    assert steps.sketched_basis(rows @ graded((4, 20), 0, dtype, seed=2), 8, 20, 1e-3)[0].shape[1] == 4


@pytest.mark.parametrize("size", [12, 200], ids=["short rows", "long rows"])
def test_a_pass_takes_more_of_its_sketch_where_the_rank_jumps(dtype, size):
    train = TensorTrain.random((3, size, 8, 8), 34, dtype=dtype, rng=0)
    terms = Terms.of_sum([ScaledCores(train.cores)])
    tails = compiled.random_frames(terms.mirror, random_trains(terms.shape, 72, np.random.default_rng(0)), 3)
    so_far = Projection(terms, lambda count: None)
    compiled.on_sketch(terms, tails, so_far, SketchRules(8, np.full(3, 99), 1e-3))
    assert 34 <= so_far.cores[1].shape[2] <= 38
    assert relative_error(dense(TensorTrain(so_far.cores)) * 2.0**so_far.exponent, dense(train)) < 1e-3


@pytest.mark.parametrize("shape", [(8, 3, 6), (40, 2, 40), (50, 2, 15), (90, 2, 10)], ids=str)
@pytest.mark.parametrize("depth", [0.1, 0.3, 0.5, 0.7, 0.85])
@pytest.mark.parametrize("flat", [False, True], ids=["decaying", "flat tail"])
def test_a_cut_is_that_of_the_svd(dtype, shape, depth, flat):
    """`depth` is the share of the type's digits that is kept."""
    eps, (height, width) = float(np.finfo(dtype).eps), (shape[0], shape[1] * shape[2])
    count, level = min(height, width), eps**depth
    values = np.geomspace(1, level**1.1, count)
    values = np.where(flat & (np.arange(count) >= count // 2), level / 3, values)
    left, right = (np.linalg.qr(graded((size, count), 0, dtype, seed=size))[0] for size in (height, width))
    block = ((left * values) @ right.T).astype(dtype)
    cores = [np.eye(height, dtype=dtype)[None], block[:, :, None]]
    for options in (count, level**2), (count // 2, 0.0), (count // 2, level**2):
        (carry, rows), (share,) = compiled.truncated(cores, *options)
        carry, rows = carry[0], rows[:, :, 0]
        error = relative_error(carry @ rows, block)
        best = np.linalg.norm(values[len(rows) :]) / np.linalg.norm(values)
        assert abs(len(rows) - len(generic.truncated(cores, *options)[0][1])) <= 1
        assert error == pytest.approx(best, rel=0.02, abs=20 * eps)
        assert share**0.5 == pytest.approx(error, rel=0.05, abs=20 * eps)
        assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 0.05


SHAPE = (3, 2, 1, 4, 2, 2, 3)


def sum_of(kinds, steps, dtype):
    """Terms that take all their steps from one set. Each has a scale of its own."""
    rng, trains, operators = np.random.default_rng(0), [], []
    for number, kind in enumerate(kinds):
        inputs = SHAPE[::-1] if kind == "dense" else SHAPE
        trains.append(
            ScaledCores(decaying(inputs, 4, power=2, dtype=dtype, rng=rng).cores, 3000 - 2 * number)
        )
        sizes = SHAPE if kind == "diagonal" else np.multiply(SHAPE, inputs).tolist()
        cores = decaying(sizes, 3, power=2, dtype=dtype, rng=rng).cores
        if kind != "diagonal":
            cores = [
                core.reshape(len(core), size, -1, core.shape[2])
                for core, size in zip(cores, SHAPE, strict=True)
            ]
        if kind == "sparse":  # like a stencil: the identity, and a few more entries
            ones = [
                np.eye(*core.shape[::3])[:, None, None] * np.eye(core.shape[1])[..., None] for core in cores
            ]
            cores = [
                one + core.real * (rng.random(core.shape) < 0.07)
                for one, core in zip(ones, cores, strict=True)
            ]
        operators.append(None if kind == "plain" else OperatorCores(cores))
    terms = Terms.of_sum(trains, operators)
    terms.steps = steps
    return terms


every_sum = pytest.mark.parametrize(
    "kinds", ["plain plain", "dense", "sparse", "diagonal", "dense plain diagonal sparse"], ids=str
)
both_ways = pytest.mark.parametrize("is_mirrored", [False, True], ids=["forth", "back"])


def both(kinds, is_mirrored, dtype):
    pair = (sum_of(kinds.split(), steps, dtype) for steps in (compiled, generic))
    return [terms.mirror if is_mirrored else terms for terms in pair]


def values(frames):
    """On the scale of the trains, which is far beyond a float's range."""
    return np.hstack([part * 2.0 ** ((shift + 500) % 1000 - 500) for part, shift in frames.parts()])


@every_sum
@both_ways
def test_frames(dtype, kinds, is_mirrored):
    found = []
    for terms in both(kinds, is_mirrored, dtype):
        steps, trains = terms.steps, random_trains(terms.shape[::-1], 12, np.random.default_rng(0))
        heads, tails = steps.exact_frames(terms), steps.exact_frames(terms.mirror)
        exponent = int((heads[3].exponents + tails[3].exponents).max())
        found.append(
            [
                *(gram(values(each)[None]) for each in (*heads, steps.extended(terms, heads[3], 3))),
                *map(values, steps.random_frames(terms, trains, 5)),
                np.ldexp(steps.squared_terms(terms, heads[3], 3, tails[3], exponent), 2 * (exponent - 3000)),
            ]
        )
    assert all(close(*pair, dtype) for pair in zip(*found, strict=True))


@pytest.mark.parametrize("kind", ["sparse", "diagonal"])
def test_overlap(dtype, kind):
    other = bundled(ScaledCores(decaying(SHAPE, 3, dtype=dtype, rng=1).cores))
    found, expected = (terms.steps.overlap(terms, other) for terms in both(kind, False, dtype))
    assert close(found / abs(found), expected / abs(expected), dtype)


@every_sum
@both_ways
@pytest.mark.parametrize("columns", [None, 2, 24], ids=["exact tails", "too few columns", "enough"])
def test_projections(dtype, kinds, is_mirrored, columns):
    passes = []
    for terms in both(kinds, is_mirrored, dtype):
        passes.append(so_far := Projection(terms, lambda count: None))
        if columns:
            trains = random_trains(terms.shape, 32, np.random.default_rng(0))
            origin, *tails = terms.steps.random_frames(terms.mirror, trains, 6)
            tails = [origin, *(each._replace(array=each.array[: 8 + columns]) for each in tails)]
            terms.steps.on_sketch(terms, tails, so_far, SketchRules(8, np.full(6, 99), 0.03))
        else:
            terms.steps.on_singular_vectors(
                terms, tails := terms.steps.exact_frames(terms.mirror), so_far, 5, 1e-4
            )
        assert len(tails) + len(so_far.cores) == 7
        assert bool(tails) == (columns == 2)
    found, expected = passes
    assert [core.shape for core in found.cores] == [core.shape for core in expected.cores]
    np.testing.assert_allclose(found.residuals, expected.residuals, rtol=0.02, atol=1e-4)
    if columns != 2:
        first, second = (dense(TensorTrain(each.cores)) * 2.0 ** (each.exponent - 3000) for each in passes)
        assert relative_error(first, second) < 1e-3
        assert np.hypot.reduce(found.noises) == pytest.approx(np.hypot.reduce(expected.noises), rel=0.5)


def test_a_pass_goes_on_after_it_has_returned_to_python(dtype):
    """These sites are so large that a kernel takes only a few at a time."""
    terms, ticks = (
        Terms.of_sum([ScaledCores(TensorTrain.random((2,) * 20, 200, dtype=dtype, rng=0).cores)]),
        [],
    )
    so_far = Projection(terms, ticks.append)
    compiled.on_singular_vectors(terms, compiled.exact_frames(terms.mirror), so_far, 200, 1e-10)
    cores, carry, exponent = compiled.orthonormalised(so_far.cores)
    result = dense(TensorTrain(compiled.truncated(cores, 200, 1e-10)[0])) * carry.item()
    assert len(ticks) > 2
    assert sum(ticks) == 20
    assert (
        relative_error(
            result * 2.0 ** (exponent + so_far.exponent), dense(TensorTrain(terms.trains.trains[0].cores))
        )
        < 1e-3
    )
