"""Each compiled step of the NumPy backend against its generic form."""

from contextlib import contextmanager
from functools import partial, reduce

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi._base.scaling import ScaledCores, ldexp_each
from rsi._engine.sweeps.sketching import sketched_tails
from rsi._error import walks
from rsi._error.covers import cover_of, on_levels
from rsi._error.features import features
from rsi._linear import orthonormalise, truncate
from rsi._steps import Bundle, balanced_bundle, bundled, compiled, generic, spelt_out
from rsi._steps.generic.overlaps import overlaps
from rsi.backends import Generic, register
from tests.test_pivoting import graded
from tests.trains import TYPES, decaying, dense, kronecker, relative_error, svd_rounded, train_error

pytestmark = pytest.mark.parametrize("dtype", TYPES)
SHAPE = (3, 2, 1, 4, 2, 5)
INDICES = np.random.default_rng(0).integers(0, SHAPE, (20, len(SHAPE)))


def close(array, other, dtype):
    return relative_error(np.asarray(array), np.asarray(other)) < 100 * np.finfo(dtype).eps


@contextmanager
def generic_forms():
    register(np.ndarray, Generic(np))
    try:
        yield
    finally:
        register(np.ndarray, None)


@pytest.fixture
def bundles(dtype):
    """Their scales drift, so that frames must be rescaled on the way."""
    scales = np.array([2.0**30 if np.finfo(dtype).bits == 64 else 2.0**5, 1], np.finfo(dtype).dtype)
    trains = [
        ScaledCores(
            [core * scale for core in TensorTrain.random(SHAPE, rank, dtype=dtype, rng=rank).cores], -rank
        )
        for rank, scale in zip((3, 5), scales, strict=True)
    ]
    assert type(bundled(*trains)) is compiled.Bundle
    return bundled(*trains), Bundle(trains)


def test_frames(bundles, dtype):
    found = []
    for bundle in bundles:
        heads, tails = bundle.origin(), bundle.mirror.origin()
        for site in range(3):
            heads = bundle.advance(heads, site, INDICES[:, site].copy())
        for site in range(2):
            tails = bundle.mirror.advance(tails, site, INDICES[:, -1 - site].copy())
        heads = bundle.extend(heads, 3)
        some = bundle.join(bundle.take(heads, np.array([7, 2])), heads)
        product = bundle.product(some, tails, np.array([1, 0, 1]))
        found.append([*bundle.blocks(some, tails), *bundle.fibres(heads, tails), product.value()])
    assert all(close(*pair, dtype) for pair in zip(*found, strict=True))


@pytest.mark.parametrize("factors", [[1], [0, 1], [1, 1]], ids=str)
@pytest.mark.parametrize("step", [1, -1], ids=["plain", "mirrored"])
def test_overlaps_with_a_product_state(bundles, dtype, factors, step):
    state = np.random.default_rng(0).normal(size=(len(SHAPE), max(SHAPE)))
    for bundle in bundles:
        bundle = bundle if step == 1 else bundle.mirror
        expected = np.ones((1, 1))
        for site, (overlap, exponents) in zip(
            range(5, -1, -1), overlaps(bundle, factors, np.array([0 * state + 1, state])), strict=True
        ):
            assert close(overlap[1].astype(complex) * 2.0 ** exponents[1], expected, dtype)
            cores = [bundle.trains[number].cores[site].astype(complex) for number in factors]
            weights = state[site, : cores[0].shape[1]]
            second = cores[1] if len(cores) == 2 else np.ones((1, len(weights), 1))
            expected = np.einsum("s,asb,csd,bd->ac", weights, cores[0], second, expected)


@pytest.fixture(params=[1, 2**26], ids=["site by site", "whole"])
def stretches(request, monkeypatch):
    monkeypatch.setattr("rsi._steps.compiled.bundle.WORK", request.param)


