"""`fft` and `ifft`."""

import math
from typing import Any, Literal, TypeAlias

from rsi._base.arrays import backend_of
from rsi._engine.report import Outcome, delivered
from rsi._engine.request import Options
from rsi._train import TensorTrain
from rsi._train.rounding import rounded
from rsi._typing import Array, Seed
from rsi.qtt._layout import as_quantics
from rsi.qtt._operator import node_count, transformed

Norm: TypeAlias = Literal["backward", "ortho", "forward"] | None

POWERS = {None: 0.0, "backward": 0.0, "ortho": 0.5, "forward": 1.0}  # of 1/N, on the forward transform
STEP_SHARE, ROUNDING_SHARE = 0.1, 0.7  # of rtol, for each step on the way and for the last rounding


def fft(
    train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """The one-dimensional discrete Fourier transform, with the sign, scale and order of `numpy.fft.fft`.

    Parameters
    ----------
    train
        Anything that `as_train` takes, with sites of size 2. All sites are read as the bits of one
        index, so a train of several dimensions is transformed as if it were flattened.
    norm
        As in NumPy: the direction that is divided by the length, or `"ortho"` for a root on each.
    rtol, max_rank
        As in `rsi.hadamard`: `rtol` is 1e-10 by default (1e-5 in single precision), and an
        `AccuracyWarning` says if it is missed.

    Returns
    -------
    TensorTrain
        Complex, in the library, on the device and in the precision of the input.

    Examples
    --------
    >>> import numpy as np
    >>> from rsi.qtt import from_array, to_array
    >>> np.allclose(to_array(fft(from_array([0, 1, 0, 0]))), [1, -1j, -1, 1j])
    True
    """
    return _fourier(as_quantics(train), -1, _power(norm), rtol, max_rank)


def ifft(
    train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """The inverse of `fft`, like `numpy.fft.ifft`. It is one-dimensional, and takes the same arguments.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 40, rank=2, rng=0)
    >>> bool((ifft(fft(a)) - a).norm() < 1e-9 * a.norm())
    True
    """
    return _fourier(as_quantics(train), +1, 1 - _power(norm), rtol, max_rank)


def _power(norm: Norm) -> float:
    if not isinstance(norm, str | None) or norm not in POWERS:
        raise ValueError(f'norm must be "backward", "ortho" or "forward"; got {norm!r}')
    return POWERS[norm]


def _fourier(
    train: TensorTrain, sign: int, power: float, rtol: float | None, max_rank: int | None
) -> TensorTrain:
    like = train.cores[0]
    options = accuracy_options(train.shape, like, rtol, max_rank)
    with backend_of(like).scope(like, node_count(like) * max(train.ranks)):
        result, dropped, noise = transformed(train.cores, sign, power, STEP_SHARE * (options.rtol or 0.0))
        return finished(Outcome(result, math.hypot(dropped, noise), "round_off"), options)


def accuracy_options(
    shape: tuple[int, ...], like: Array, rtol: float | None, max_rank: int | None, rng: Seed = None
) -> Options:
    """The defaults of `hadamard`, for a call that only chooses its accuracy."""
    return Options(
        shape, like, rtol=rtol, max_rank=max_rank, sketch=None, pivot=None, refine=True, open_sites=None,
        rng=rng, progress=False, return_report=False,
    )  # fmt: skip


def finished(outcome: Outcome, options: Options) -> TensorTrain:
    """Round to what was asked for, and warn if the errors of all steps together miss `rtol`."""
    tolerance = max(ROUNDING_SHARE * (options.rtol or 0.0), options.floor)
    train, dropped, _ = rounded(outcome.train, options.max_rank, tolerance)
    reason = "max_rank" if dropped > max(tolerance, outcome.error) else outcome.stop_reason
    return delivered(Outcome(train, math.hypot(outcome.error, dropped), reason), options)
