"""The whole library in every place: right values, and results that stay where the inputs are."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from rsi.sketches import BlockTT, Gaussian, Pivoted, Sampled
from tests.trains import dense, relative_error

# Small, and the same in every test, since JAX compiles each operation anew for each shape.
SHAPE = (5, 2, 5)
SKETCHES = [Gaussian(), BlockTT(rank=2), BlockTT(rank=None, orthogonal=True), Sampled(), Pivoted()]


def tolerance(dtype):
    return 200 * float(np.finfo(dtype).eps)


def real_type(dtype):
    return np.finfo(dtype).dtype.type


@pytest.fixture
def hosts(dtype):
    return [TensorTrain.random(SHAPE, 2, dtype=dtype, rng=seed) for seed in range(2)]


@pytest.fixture
def trains(place, hosts, dtype):
    moved = [place.put(train) for train in hosts]
    yield moved
    for train, host in zip(moved, hosts, strict=True):  # no test may have changed its inputs
        for core, original in zip(place.fetch(train, dtype).cores, host.cores, strict=True):
            np.testing.assert_array_equal(core, original)


@pytest.fixture
def values(hosts):
    return [dense(train) for train in hosts]


@pytest.fixture
def check(place, dtype):
    def check(result, exact, dtype=dtype):
        host = place.fetch(result, dtype)
        host = dense(host) if isinstance(host, TensorTrain) else host
        assert host.shape == np.shape(exact)
        assert relative_error(host, np.asarray(exact)) < tolerance(dtype)

    return check


@pytest.mark.parametrize("pivot", ["prrlu", "qr", "maxvol"])
@pytest.mark.parametrize(
    "sketch", SKETCHES, ids=["gaussian", "block-tt", "orthogonal-tt", "sampled", "pivoted"]
)
def test_single_pass(trains, values, check, sketch, pivot):
    # With one open site, even so short a train goes through the sketch.
    options = {"sketch": sketch, "pivot": pivot, "refine": False, "open_sites": 1, "rng": 0}
    check(rsi.hadamard(*trains, max_rank=4, **options), values[0] * values[1])


@pytest.mark.parametrize("pivot", ["prrlu", "qr", "maxvol"])
def test_refinement(trains, values, check, dtype, pivot):
    result, report = rsi.hadamard(*trains, rtol=tolerance(dtype), pivot=pivot, rng=0, return_report=True)
    check(result, values[0] * values[1])
    assert (report.method, report.stop_reason, report.ranks) == ("refined", "rtol", (1, 4, 4, 1))
    assert [pivots.shape for pivots in report.pivots] == [(4, 1), (4, 2)]


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.usefixtures("jax_x64_too")
def test_a_seed_gives_the_result_and_report_of_numpy(trains, hosts, values, check, refine):
    options = {"max_rank": 2, "sketch": "gaussian", "refine": refine, "open_sites": 1, "rng": 0}
    result, report = rsi.hadamard(*trains, return_report=True, **options)
    expected, expected_report = rsi.hadamard(*hosts, return_report=True, **options)
    check(result, dense(expected))
    np.testing.assert_equal(list(report.pivots), list(expected_report.pivots))
    assert report.error_estimate == pytest.approx(expected_report.error_estimate, rel=1e-3)
    assert 0.5 < report.error_estimate / relative_error(dense(expected), values[0] * values[1]) < 2


def test_exact_route_and_baselines(trains, values, check, dtype):
    result, report = rsi.hadamard(*trains, rtol=tolerance(dtype), return_report=True)
    assert report.method == "exact"
    check(result, values[0] * values[1])
    check(rsi.baselines.direct(*trains), values[0] * values[1])
    check(rsi.baselines.tci(*trains, max_rank=4, rng=0), values[0] * values[1])


def test_a_zero_product(place, trains, dtype):
    for options in {}, {"pivot": "qr"}, {"refine": False}:
        result = rsi.hadamard(trains[0], 0 * trains[1], max_rank=4, rng=0, **options)
        assert not dense(place.fetch(result, dtype)).any()


@pytest.mark.parametrize("refine", [False, True])
def test_elementwise(xp, trains, values, check, refine):
    result = rsi.elementwise(lambda a, b: xp.exp(a / 4) + b, *trains, max_rank=5, refine=refine, rng=0)
    check(result, np.exp(values[0] / 4) + values[1])


def test_elementwise_names_the_value_that_is_not_finite(xp, trains):
    with pytest.raises(ValueError, match="func returned NaN for the input values"):
        rsi.elementwise(lambda a: a * float("nan"), trains[0], rng=0)


def test_strategies_of_a_user(trains, values, check):
    class Sketch(Gaussian): ...

    class Selector(rsi.pivoting.QR): ...

    result = rsi.hadamard(
        *trains, max_rank=4, sketch=Sketch(), pivot=Selector(), refine=False, open_sites=1, rng=0
    )
    check(result, values[0] * values[1])


def test_real_times_complex(place, xp, trains, values, check, dtype):
    real, wide = TensorTrain.random(SHAPE, 2, dtype=real_type(dtype), rng=2), np.result_type(dtype, 1j).type
    for options in {}, {"refine": False}:
        result = rsi.hadamard(place.put(real), 1j * trains[0], max_rank=4, rng=0, **options)
        check(result, 1j * dense(real) * values[0], wide)
    check(place.put(real).astype(getattr(xp, wide.__name__)), dense(real), wide)


def test_arithmetic(trains, values, check):
    (a, b), (x, y) = trains, values
    check(a + b, x + y)
    check(a - b, x - y)
    check(-a, -x)
    check(2.5 * a / 3, 2.5 * x / 3)
    check(a * b.sum(), x * y.sum())
    check(a.conj(), x.conj())


def test_reductions(place, trains, values, check, dtype):
    (a, b), (x, y) = trains, values
    check(a.sum(), x.sum())
    check(a.inner(b), np.vdot(x, y))
    check(a.norm(), np.linalg.norm(x), real_type(dtype))
    weights = [np.arange(1, size + 1, dtype=dtype) for size in SHAPE]
    for given in weights, [place.put(vector) for vector in weights]:
        check(a.sum(given), np.einsum("ijk,i,j,k", x, *weights))


def test_entries(place, trains, values, check, dtype):
    indices = np.array([[[0, 1, 2], [4, 0, 3]]])
    check(trains[0].to_dense(), values[0])
    check(trains[0].evaluate([4, 0, 3]), values[0][4, 0, 3])
    for given in indices, place.put(indices):
        check(trains[0].evaluate(given), values[0][tuple(np.moveaxis(indices, -1, 0))])
    assert place.fetch(trains[0].evaluate(indices[0, :0]), dtype).shape == (0,)


def test_construction_and_rounding(place, device, trains, values, check, dtype):
    a = trains[0]
    assert (a.shape, a.ranks) == (SHAPE, (1, 2, 2, 1))
    assert f"dtype={a.dtype}, device={device}" in repr(a)
    np.testing.assert_array_equal(dense(a.to(np)), values[0])
    check(rsi.as_train(list(a.cores)), values[0])
    compressed = TensorTrain.from_dense(place.put(values[0].astype(dtype)), rtol=tolerance(dtype))
    for result in compressed, ((a + a) / 2).round(rtol=tolerance(dtype)):
        check(result, values[0])
        assert result.ranks == a.ranks


def test_cores_of_other_types_are_converted_where_they_are(place, hosts, check, dtype):
    first, *others = hosts[0].cores
    narrow = first.real.astype(np.float32)
    check(TensorTrain(map(place.put, [narrow, *others])), dense(TensorTrain([narrow, *others])))
    whole = TensorTrain([place.put(np.arange(3).reshape(1, 3, 1))])
    assert place.fetch(whole.sum(), np.floating) == 3


def test_ranks_that_take_the_fast_paths(place, check, dtype):
    """Rounding through the Gram matrix, and entries grouped by their index."""
    host = TensorTrain.random((26, 26), 24, dtype=dtype, rng=0)
    train, values = place.put(host), np.linalg.svdvals(dense(host))
    error = np.linalg.norm(dense(place.fetch(train.round(max_rank=4), dtype)) - dense(host))
    assert error == pytest.approx(np.linalg.norm(values[4:]), rel=tolerance(dtype))
    check(train.evaluate([[3, 1], [0, 25], [3, 2]]), dense(host)[[3, 0, 3], [1, 25, 2]])


def test_cores_at_the_ends_of_the_range(place, hosts, values, check, dtype):
    scale = 2.0 ** (np.finfo(dtype).maxexp * 3 // 4)
    first, middle, last = hosts[0].cores
    train = place.put(TensorTrain([first * scale, middle, last / scale]))
    check(train.norm(), np.linalg.norm(values[0]), real_type(dtype))
    check(train * scale * scale / scale / scale, values[0])  # on the way, no one core can hold the scale
    for options in {}, {"pivot": "qr"}:
        check(rsi.hadamard(train, place.put(hosts[1]), max_rank=4, rng=0, **options), values[0] * values[1])


@pytest.mark.usefixtures("whole_maps")
def test_a_map_that_is_read_whole(trains, values, check, dtype):
    result, report = rsi.elementwise(
        lambda a, b: a * a - b, *trains, rtol=tolerance(dtype), return_report=True
    )
    assert report.method == "exact"
    check(result, values[0] ** 2 - values[1])
