"""Under `max_rank`, the sweep's rank follows the spectrum."""

import numpy as np
import pytest

import rsi
from rsi import TensorTrain
from tests.trains import relative_error


def terrain(slope):
    """Heights on 256 × 256 points with interleaved bits, whose Fourier amplitudes fall as k^-slope."""
    k = np.fft.fftfreq(256, 1 / 256)
    noise = np.fft.fft2(np.random.default_rng(0).standard_normal((256, 256)))
    heights = np.fft.ifft2(noise * (1 + k[:, None] ** 2 + k**2) ** (-slope / 2)).real
    return (3 + heights / heights.std()).reshape((2,) * 16).transpose(np.arange(16).reshape(2, 8).T.ravel())


@pytest.mark.parametrize("slope", [1.5, 2])
@pytest.mark.parametrize("rank", [24, 48])
def test_a_slowly_falling_spectrum_ends_near_the_svd(slope, rank):
    train = TensorTrain.from_dense(terrain(slope), max_rank=rank)
    exact = train.to_dense() ** 2
    best = relative_error(TensorTrain.from_dense(exact, max_rank=rank).to_dense(), exact)
    for seed in range(3):
        result, report = rsi.hadamard(train, train, max_rank=rank, rng=seed, return_report=True)
        assert relative_error(result.to_dense(), exact) <= 1.03 * best
        first = next(stage for stage in report.trace if stage.name == "sweep")
        assert max(first.ranks) > 1.5 * rank + 12  # the sketch has shown the need, and no failed sweep


@pytest.mark.parametrize("rank", [8, 12])
def test_a_small_product_with_nothing_to_compress_is_not_swept(rank):
    factors = [TensorTrain.random((2,) * 24, rank, rng=seed) for seed in (0, 1)]
    report = rsi.hadamard(*factors, max_rank=rank, rng=0, return_report=True)[1]
    assert [stage.name for stage in report.trace] == ["sketch", "rounding"]
