"""Take sites out of a train: by an index, or by a sum over them."""

import operator
from collections.abc import Collection, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from rsi._base.arrays import absorb_left, absorb_right, namespace, ones, upload
from rsi._base.checks import check_together, checked_array
from rsi._base.gauge import is_short
from rsi._base.limits import one_per_site
from rsi._base.scaling import ScaledCores, rescaled
from rsi._steps import balanced, in_range
from rsi._train.algebra import in_one_type
from rsi._typing import Array, Cores


def indexed(cores: Cores, key: Any) -> list[Array] | Array:
    """Return the cores of `train[key]`, or the entry if no site is left."""
    xp, chosen, fixed = namespace(cores[0]), [], set()
    for site, (core, part) in enumerate(zip(cores, _one_per_site(key, len(cores)), strict=True)):
        size = core.shape[1]
        if isinstance(part, slice):
            values = np.arange(*part.indices(size))
            if not len(values):
                raise IndexError(f"{part} leaves nothing of site {site}, and a train cannot be empty")
        else:
            if not -size <= part < size:
                raise IndexError(f"index {part} is out of bounds for site {site}, of size {size}")
            values = np.array([part % size])
            fixed.add(site)
        chosen.append(xp.take(core, upload(values, core), axis=1))
    return _without(ScaledCores(chosen), fixed)


def summed(cores: Cores, weights: Sequence[Any] | None, axis: Any) -> list[Array] | Array:
    """Return the cores of the weighted sum over the sites `axis`, or its value if no site is left."""
    sites = range(len(cores)) if axis is None else checked_axes(axis, len(cores))
    vectors = _checked_weights(weights, sites, cores)
    if not sites:
        return list(cores)
    cores, vectors = in_one_type(cores, vectors)
    cores, exponent = in_range(cores, cores[0])
    result = list(cores)
    for site, vector in zip(sites, vectors, strict=True):
        vector, exponent = rescaled(vector, exponent)
        result[site] = vector[None, None, :] @ cores[site]
    return _without(ScaledCores(result, exponent), set(sites))


def checked_axes(axis: Any, count: int) -> list[int]:
    """Return one axis or several, out of `count`, as a list of distinct numbers from 0."""
    axes = one_per_site("axis", axis) if isinstance(axis, Sequence) or np.ndim(axis) else [axis]
    for each in axes:
        if isinstance(each, bool) or not isinstance(each, Integral):
            raise TypeError(f"axis must be an integer or several; got {axis!r}")
        if not -count <= int(each) < count:
            raise np.exceptions.AxisError(int(each), count)
    axes = [int(each) % count for each in axes]
    if len(set(axes)) < len(axes):
        raise ValueError(f"axis names an axis twice: {axis!r}")
    return axes


def _without(train: ScaledCores, sites: Collection[int]) -> list[Array] | Array:
    """Return the cores left when `sites`, all of size 1, join their neighbours, or else the one entry."""
    # Dropping values of a site may leave its terms far from the scale that they had. Over a long run of
    # such sites they drift apart, so only then is the gauge changed.
    xp, merged = namespace(train.cores[0]), [train.cores[site] for site in sorted(sites)]
    is_mild = not merged or (
        is_short(merged) and len(merged) < len(train.cores) and not is_short(train.cores)
    )
    cores, exponent = in_range(train.cores, train.cores[0]) if is_mild else balanced(train.cores)
    exponent += train.exponent
    last = max((site for site in range(len(cores)) if site not in sites), default=-1)
    tail = ones((1, 1), cores[0])
    for core in reversed(cores[last + 1 :]):
        tail, exponent = rescaled(absorb_right(core, tail), exponent)
    if last < 0:
        return rescaled(tail, exponent).value()[0, 0]

    result, carry = [], None
    for site, core in enumerate(cores[: last + 1]):
        if carry is not None:
            block, exponent = rescaled(absorb_left(carry, core), exponent)
            core = xp.reshape(block, (-1, *core.shape[1:]))
        carry = core[:, 0, :] if site in sites else None
        if carry is None:
            result.append(core)
    result[-1] = result[-1] @ tail
    return ScaledCores(result, exponent).merged()


def _one_per_site(key: Any, count: int) -> list[int | slice]:
    """Return an integer or a slice for each of `count` sites, with `...` and missing ones filled in."""
    parts = [_checked_part(part) for part in (key if isinstance(key, tuple) else (key,))]
    if parts.count(...) > 1:
        raise IndexError("an index can hold only one ...")
    if ... not in parts:
        parts.append(...)
    if len(parts) - 1 > count:
        raise IndexError(f"too many indices: the train has {count} sites, but got {len(parts) - 1}")
    gap = parts.index(...)
    return [*parts[:gap], *[slice(None)] * (count + 1 - len(parts)), *parts[gap + 1 :]]


def _checked_part(part: Any) -> Any:
    """Return one item of an index as an integer, a slice or `...`."""
    if part is ... or isinstance(part, slice):
        return part
    if not isinstance(part, bool) and hasattr(part, "__index__") and getattr(part, "ndim", 0) == 0:
        return operator.index(part)
    raise IndexError(
        f"a train takes integers, slices and ... as indices; got {type(part).__name__}. For many entries "
        "use evaluate"
    )


def _checked_weights(weights: Sequence[Any] | None, sites: Sequence[int], cores: Cores) -> list[Array]:
    """Return a vector for each of `sites`, in the library of the cores. By default it is all ones."""
    if weights is None:
        return [ones((cores[site].shape[1],), cores[0]) for site in sites]
    if isinstance(weights, Integral) or (isinstance(weights, tuple) and all(map(np.isscalar, weights))):
        raise TypeError(f"the first argument of sum is its weights; name the sites, as in axis={weights}")
    if len(weights) != len(sites):
        raise ValueError(f"weights needs one vector for each of the {len(sites)} sites; got {len(weights)}")
    vectors = []
    for site, given in zip(sites, weights, strict=True):
        name, size = f"the weights of site {site}", cores[site].shape[1]
        vector = checked_array(given, name)
        if tuple(vector.shape) != (size,):
            raise ValueError(f"{name} must have shape ({size},); got {tuple(vector.shape)}")
        vectors.append(upload(vector, cores[0]) if isinstance(vector, np.ndarray) else vector)
        check_together(cores[0], "the train", vectors[-1], name)
    return vectors
