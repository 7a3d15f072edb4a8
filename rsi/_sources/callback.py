"""Call a user's function, and check what comes back."""

import cmath
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from rsi._base.arrays import device, download, dtype_like, namespace
from rsi._base.checks import check_together
from rsi._typing import Array, HostArray
from rsi.backends._registry import backend_of, is_array

# A trial of a function takes this many points, of which a black box gets the first few one at a time.
TRIAL_POINTS, LONE_POINTS = 64, 8
# A map gets them again in batches of unequal size, so that a dependence on the size shows too.
TRIAL_PARTS = slice(2), slice(2, 8), slice(8, 32), slice(32, None)
SAME_PRECISION = {"f": "fF", "F": "fF", "d": "dD", "D": "dD"}  # by NumPy's type codes
# How far a value may change with its batch: far above round-off, and what a solver inside `func` may leave.
BATCH_RTOL = 1e-3
# A random function, such as a Monte Carlo estimate, may also change by this many times its own scatter.
OVER_OWN_SCATTER = 10


@lru_cache(16)
def trial_indices(shape: tuple[int, ...]) -> HostArray:
    """Return `(TRIAL_POINTS, sites)` indices at which to try a function, without using the caller's `rng`."""
    return (np.random.default_rng(0).random((TRIAL_POINTS, len(shape))) * shape).astype(np.int64)


def check_arity(func: Callable[..., Any], count: int, usage: str) -> None:
    """Refuse a ufunc that does not take `count` inputs. It would use a surplus one as its output."""
    inner, bound = (func.func, len(func.args)) if isinstance(func, partial) else (func, 0)
    if isinstance(inputs := getattr(inner, "nin", None), int) and inputs - bound != count:
        raise TypeError(f"func takes {inputs - bound} argument(s) but would get {count}. {usage}")


def check_pointwise(call: Callable[..., Array], batch: Sequence[Array], usage: str) -> None:
    """Refuse a function whose value at a point depends on the other points of the batch."""

    def values(part: slice) -> HostArray:
        try:
            return download(call(*(namespace(array).asarray(array[part, ...], copy=True) for array in batch)))
        except Exception as error:
            error.add_note(usage)
            raise

    whole, parts = values(slice(None)), np.concatenate([values(part) for part in TRIAL_PARTS])
    with np.errstate(over="ignore"):
        change = np.abs(parts - whole).max()
        if change <= BATCH_RTOL * np.abs(whole).max():
            return
        noise = np.abs(values(slice(None)) - whole).max()
        if change > OVER_OWN_SCATTER * noise:
            raise ValueError(
                "func gave other values for the same points in another batch. It sees only samples, so it "
                "must work element by element; take a norm, mean or sum from a train's own methods instead"
            )


def may_see_its_batch(call: Callable[[HostArray], HostArray], indices: HostArray, usage: str) -> bool:
    """Return whether a black box seems to depend on its batch, without asking for any point twice.

    There are two signs. Points that are passed alone all get one value that is rare in a batch, as `v -
    v.mean()` gives 0. Or the values of a batch come back sorted. `indices` has shape `(points, sites)`.
    """
    try:
        batch, alone = call(indices[LONE_POINTS:]), [call(index[None])[0] for index in indices[:LONE_POINTS]]
    except Exception as error:
        error.add_note(usage)
        raise
    is_sorted = np.all(batch.real[1:] >= batch.real[:-1]) and len(np.unique(batch)) > 2
    return bool(is_sorted or (len(set(alone)) == 1 and np.mean(batch == alone[0]) < 1 / 4))


def checked_call(
    func: Callable[..., Any], arguments: Sequence[Array], like: Array, advice: str = ""
) -> Array:
    """Return `func` of arrays of one shape, as a finite array of that shape in the precision of `like`.

    `func` gets copies, which it may change. `advice` replaces the usual remedy for NaN or infinity.
    """
    xp = namespace(like)
    with np.errstate(all="ignore"):  # what matters is reported below, with the values
        result = func(*[xp.asarray(argument, copy=True) for argument in arguments])
    result = checked_result(result, tuple(arguments[0].shape), like, "it must work element by element")
    if (position := first_not_finite(result)) is not None:
        values = [download(argument)[position].item() for argument in arguments]
        if not np.all(np.isfinite(values)):
            advice = f"The inputs' entries overflow {arguments[0].dtype}; rescale them."
        raise ValueError(
            f"func returned {describe(result, position)} for the input values {values}. "
            + (advice or "It must be finite on every entry, round-off included; shift or clip its argument.")
        )
    return result


def checked_result(result: Any, shape: tuple[int, ...], like: Array, remedy: str) -> Array:
    """Return a function's `result` as an array of `shape` on the device and in the precision of `like`.

    It stays real or complex. `remedy` ends the error for any other shape.
    """
    if type(result) is type(like) is np.ndarray and result.shape == shape:
        is_plain = result.dtype.isnative and result.flags.aligned  # a column of a FITS table is neither
        if is_plain and result.dtype.char in SAME_PRECISION[like.dtype.char]:
            return result
    if not is_array(result) or tuple(result.shape) != shape:
        got = f"shape {tuple(result.shape)}" if is_array(result) else f"a {type(result).__name__}"
        raise ValueError(f"func returned {got} where an array of shape {shape} was expected; {remedy}")
    try:
        result = backend_of(result).admit(result)
    except TypeError as error:
        raise TypeError(f"what func returned: {error}") from None
    check_together(like, "the input", result, "what func returned")
    xp = namespace(like)
    if not xp.isdtype(result.dtype, ("bool", "numeric")):
        raise TypeError(f"func returned an array of type {result.dtype}; it must return numbers")
    dtype = dtype_like(like, complex=xp.isdtype(result.dtype, "complex floating"))
    with np.errstate(over="ignore"):
        return xp.asarray(xp.astype(result, dtype, copy=xp is np), device=device(like))


def first_not_finite(array: Array) -> tuple[int, ...] | None:
    """Return the position of the first NaN or infinity in `array`, if there is one."""
    xp = namespace(array)
    # A finite sum of squares is the quickest proof. One that overflows proves nothing.
    if (xp is np and cmath.isfinite(np.vdot(array, array))) or bool(xp.all(xp.isfinite(array))):
        return None
    return tuple(np.argwhere(~np.isfinite(download(array)))[0])


def describe(array: Array, position: tuple[int, ...]) -> str:
    """Return "NaN" or "infinity", whichever is at `position`."""
    return "NaN" if np.isnan(download(array)[position]) else "infinity"