@pytest.mark.usefixtures("stretches")
@pytest.mark.parametrize("pair", [[0, 1], [1, 0], [1, 1]], ids=str)
@pytest.mark.parametrize("step", [1, -1], ids=["plain", "mirrored"])
def test_walks_along_the_error(bundles, dtype, pair, step):
    """The result is half right, so that the scores show any slip in the scales of its two terms."""
    first, second = (bundles[1].trains[number] for number in pair)
    exact = kronecker(TensorTrain(first.cores), TensorTrain(second.cores))
    scale = exact.norm() / (other := TensorTrain.random(SHAPE, 2, dtype=dtype, rng=9)).norm()
    result = ScaledCores((exact + scale * other).astype(dtype).cores, first.exponent + second.exponent)
    rng, found = np.random.default_rng(0), []
    arguments = (
        np.array(pair),
        rng.normal(size=(2, 6, 5)) * [[[1]], [[30]]],
        1 - rng.random((2, 6, 20)),
        1e-30,
    )
    for steps, trains in zip((compiled, generic), bundles, strict=True):
        trains = trains.beside(steps.bundled(result))
        found.append(steps.follow_error(trains if step == 1 else trains.reversed(), *arguments))
    np.testing.assert_array_equal(found[0][0], found[1][0])
    np.testing.assert_allclose(found[0][1], found[1][1], atol=1e-3)


@pytest.mark.usefixtures("stretches")
@pytest.mark.parametrize("step", [1, -1], ids=["plain", "mirrored"])
def test_nested_frames(bundles, dtype, step):
    shape, rng, found = SHAPE[::step], np.random.default_rng(0), []
    rows = np.stack([rng.integers(size * (7 if site else 1), size=7) for site, size in enumerate(shape)])
    for steps, trains in zip((compiled, generic), bundles, strict=True):
        frames = steps.nested_frames(trains if step == 1 else trains.reversed(), rows)
        found.append([part.value() for frame in frames for part in frame.parts()])
    assert all(close(*pair, dtype) for pair in zip(*found, strict=True))
    entries = ldexp_each(*bundles[1].entries(1, spelt_out(rows, shape)[:, ::step]))
    assert close(found[0][-1][:, 0], entries, dtype)


@pytest.mark.parametrize("factors", [[1], [1, 1], [0, 1, 2, 1, 2], [1, 0, 0, 2], [2, 2, 2, 0]], ids=str)
def test_products_with_factors_of_rank_one(dtype, factors):
    cores = [
        TensorTrain.random(SHAPE, rank, dtype=dtype, rng=seed).cores for seed, rank in enumerate((3, 1, 1))
    ]
    found = []
    for bundle in bundled(*map(ScaledCores, cores)), Bundle(list(map(ScaledCores, cores))):
        heads, tails = (reduce(each.extend, range(3), each.origin()) for each in (bundle, bundle.mirror))
        found.append(bundle.product(heads, tails, np.array(factors)).value())
    assert close(*found, dtype)


def test_entries_and_masses(bundles, dtype):
    for pair in bundles, [bundle.mirror for bundle in bundles]:
        indices = INDICES if pair is bundles else INDICES[:, ::-1]
        assert close(*(ldexp_each(*bundle.entries(1, indices)) for bundle in pair), dtype)
        np.testing.assert_allclose(*(bundle.entries_and_masses(indices)[2] for bundle in pair), atol=1e-3)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_walks(dtype, scale):
    """Those from bond 0 pass the first core, which holds the norm."""
    whole = orthonormalise(ScaledCores(TensorTrain.random(SHAPE, 4, dtype=dtype, rng=0).cores))
    (first, *others), rng = truncate(whole.train, 4, 0).train.cores, np.random.default_rng(0)
    train = ScaledCores([first * scale, *others])
    bonds, draws = np.sort(rng.integers(0, 7, 50)), rng.random((6, 50))
    vectors = rng.integers(0, 2, 50) * (bonds % 6 > 0)
    np.testing.assert_array_equal(
        *(each.walk(bonds, vectors, draws) for each in (bundled(train), Bundle([train])))
    )
    origin, squares = np.zeros(50_000, np.int64), abs(dense(TensorTrain(train.cores))).ravel() ** 2
    drawn = np.ravel_multi_index(bundled(train).walk(origin, origin, rng.random((6, 50_000))).T, SHAPE)
    assert abs(np.bincount(drawn, minlength=len(squares)) / 50_000 - squares / squares.sum()).sum() / 2 < 0.04


