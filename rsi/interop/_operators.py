"""`as_operator`: operator trains (MPOs) as lists of cores with axes `(left, out, in, right)`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from rsi._base.arrays import namespace
from rsi._base.checks import check_together, checked_array, checked_shape
from rsi._base.libraries import class_name, classes_of, may_list_cores, which_is_read
from rsi._base.limits import one_per_site
from rsi._train import TensorTrain
from rsi._typing import Array
from rsi.backends._registry import is_array
from rsi.interop._quimb import operator_from_quimb
from rsi.interop._tenpy import operator_from_tenpy


def as_operator(operator: Any, *, shape: Sequence[int] | None = None) -> list[Array]:
    """Return the cores of an operator train (an MPO), each with axes `(left, out, in, right)`.

    Parameters
    ----------
    operator
        An `rsi.Operator`; a finite, open operator of quimb, TeNPy, torchTT, TensorLy or SeeMPS; or a
        sequence of such cores, whose outer bonds have size 1.
    shape
        The shape of the trains that it acts on. A quimb operator on some sites only needs it, unless
        the others have the size of its first. `rsi.apply` takes it from the train.

    Returns
    -------
    list of arrays
        They stay in their array library, and may share memory with `operator`. Each site counts its
        states as `as_train` does, so the cores fit the trains of the same library.

    Examples
    --------
    >>> [core.shape for core in as_operator([np.ones((1, 2, 2, 3)), np.ones((3, 4, 2, 1))])]
    [(1, 2, 2, 3), (3, 4, 2, 1)]
    """
    return _checked(operator, None if shape is None else checked_shape(shape), None)


def is_operator(value: Any) -> bool:
    """Return whether `value`, which is a train or an operator, is the latter."""
    if isinstance(value, list | tuple):
        return bool(value) and all(is_array(core) and core.ndim == 4 for core in value)
    return any(key in READERS for key in classes_of(value)) and getattr(value, "is_ttm", True)


def checked_operator(operator: Any, train: TensorTrain) -> list[Array]:
    """Return the cores of `as_operator`, and check that they can act on `train`.

    NumPy cores fit any train, since the caller can move them. Others must be in the train's library.
    """
    return _checked(operator, train.shape, train.cores[0])


def _checked(operator: Any, shape: Sequence[int] | None, like: Array | None) -> list[Array]:
    """Return the cores, checked against the `shape` and a core `like` of the train, where those are known."""
    given = one_per_site("the operator", _unchecked_cores(operator, shape))
    cores = [checked_array(core, f"site {site} of the operator") for site, core in enumerate(given)]
    if shape is not None and len(cores) != len(shape):
        raise ValueError(f"the operator has {len(cores)} sites but the train has {len(shape)}")
    if not cores:
        raise ValueError("there are no cores; an operator needs at least one site")
    for site, core in enumerate(cores):
        name = f"site {site} of the operator"
        if like is None:
            check_together(cores[0], "site 0", core, name)
        elif namespace(core) is not np:
            check_together(like, "the train", core, name)
        left = cores[site - 1].shape[3] if site else 1
        size = None if shape is None else shape[site]
        _check_shape(name, tuple(core.shape), (left, None, size, 1 if site == len(cores) - 1 else None))
    return cores


def _check_shape(name: str, shape: tuple[int, ...], wanted: tuple[int | None, ...]) -> None:
    """Refuse a core whose `shape` is not `wanted`, in which None allows any size."""
    if len(shape) == 4 and all(size in (None, found) for size, found in zip(wanted, shape, strict=True)):
        return
    sizes = ", ".join("any" if size is None else str(size) for size in wanted)
    raise ValueError(
        f"{name} has shape {shape}, but its axes (left, out, in, right) must be ({sizes}): bonds must join, "
        "`in` must be the size of the train's site, and periodic operators are not supported"
    )


def _unchecked_cores(operator: Any, shape: Sequence[int] | None) -> Iterable[Any]:
    """Return what `operator` holds for each site."""
    for key in classes_of(operator):
        if key in READERS:
            # Only quimb's operators may leave sites out.
            return READERS[key](operator, shape) if key[0] == "quimb" else READERS[key](operator)
    if is_array(operator) or not may_list_cores(operator):
        hint = ". A function will not do; grid.operators has a grid's maps" if callable(operator) else ""
        raise TypeError(
            "the operator comes first, as an rsi.Operator, a list of cores (left, out, in, right) or an MPO "
            f"of quimb, TeNPy, torchTT, TensorLy or SeeMPS; got {class_name(operator)}"
            + (which_is_read(operator, "operator") or hint)
        )
    return operator


def _from_torchtt(operator: Any) -> Iterable[Array]:
    if not operator.is_ttm:
        raise TypeError("the operator comes first, but this torchtt.TT is a train, with no `in` axes")
    return operator.cores


def _refuse_unjoined(operator: Any) -> NoReturn:
    raise TypeError(f"{class_name(operator)} holds several operators; make them one with its join()")


READERS: dict[tuple[str, str], Callable[..., Iterable[Array]]] = {
    ("quimb", "TensorNetwork1DOperator"): operator_from_quimb,
    ("rsi", "Operator"): lambda operator: operator.cores,
    ("seemps", "MPO"): list,
    ("seemps", "MPOList"): _refuse_unjoined,
    ("seemps", "MPOSum"): _refuse_unjoined,
    ("tenpy", "MPO"): operator_from_tenpy,
    ("tensorly", "TTMatrix"): lambda operator: operator.factors,
    ("torchtt", "TT"): _from_torchtt,
}
