from functools import cache

import array_api_strict
import numpy as np
import pytest

import rsi
from rsi import TensorTrain, qtt
from tests.trains import (
    PAPER_PAIRS,
    TYPES,
    constant,
    dense,
    gaussian,
    placed,
    relative_error,
    sparse,
    train_error,
)

GRID = np.arange(2**20) / 2**20
PAIRS = {**PAPER_PAIRS, "rough": (lambda x: 1.0 * ((x > 1 / 3) & (x < 0.71)), np.sqrt)}
routes = pytest.mark.usefixtures("all_transform_routes")
seeds = pytest.mark.parametrize("seed", range(3))


def flat(train):
    return dense(train).ravel()


def random(bits, seed, dtype=float, rank=2):
    return TensorTrain.random((2,) * bits, rank, dtype=dtype, rng=seed)


@cache
def sampled(function, bits, seed=0):
    return qtt.from_function(function, bits, rtol=1e-13, rng=seed)


def circular(a, b):
    """From the definition."""
    return np.array([a @ np.roll(b[::-1], shift + 1) for shift in range(len(a))])


def bits_of(numbers, count=40):
    return (np.asarray(numbers)[..., None] >> np.arange(count)[::-1]) & 1


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize("name", PAIRS)
@routes
def test_twenty_bits_agree_with_numpy(name):
    spectra = [np.fft.fft(function(GRID)) for function in PAIRS[name]]
    exact = np.fft.ifft(spectra[0] * spectra[1])
    for seed in range(3):
        a, b = (sampled(function, 20, seed) for function in PAIRS[name])
        assert relative_error(qtt.to_array(qtt.fft(a, rtol=1e-11)), spectra[0]) <= 1e-11
        assert relative_error(qtt.to_array(qtt.convolve(a, b, rtol=1e-10, rng=seed)), exact) <= 1e-10


@pytest.mark.parametrize("bits", [1, 2, 9])
@pytest.mark.parametrize("norm", [None, "backward", "ortho", "forward"])
@pytest.mark.parametrize("name", ["fft", "ifft"])
@routes
def test_sign_scale_and_order_are_numpys(name, norm, bits):
    train = random(bits, 0, complex)
    result = getattr(qtt, name)(train, norm=norm, rtol=1e-13)
    assert relative_error(flat(result), getattr(np.fft, name)(flat(train), norm=norm)) <= 1e-13


@pytest.mark.parametrize("rtol", [1e-1, 1e-4, 1e-8])
@routes
def test_rtol_is_met_at_about_the_rank_of_an_svd(rtol):
    train = random(14, 0, rank=4)
    result, exact = qtt.fft(train, rtol=rtol), np.fft.fft(flat(train))
    assert relative_error(flat(result), exact) <= rtol
    assert max(result.ranks) <= max(qtt.from_array(exact, rtol=rtol / 2).ranks)


@seeds
def test_the_spectrum_of_one_entry_in_forty_bits_is_a_plane_wave(seed):
    place = int(np.random.default_rng(seed).integers(2**40))
    phases = [np.exp(-2j * np.pi * (place * 2**bit % 2**40) / 2**40) for bit in reversed(range(40))]
    wave = TensorTrain([np.reshape([1, phase], (1, 2, 1)) for phase in phases])
    entry = sparse([bits_of(place)], [1.0], (2,) * 40)
    assert train_error(qtt.fft(entry, rtol=1e-12), wave) <= 1e-12
    assert train_error(qtt.ifft(wave, rtol=1e-12), entry) <= 1e-12