@pytest.mark.parametrize("step", [1, -1], ids=["plain", "mirrored"])
def test_covers_and_walks_to_levels(bundles, dtype, step):
    found = []
    for bundle, context in zip(bundles, (np.errstate(), generic_forms()), strict=True):
        bundle, rng = bundle if step == 1 else bundle.reversed(), np.random.default_rng(0)
        with context:
            covers = [cover_of(each, 2, rng) for each in (bundle, bundle.mirror)]
            levels = np.stack(
                [ldexp_each(*bundle.entries(number, INDICES[:, ::step])) for number in (0, 1)], 1
            )
            found.append([*covers[0], *covers[1], *on_levels(bundle, *covers, levels, rng)[:2]])
    for first, second in zip(*found, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-2)


def test_steps_of_walkers(dtype):
    scores = graded((30, 7), 1, dtype) * (np.arange(30) > 2)[:, None]
    samples = []
    for context in np.errstate(), generic_forms():
        with context:
            walkers = walks.Walkers(30, (7,), scores, np.random.default_rng(0))
            samples.append([walkers.step(scores), *walkers.sample()[:2]])
    for first, second in zip(*samples, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-4)


@pytest.mark.usefixtures("stretches")
@pytest.mark.parametrize("open_sites", [1, 2])
def test_gaussian_tails(bundles, dtype, open_sites):
    def tails(bundle):
        frames = sketched_tails(
            bundle, bundle.mirror, rsi.sketches.Gaussian(), 2, np.random.default_rng(0), open_sites, False
        )
        return [part.value() for frame in frames for part in frame.parts()]

    found = tails(bundles[0])
    with generic_forms():
        assert all(close(*pair, dtype) for pair in zip(found, tails(bundles[1]), strict=True))


@pytest.mark.parametrize("known", [0, 5, 9])
def test_weights(dtype, known):
    rng, real = np.random.default_rng(0), np.finfo(dtype).dtype
    matrix = np.ascontiguousarray(graded((12, 9), 2, real)).astype(
        dtype
    )  # the two measure a complex peak differently
    arguments = matrix, np.array([2, 0, 1, 0.1], real), (rng.random(known) ** 9).astype(real), 1e-6, 1e-2
    for first, second in zip(compiled.weighted(*arguments), generic.weighted(*arguments), strict=True):
        assert close(first, second, dtype)
    arguments = (
        np.ascontiguousarray(graded((12, 3), 1, dtype)),
        np.array([4, 0, 7]),
        rng.random(12).astype(real),
    )
    for first, second in zip(compiled.unweighted(*arguments), generic.unweighted(*arguments), strict=True):
        assert close(first, second, dtype)


def test_rounding(dtype):
    train = decaying((2,) * 12, 20, power=2, dtype=dtype, rng=0)
    redundant = train + train  # too ill-conditioned for Cholesky factors
    for each in train, redundant:
        whole = orthonormalise(ScaledCores(each.cores))
        assert 2**whole.log2_norm == pytest.approx(np.linalg.norm(dense(each)), rel=1e-4)
        result = truncate(whole.train, 6, 0)
        error = train_error(TensorTrain(result.train.merged()), each)
        assert error == pytest.approx(result.dropped, rel=0.01)
        assert error < 1.05 * train_error(svd_rounded(each, max_rank=6), each)


def test_the_check_of_ranges(dtype):
    cores = TensorTrain.random(SHAPE, 3, dtype=dtype, rng=0).cores
    huge = [core * np.finfo(dtype).max ** 0.5 for core in cores]
    assert balanced_bundle([cores], [0]).trains[0].exponent == 0
    assert balanced_bundle([cores, huge], [0, 1]).trains[1].exponent > 300


@pytest.mark.parametrize(
    "call", [rsi.hadamard, lambda *a, **k: rsi.elementwise(np.multiply, *a, **k)], ids=["product", "map"]
)
def test_whole_calls_agree(dtype, call):
    factors = [decaying((2, 3) * 5, 7, power=2, dtype=dtype, rng=seed) for seed in (0, 1)]
    found, report = call(*factors, rtol=1e-3, pivot="qr", rng=0, return_report=True)
    with generic_forms():
        expected, other = call(*factors, rtol=1e-3, pivot="qr", rng=0, return_report=True)
    exact = kronecker(*factors)
    assert train_error(found, exact) == pytest.approx(train_error(expected, exact), rel=0.1)
    assert report.error_estimate == pytest.approx(other.error_estimate, rel=0.1)


