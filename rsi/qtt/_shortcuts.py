"""The methods of `Grid` as functions, for one call. Here a spectrum has its most significant bit first."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Unpack, overload

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.checks import check_compatible
from rsi._report import Report
from rsi._train import TensorTrain, scope, trusted, with_layout
from rsi._typing import Array, Seed
from rsi.qtt._dense import checked_dense
from rsi.qtt._fourier import Norm
from rsi.qtt._function import Keywords
from rsi.qtt._grid import Grid
from rsi.qtt._layout import Layout, Order, as_quantics, checked_bits
from rsi.qtt._marginals import backwards


@overload
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    box: Any = ...,
    order: Order = ...,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    box: Any = ...,
    order: Order = ...,
    return_report: Literal[True],
    **keywords: Unpack[Keywords],
) -> tuple[TensorTrain, Report]: ...
def from_function(
    func: Callable[..., Any],
    bits: int | Sequence[int],
    *,
    box: Any = (0.0, 1.0),
    order: Order = "serial",
    **keywords: Any,
) -> Any:
    """Return the train of a function's values: `Grid(bits, box, order).from_function(func, **keywords)`.

    Examples
    --------
    >>> wave = from_function(np.sin, bits=40, box=(0, np.pi), rng=0)
    >>> max(wave.ranks), round(float(wave.sum()) * np.pi / 2**40, 9)
    (2, 2.0)
    """
    return Grid(bits, box, order).from_function(func, **keywords)


def from_array(
    array: Array, *, order: Order = "serial", rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """Return the train of an array, with a site for each bit of its indices. It is compressed by SVDs.

    Parameters
    ----------
    array
        Of any Array API library. The length of each axis is a power of two.
    order
        As in `Grid`. Axes of length 1 do not count.
    rtol, max_rank
        As in `TensorTrain.from_dense`: by default only round-off is dropped, and `max_rank` wins.

    Examples
    --------
    >>> from_array(np.arange(1024.0), rtol=1e-12)
    TensorTrain(sites=10, size=2, max_rank=2, dtype=float64, device=cpu)
    """
    array = checked_dense(array)
    shape = tuple(int(length) for length in array.shape if length > 1)
    if not shape or any(length.bit_count() > 1 for length in shape):
        raise ValueError(
            f"the array has shape {tuple(array.shape)}, but it needs two entries or more and a power of "
            "two along each axis; pad or resample it"
        )
    grid = Grid([length.bit_length() - 1 for length in shape], order=order)
    return grid.from_array(namespace(array).reshape(array, shape), rtol=rtol, max_rank=max_rank)


def to_array(
    train: Any,
    bits: int | Sequence[int] | None = None,
    *,
    order: Order = "serial",
    max_bytes: float | None = None,
) -> Array:
    """Return all values of a quantics train, in its library, device and precision.

    Parameters
    ----------
    train
        Anything that `as_train` takes.
    bits
        The bits of each axis of the train. By default there is one axis.
    order
        The one that the train was made with.
    max_bytes
        A larger result is refused at once. By default the limit is that of `rsi.limits`.

    Examples
    --------
    >>> train = from_array(np.arange(8).reshape(4, 2), order="interleaved")
    >>> np.allclose(to_array(train, (2, 1), order="interleaved"), [[0, 1], [2, 3], [4, 5], [6, 7]])
    True
    """
    train = as_quantics(train)
    if bits is None and order in ("interleaved", "fused", "mirrored"):
        raise ValueError(f'order="{order}" needs bits, with a count per axis, such as bits=(8, 8)')
    if bits is None and train.layout and list(train.layout) == sorted(train.layout):
        train = with_layout(train, None)  # serial axes, read as one, are their array raveled
    bits = checked_bits(train.ndim if bits is None else bits, least=0)
    if order != "fused" and sum(bits) != train.ndim:
        raise ValueError(
            f"bits has a count per axis, which must add up to the {train.ndim} sites; got {bits}"
        )
    array = Grid([count for count in bits if count], order=order).to_array(train, max_bytes=max_bytes)
    return namespace(array).reshape(array, tuple(2**count for count in bits))


def fft(
    train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """Return the one-dimensional discrete Fourier transform, with the sign and scale of `numpy.fft.fft`.

    The spectrum has its most significant bit first, whereas that of `Grid.fft` has it last.

    Parameters
    ----------
    train
        Anything that `as_train` takes, with sites of size 2. All sites are read as the bits of one
        index: for several dimensions use `Grid.fft`.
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
    >>> np.allclose(to_array(fft(from_array([0, 1, 0, 0]))), [1, -1j, -1, 1j])
    True
    """
    train = as_quantics(train)
    line = Grid(train.ndim)
    return line._layout.marked(backwards(line.fft(train, norm=norm, rtol=rtol, max_rank=max_rank)))


def ifft(
    train: Any, *, norm: Norm = "backward", rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """Return the one-dimensional inverse of `fft`, like `numpy.fft.ifft`. It takes the same arguments.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 40, rank=2, rng=0)
    >>> bool((ifft(fft(a)) - a).norm() < 1e-9 * a.norm())
    True
    """
    train = _binary(train)
    return Grid(train.ndim).ifft(backwards(train), norm=norm, rtol=rtol, max_rank=max_rank)


def convolve(
    a: Any,
    b: Any,
    *,
    pad: bool = False,
    rtol: float | None = None,
    max_rank: int | None = None,
    rng: Seed = None,
) -> TensorTrain:
    """Return the one-dimensional circular convolution `ifft(fft(a) * fft(b))`.

    It is the plain sum `Σ a[j] · b[i - j]`: multiply it by the grid's spacing for an integral.

    Parameters
    ----------
    a, b
        Anything that `as_train` takes, with equally many sites of size 2.
    pad
        Whether to double the length with zeros first, so that nothing wraps around. The result then
        has one more site, and is `numpy.convolve(a, b)` followed by one zero.
    rtol, max_rank, rng
        As in `Grid.convolve`.

    Examples
    --------
    >>> a, b = from_array([1, 2, 3, 4]), from_array([1, 1, 0, 0])
    >>> to_array(convolve(a, b)).round(9)
    array([5., 3., 5., 7.])
    >>> to_array(convolve(a, b, pad=True))[:5].round(9)
    array([1., 3., 5., 7., 4.])
    """
    a, b = _binary(a, "a"), _binary(b, "b")
    check_compatible(a.cores, "a", b.cores, "b")
    if not isinstance(pad, bool | np.bool_):
        raise TypeError(f"pad must be True or False; got {pad!r}")
    if pad:
        with scope(a):
            a, b = (trusted([upload([[[1.0], [0.0]]], t.cores[0], t.dtype), *t.cores]) for t in (a, b))
    return Grid(a.ndim).convolve(a, b, rtol=rtol, max_rank=max_rank, rng=rng)


def _binary(value: Any, name: str = "the train") -> TensorTrain:
    """Return a user's `value` as a train on one axis, with its layout checked and then forgotten."""
    train = as_quantics(value, name)
    return with_layout(Layout.of((train.ndim,), "serial").checked(train, name), None)