@pytest.mark.slow(keep=3)
@seeds
@routes
def test_gaussians_in_forty_bits_agree_with_their_closed_forms(seed):
    a, b = sampled(gaussian(0.3, 0.03), 40, seed), sampled(gaussian(0.4, 0.04), 40, seed)
    k = np.arange(-60, 61)
    spectrum = 0.03 * np.sqrt(2 * np.pi) * np.exp(-2 * (0.03 * np.pi * k) ** 2 - 0.6j * np.pi * k)
    assert relative_error(qtt.fft(a, norm="forward", rtol=1e-11).evaluate(bits_of(k)), spectrum) <= 1e-11

    points = np.random.default_rng(seed).integers(0, 2**40, 1000)
    images = sum(gaussian(centre, 0.05)(points / 2**40) for centre in (0.7, -0.3))
    result = qtt.convolve(a, b, rtol=1e-10, rng=seed).evaluate(bits_of(points)) / 2**40
    assert relative_error(result, np.sqrt(2 * np.pi) * 0.03 * 0.04 / 0.05 * images) <= 1e-9


@routes
def test_a_wide_spectrum_raises_no_false_alarm():
    entry, half = sparse([bits_of(2**39)], [1.0], (2,) * 40), sampled(gaussian(0.3, 0.03), 39)
    assert train_error(qtt.convolve(entry, placed(half, [0]), rng=0), placed(half, [1])) <= 1e-10


@pytest.mark.parametrize("bits", [1, 7])
@pytest.mark.parametrize("types", [*zip(TYPES, TYPES, strict=True), (np.float32, np.complex128)])
@routes
def test_convolution_is_circular_or_padded_and_keeps_the_type(types, bits):
    a, b = random(bits, 0, types[0]), random(bits, 1, types[1])
    dtype = np.result_type(*types)
    rtol = 1e-5 if np.finfo(dtype).bits == 32 else 1e-10
    for pad, exact in (False, circular(flat(a), flat(b))), (True, [*np.convolve(flat(a), flat(b)), 0]):
        result = qtt.convolve(a, b, pad=pad, rng=0)
        assert result.dtype == dtype
        assert relative_error(flat(result), np.array(exact)) <= rtol


def faint_overlap(frequency):
    wave = qtt.from_array(np.cos(2 * np.pi * frequency * np.arange(2**10) / 2**10))
    return sampled(gaussian(0.5, 0.05), 10), wave


@pytest.mark.parametrize("frequency", [10, 14, 18])
@routes
def test_rtol_refers_to_the_result_when_the_spectra_overlap_little(frequency):
    a, b = faint_overlap(frequency)  # by 1e-2, 1e-4 and 1e-7
    assert relative_error(flat(qtt.convolve(a, b, rtol=1e-6, rng=0)), circular(flat(a), flat(b))) <= 1e-6


@pytest.mark.parametrize("frequency", [24, 100])
@routes
def test_an_overlap_lost_in_round_off_warns_once_at_the_caller(frequency):
    with pytest.warns(rsi.AccuracyWarning, match="rtol=1e-06 was missed.*Round-off") as caught:
        qtt.convolve(*faint_overlap(frequency), rtol=1e-6, rng=0)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("faint", [1e-13, 1e-14, 1e-15, 1e-16])
@routes
def test_a_part_near_round_off_is_kept_or_else_a_warning_is_given(faint, recwarn):
    signs = np.tile([1.0, -1.0], 128)
    level, ripple, rtol = constant(1.0, (2,) * 8), qtt.from_array(signs), faint / 4e-9
    result = qtt.convolve(level + faint * ripple, ripple + 1e-9 * level, rtol=rtol, rng=0)
    assert relative_error(flat(result), 256 * (1e-9 + faint * signs)) <= rtol or recwarn.pop(
        rsi.AccuracyWarning
    )


@pytest.mark.parametrize(
    ("transform", "reference"),
    [(qtt.fft, np.fft.fft), (lambda a, **keywords: qtt.convolve(a, a, **keywords), lambda a: circular(a, a))],
)
@routes
def test_max_rank(transform, reference):
    train = random(10, 0, rank=3)
    result, exact = transform(train, max_rank=5), reference(flat(train))
    best = relative_error(flat(qtt.from_array(exact, max_rank=5)), exact)
    assert max(result.ranks) == 5
    assert relative_error(flat(result), exact) <= 1.1 * best
    with pytest.warns(rsi.AccuracyWarning, match="raise max_rank"):
        transform(train, max_rank=5, rtol=1e-8)