@pytest.mark.parametrize(
    ("call", "options"),
    [
        (rsi.hadamard, {"rtol": 1e-3, "pivot": "qr"}),
        (rsi.hadamard, {"max_rank": 9, "pivot": "qr"}),
        (rsi.hadamard, {"max_rank": 9, "refine": False}),
        (lambda a, b, **options: rsi.hadamard(a, a, **options), {"rtol": 1e-3, "pivot": "qr"}),
        (lambda a, b, **options: rsi.elementwise(np.sin, a, **options), {"rtol": 1e-3}),
    ],
    ids=["rtol", "max_rank", "single pass", "square", "map"],
)
def test_a_sweep_as_one_step_chooses_the_pivots_of_the_sweep_by_sites(dtype, call, options, monkeypatch):
    factors, found = [decaying((2, 3, 7) * 3, 5, power=2, dtype=dtype, rng=seed) for seed in (0, 1)], []

    def watched(step, *arguments):
        found.append(step(*arguments))
        return found[-1]

    for name in "sweep_by_lu", "sweep_by_qr":
        monkeypatch.setattr(compiled, name, partial(watched, getattr(compiled, name)))
    result, report = call(*factors, **options, rng=0, return_report=True)
    assert found[0] is not None
    for name in "sweep_by_lu", "sweep_by_qr":
        monkeypatch.setattr(compiled, name, getattr(generic, name))
    expected, other = call(*factors, **options, rng=0, return_report=True)
    assert [stage.ranks for stage in report.trace] == [stage.ranks for stage in other.trace]
    assert [set(map(tuple, each)) for each in report.pivots] == [
        set(map(tuple, each)) for each in other.pivots
    ]
    assert train_error(result, expected) < 1000 * np.finfo(dtype).eps


@pytest.mark.parametrize("size", [2, 50])
def test_beams(dtype, size):
    shape, rng = (size,) * 3 + (2,) * 6, np.random.default_rng(0)
    cores = TensorTrain.random(shape, 4, dtype=dtype, rng=rng).cores
    train = ScaledCores([core * abs(core) ** 8 for core in cores])  # with entries that stand out, and no ties
    basis = orthonormalise(train).train
    found = compiled.extremes(bundled(train), 16), features(bundled(basis), 4).indices
    with generic_forms():
        expected = generic.extremes(bundled(train), 16), features(bundled(basis), 4).indices
    for first, second in zip(found, expected, strict=True):
        assert len(first) > 16
        assert set(map(tuple, first)) == set(map(tuple, second))


@pytest.fixture
def frames(bundles):
    """Before site 3, and after it from both sides."""
    bundle = bundles[0]
    heads, tails = bundle.origin(), bundle.mirror.origin()
    for site in range(3):
        heads = bundle.extend(heads, site)
    for site in range(2):
        tails = bundle.mirror.extend(tails, site)
    return heads, bundle.extend(heads, 3), tails


def gram(matrix):
    return matrix.conj().T @ matrix


def projector(basis):
    return gram(basis.conj().T)


def contraction(steps, block, tails):
    matrix, exponent, mass = steps.contracted(block, tails)
    return [matrix / mass**0.5, np.log2(mass) + 2 * exponent]


def sketch_of(steps, matrix):
    basis, residual = steps.sketched_basis(matrix, 8, 6, 0.0)
    return [projector(basis), residual]


def rows_of(steps, matrix):
    basis, share = steps.row_space(matrix, 5, 0.0)
    return [projector(basis), share]


# From a set of steps, a matrix of 40 rows and the `frames`, to what must agree.
PROJECTION_STEPS = {
    "triangular_factor": lambda steps, matrix, _: [
        gram(steps.triangular_factor(each)) for each in (matrix, np.tile(matrix, (20, 2)))
    ],
    "contracted": lambda steps, _, frames: contraction(steps, *frames[1:3]),
    "row_space": lambda steps, matrix, _: rows_of(steps, matrix),
    "sketched_basis": lambda steps, matrix, _: sketch_of(steps, matrix),
}


@pytest.mark.parametrize("name", PROJECTION_STEPS)
def test_the_steps_of_a_projection(name, frames, dtype):
    matrix = np.ascontiguousarray(graded((40, 20), 1, dtype))
    found, expected = (PROJECTION_STEPS[name](steps, matrix, frames) for steps in (compiled, generic))
    assert all(close(*pair, dtype) for pair in zip(found, expected, strict=True))
