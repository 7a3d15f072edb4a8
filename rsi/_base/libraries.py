"""Recognise other libraries' objects by the names of their classes, so that none of them is imported."""

from collections.abc import Iterable, Mapping, Set
from typing import Any

# The classes that rsi reads, in each library that it knows.
LIBRARIES = {
    "quimb": {"train": "MatrixProductState", "operator": "MatrixProductOperator"},
    "seemps": {"train": "MPS", "operator": "MPO"},
    "tenpy": {"train": "MPS", "operator": "MPO"},
    "tensorly": {"train": "TTTensor", "operator": "TTMatrix"},
    "tntorch": {"train": "Tensor"},
    "torchtt": {"train": "TT", "operator": "TT"},
}


def classes_of(value: Any) -> list[tuple[str, str]]:
    """Return the library and the name of the class of `value`, and then of each of its bases."""
    return [(str(base.__module__).partition(".")[0], base.__name__) for base in type(value).__mro__]


def class_name(value: Any) -> str:
    """Return a name such as `quimb.PEPS`, for an error message."""
    return ".".join(classes_of(value)[0]).removeprefix("builtins.")


def is_foreign(value: Any) -> bool:
    """Return whether `value` belongs to one of the tensor-train libraries that rsi knows."""
    return any(library in LIBRARIES for library, _ in classes_of(value))


def which_is_read(value: Any, kind: str) -> str:
    """Return a clause on the class of a "train" or "operator" in the library of `value`, if rsi knows one."""
    for library, _ in classes_of(value):
        if name := LIBRARIES.get(library, {}).get(kind):
            return f", which is not {library}'s {kind}, a {name}"
    return ""


def may_list_cores(value: Any) -> bool:
    """Return whether iterating over `value` could give cores in the order of the sites.

    Objects of the known libraries may well iterate over arrays, but those are not cores.
    """
    return isinstance(value, Iterable) and not (
        is_foreign(value) or isinstance(value, str | bytes | Mapping | Set)
    )