@pytest.mark.parametrize("scale", [0, 1e-150, 1e150])
@routes
def test_extreme_scales(scale):
    train = constant(scale, (2,) * 6)
    np.testing.assert_allclose(flat(qtt.fft(train)), 64 * scale * np.eye(64)[0], atol=1e-10 * scale)
    np.testing.assert_allclose(flat(qtt.convolve(train, train)), 64 * scale**2, rtol=1e-10)


@routes
def test_a_transform_of_terms_that_cancel_warns():
    a, b = random(10, 0), random(10, 1)
    faint = a + 1e-9 * b - a
    assert relative_error(flat(qtt.fft(faint, rtol=1e-4)), 1e-9 * np.fft.fft(flat(b))) <= 1e-4
    with pytest.warns(rsi.AccuracyWarning, match="Round-off"):
        qtt.fft(faint, rtol=1e-8)


@routes
def test_library_device_and_precision_are_kept():
    host = random(6, 0, np.float32)
    train = host.to(array_api_strict, device=array_api_strict.Device("device1"))
    spectrum, smoothed = qtt.ifft(train), qtt.convolve(train, train, pad=True, rng=0)
    assert (spectrum.dtype, spectrum.device) == (array_api_strict.complex64, train.device)
    assert (smoothed.dtype, smoothed.device) == (array_api_strict.float32, train.device)
    assert relative_error(flat(spectrum.to(np)), np.fft.ifft(flat(host))) <= 1e-5
    assert relative_error(flat(smoothed.to(np))[:-1], np.convolve(flat(host), flat(host))) <= 1e-5


@pytest.mark.parametrize("scale", [0, 1])
@routes
def test_a_transform_whose_blocks_are_too_large_to_visit_the_host(scale):
    host = scale * random(16, 0, rank=24)
    spectrum = qtt.fft(host.to(array_api_strict), rtol=1e-10).to(np)
    exact = np.fft.fft(flat(host))
    assert np.linalg.norm(flat(spectrum) - exact) <= 1e-10 * np.linalg.norm(exact)


@routes
def test_plain_read_only_cores_are_taken():
    cores = list(random(5, 0, complex).cores)
    for core in cores:
        core.flags.writeable = False
    values = flat(TensorTrain(cores))
    assert relative_error(flat(qtt.fft(cores)), np.fft.fft(values)) <= 1e-10
    assert relative_error(flat(qtt.convolve(cores, cores)), circular(values, values)) <= 1e-10


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: qtt.fft(constant(1.0, (2, 4))), ValueError, "site 1 of the train has size 4"),
        (lambda a: qtt.fft(np.ones(8)), TypeError, "from_array"),
        (lambda a: qtt.ifft(a, norm="unitary"), ValueError, "ortho"),
        (lambda a: qtt.fft(a, rtol=-1), ValueError, "rtol"),
        (lambda a: qtt.convolve(a, constant(1.0, (3,))), ValueError, "site 0 of b"),
        (lambda a: qtt.convolve(a, random(4, 0)), ValueError, "b has 4 sites but a has 3"),
        (lambda a: qtt.convolve(a, a.to(array_api_strict)), TypeError, "mixed array libraries"),
        (lambda a: qtt.convolve(a, a, pad="full"), TypeError, "pad must be True or False"),
        (lambda a: qtt.convolve(a, a, max_rank=0), ValueError, "max_rank"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(random(3, 0))


@pytest.mark.parametrize("order", ["serial", "interleaved"])
def test_the_kernels_error_does_not_add_up_in_a_time_loop(monkeypatch, order):
    monkeypatch.setattr("rsi.qtt._costs.MOST_BYTES", 0)
    grid = qtt.Grid((6, 6), order=order)
    x, y = np.ix_(*[np.arange(64) / 64] * 2)
    field = start = grid.from_array(np.exp(np.sin(2 * np.pi * x) + 1j * np.cos(2 * np.pi * y)), rtol=1e-8)
    for _ in range(20):
        field = grid.ifft(grid.fft(field, rtol=1e-8), rtol=1e-8)
    assert train_error(field, start) <= 2e-8
