"""Cores stored as numbered arrays, such as `arr_0`, `arr_1`, …, in an order of axes that is not stated."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise, permutations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rsi._typing import HostArray
from rsi.files._errors import OPERATOR_BY_HAND, check_declared, choices

NUMBERED = re.compile(r"(.*?)([0-9]{1,9})([^0-9/]*)")
ROLES = ("left", "site", "right")

Layout: TypeAlias = tuple[str, ...]  # the role of each axis of one array


class Stored(NamedTuple):
    """An array as its file declares it."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], HostArray]


# The number, name and array of each member. One that is no array, such as a link, is None but still
# counts: passing over the last core could give a shorter train.
Series: TypeAlias = list[tuple[int, str, Stored | None]]


def series_in(arrays: Mapping[str, Stored | None]) -> dict[str, Series]:
    """Return the arrays whose names differ only in their last number, under what is left of the name."""
    found: dict[str, Series] = defaultdict(list)
    for name, array in arrays.items():
        if match := NUMBERED.fullmatch(name):
            stem = match[1].rstrip("_-. [(/") + match[3].lstrip("])")
            found[stem or "/"].append((int(match[2]), name, array))
    return {
        stem: sorted(members, key=lambda member: member[:2])
        for stem, members in found.items()
        if any(array and _may_hold_values(array) for _, _, array in members)
    }


def _may_hold_values(array: Stored) -> bool:
    """Return whether `array` could be part of a train.

    A scalar or a list of sizes cannot. A vector of floats can: it may hold singular values, and leaving
    those out would give another train.
    """
    return array.dtype.kind in ("" if not array.shape else "fcO" if len(array.shape) == 1 else "biufcO")


def trains_in(found: Mapping[str, Series]) -> dict[str, Series]:
    """Return the series that may be trains. An array of four axes belongs to an operator."""
    return {
        stem: members
        for stem, members in found.items()
        if not any(array and len(array.shape) == 4 for _, _, array in members)
    }


def picked(found: Mapping[str, Series], group: str | None) -> list[str]:
    """Return the name of the series that `group` names, or else of all those inside it."""
    wanted = (group or "").strip("/").rstrip("_")
    named = [stem for stem in found if group is not None and stem == (wanted or "/")]
    return named or [stem for stem in found if not wanted or stem.startswith(f"{wanted}/")]


def read(found: Mapping[str, Series], group: str | None, max_bytes: float | None) -> list[HostArray]:
    """Return the cores `(left, site, right)` of the series that `group` names, or of the only one."""
    trains = trains_in(found)
    stems = picked(trains, group)
    if not stems and (operators := picked(found, group)):
        raise ValueError(
            f"the numbered arrays {operators[0]!r} have four axes, so they are no train. For an operator, "
            f"{OPERATOR_BY_HAND}"
        )
    if not stems:
        raise ValueError(f"it has no numbered arrays {group!r}; {choices(trains or found)}")
    if len(stems) > 1:
        raise ValueError(
            f"it holds several series of numbered arrays; if one of them is a whole train, {choices(stems)}"
        )
    numbers, names, arrays = zip(*found[stems[0]], strict=True)
    what = " … ".join(dict.fromkeys([names[0], names[-1]]))
    for expected, (number, name) in enumerate(zip(numbers, names, strict=True), min(numbers[0], 1)):
        if number != expected:
            raise ValueError(
                f"the arrays {what} must count up from 0 or 1, but {name} stands where number {expected} "
                "belongs; write the file again with all cores"
            )
    for name, array in zip(names, arrays, strict=True):
        if array is None:
            raise ValueError(
                f"{name} is a link, which rsi does not follow, or no array; store the core itself there"
            )
        if array.dtype.kind not in "biufc":
            held = (
                "pickled or nested objects, which rsi never loads" if array.dtype.hasobject else array.dtype
            )
            raise ValueError(f"{name} holds {held}; store each core as a plain array of numbers")
    layouts = _settled([array.shape for array in arrays], what)
    dtype = np.result_type(*{array.dtype if array.dtype.kind in "fc" else float for array in arrays})
    size = sum(math.prod(array.shape) for array in arrays) * max(dtype.itemsize, 4)
    check_declared("the train", size, max_bytes)
    return [_core(array.read(), layout) for array, layout in zip(arrays, layouts, strict=True)]


def _settled(shapes: Sequence[tuple[int, ...]], what: str) -> list[Layout]:
    """Return the layouts of the one order of axes, shared by all arrays, in which the bonds join."""
    fitting: dict[object, tuple[Layout, list[Layout]]] = {}
    for order in permutations(ROLES):
        layouts = [order] * len(shapes)
        for end, outer in (0, "left"), (-1, "right"):
            if len(shapes[end]) == 2 and len(shapes) > 1:
                layouts[end] = tuple(role for role in order if role != outer)
        if list(map(len, layouts)) != list(map(len, shapes)):
            continue
        sizes = [dict(zip(*pair, strict=True)) for pair in zip(layouts, shapes, strict=True)]
        if all(a.get("right", 1) == b.get("left", 1) for a, b in pairwise([{}, *sizes, {}])):
            # Orders that differ only in axes of size 1 give the same train.
            meaning = tuple(tuple(role for role, size in each.items() if size != 1) for each in sizes)
            fitting.setdefault(meaning, (order, layouts))
    if len(fitting) == 1:
        return next(iter(fitting.values()))[1]
    remedy = "read them with numpy.load or h5py, and pass them to rsi.as_train as (left, site, right)"
    if fitting:
        orders = " and as ".join(f"({', '.join(order)})" for order, _ in fitting.values())
        raise ValueError(
            f"the bonds of {what} do not settle the order of the axes: they join as {orders}; {remedy}"
        )
    listed = ", ".join(map(str, shapes[:4])) + ", …" * (len(shapes) > 4)
    raise ValueError(
        f"the arrays {what}, of shapes {listed}, join into an open train in no order of their axes. If they "
        f"are cores, {remedy}; for a dense array, use TensorTrain.from_dense"
    )


def _core(array: HostArray, layout: Layout) -> HostArray:
    """Return `array` with the axes `(left, site, right)`, in the machine's byte order."""
    layout = (*layout, *(role for role in ROLES if role not in layout))
    core = np.atleast_3d(array).transpose([layout.index(role) for role in ROLES])
    return np.ascontiguousarray(core, core.dtype.newbyteorder("="))
