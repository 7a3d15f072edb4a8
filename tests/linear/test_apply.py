from functools import reduce

import array_api_strict
import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.trains import TYPES, decaying, dense, relative_error

pytestmark = pytest.mark.usefixtures("both_projections")


def operator(outs, ins, rank, dtype=float):
    cores = decaying(np.multiply(outs, ins).tolist(), rank, dtype=dtype, rng=5).cores
    return [core.reshape(len(core), out, -1, core.shape[2]) for core, out in zip(cores, outs, strict=True)]


def times(cores, train):
    """Through the operator's dense matrix."""

    def joined(a, b):
        return np.einsum("aijb,bklc->aikjlc", a, b).reshape(1, a.shape[1] * b.shape[1], -1, b.shape[3])

    return (reduce(joined, cores)[0, :, :, 0] @ dense(train).ravel()).reshape([c.shape[1] for c in cores])


@pytest.mark.parametrize("types", [*zip(TYPES, TYPES, strict=True), (complex, np.float32), (float, complex)])
@pytest.mark.parametrize(("outs", "ins"), [((3,), (2,)), ((2, 1, 4, 3, 2), (3, 2, 1, 3, 4))])
def test_values_and_types(outs, ins, types):
    cores, train = operator(outs, ins, 3, types[0]), TensorTrain.random(ins, 3, dtype=types[1], rng=0)
    result, exact = rsi.apply(cores, train), times(cores, train)
    assert (result.shape, result.dtype.kind) == (outs, exact.dtype.kind)
    assert np.finfo(result.dtype).bits == np.finfo(train.dtype).bits
    assert relative_error(dense(result), exact) <= 50 * np.finfo(train.dtype).eps


CORES, TRAIN = operator((2,) * 10, (2,) * 10, 5), decaying((2,) * 10, 8, rng=0)
EXACT = times(CORES, TRAIN)


@pytest.mark.parametrize("rtol", [1e-1, 1e-3, 1e-6])
def test_rtol_is_met_at_about_the_rank_of_an_svd(rtol):
    result = rsi.apply(CORES, TRAIN, rtol=rtol)
    assert relative_error(dense(result), EXACT) <= rtol
    assert max(result.ranks) <= max(TensorTrain.from_dense(EXACT, rtol=rtol / 2).ranks)


def test_max_rank():
    result, best = rsi.apply(CORES, TRAIN, max_rank=5), TensorTrain.from_dense(EXACT, max_rank=5)
    assert max(result.ranks) == 5
    assert relative_error(dense(result), EXACT) <= 1.01 * relative_error(dense(best), EXACT)
    with pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
        rsi.apply(CORES, TRAIN, max_rank=5, rtol=1e-8)


def test_the_operators_gauge_does_not_matter():
    gauges = [np.ones(1), *(10.0 ** np.linspace(-100, 120, core.shape[3]) for core in CORES[:-1]), np.ones(1)]
    cores = [core / a[:, None, None, None] * b for core, a, b in zip(CORES, gauges, gauges[1:], strict=False)]
    assert relative_error(dense(rsi.apply(cores, TRAIN, rtol=1e-6)), EXACT) <= 1e-6


def test_a_faint_part_that_the_last_site_picks_out_is_kept():
    loud, faint = (TensorTrain.random((2,) * 9, 3, rng=seed) for seed in range(2))
    first, second = (TensorTrain.from_dense(row) for row in np.eye(2))
    cores = [np.eye(2)[None, :, :, None]] * 9 + [np.array([0.0, 1.0]).reshape(1, 1, 2, 1)]
    result = rsi.apply(cores, rsi.outer(loud, first) + 1e-30 * rsi.outer(faint, second))
    assert relative_error(dense(result)[..., 0], 1e-30 * dense(faint)) <= 1e-10


def test_cancellation_beyond_rtol_warns():
    flat = [core.reshape(len(core), 4, -1) for core in CORES]
    nearly_zero = TensorTrain(flat) - (1 - 1e-10) * TensorTrain(flat)
    cores = [core.reshape(len(core), 2, 2, -1) for core in nearly_zero.cores]
    assert relative_error(dense(rsi.apply(cores, TRAIN, rtol=1e-3)), 1e-10 * EXACT) <= 1e-3
    with pytest.warns(rsi.AccuracyWarning, match="Round-off"):
        rsi.apply(cores, TRAIN, rtol=1e-8)


def test_a_zero_operator():
    assert not dense(rsi.apply([0 * core for core in CORES], TRAIN)).any()


@pytest.mark.parametrize(
    ("cores", "error", "message"),
    [
        (TRAIN, TypeError, "the operator comes first"),
        (np.eye(1024), TypeError, "list of cores"),
        (CORES[1:], ValueError, "9 sites but the train has 10"),
        (TRAIN.cores, ValueError, r"site 0 .* \(left, out, in, right\)"),
        (CORES[::-1], ValueError, r"must be \(1, any, 2, any\)"),
        ([*CORES[:-1], np.ones((4, 2, 2, 2))], ValueError, r"site 9 .* \(4, any, 2, 1\)"),
        ([*CORES[:-1], np.nan * CORES[-1]], ValueError, "NaN"),
        (list(map(array_api_strict.asarray, CORES)), TypeError, "mixed array libraries"),
    ],
)
def test_bad_input(cores, error, message):
    with pytest.raises(error, match=message):
        rsi.apply(cores, TRAIN)


def test_a_product_past_the_limit_is_refused():
    with rsi.limits(max_bytes=10_000), pytest.raises(ValueError, match="the operator times the train"):
        rsi.apply(CORES, TRAIN)


@pytest.mark.parametrize("options", [{}, {"max_rank": 2}], ids=str)
@pytest.mark.parametrize("outs", [(10**6, 2, 2), (1000,) * 40], ids=["one site", "all sites together"])
def test_a_huge_output_is_refused(outs, options):
    rng = np.random.default_rng(0)
    cores = [rng.normal(size=(1, out, 2, 1)) for out in outs]
    train = TensorTrain.random((2,) * len(outs), 4, rng=0)
    with rsi.limits(max_bytes=10**6), pytest.raises(ValueError, match="above the limit"):
        rsi.apply(cores, train, **options)


@pytest.mark.parametrize("power", [10, 30, 60, 200])
@pytest.mark.parametrize("is_triangular", [False, True], ids=["dense", "triangular"])
def test_the_scales_of_bond_indices_raise_no_alarm(power, is_triangular):
    def rescaled(cores):
        scales = [
            np.ones(1),
            *(2.0 ** (power * rng.integers(-1, 2, len(core))) for core in cores[1:]),
            np.ones(1),
        ]
        return [(core.T / a).T * b for core, a, b in zip(cores, scales, scales[1:], strict=False)]

    for rng in map(np.random.default_rng, range(5)):
        cores = TensorTrain.random((2,) * 10, 4, rng=rng).cores
        if is_triangular:
            cores = [core * np.tri(*core.shape[::2], 1)[:, None, :] for core in cores]
        for operator in CORES, rescaled(CORES):
            result, report = rsi.apply(operator, rescaled(cores), rtol=1e-12, return_report=True)
            assert relative_error(dense(result), times(CORES, TensorTrain(cores))) <= 1e-12
            assert report.stop_reason == "rtol"
