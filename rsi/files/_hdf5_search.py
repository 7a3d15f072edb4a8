"""Find the state or operator in an HDF5 file, or say what the file holds instead."""

from collections import defaultdict
from functools import partial
from typing import IO

from rsi._typing import HostArray
from rsi.files import _itensor, _numbered
from rsi.files._errors import NO_OUT_AXIS, OPERATOR_BY_HAND, as_damage, choices
from rsi.files._hdf5 import Dataset, Group, h5py
from rsi.files._numbered import Stored
from rsi.files._wanted import OPERATOR, STATE, Wanted

TENPY = "TeNPy"
CLOSED = ("MPS", "MPO", "ITensor", TENPY)  # no train lies inside, and most objects of a file do


def read(
    source: str | IO[bytes], wanted: Wanted, group: str | None, max_bytes: float | None
) -> list[HostArray]:
    """Return the cores of the state or operator in `group`, or else of the only one in the file."""
    with as_damage(OSError, KeyError, RuntimeError, TypeError, UnicodeError), h5py.File(source, "r") as file:
        root = Group(file["/"].id, "/")
        named = None if group is None else _named(root, group)
        if isinstance(named, Group) and named.type == wanted.itensor_type:
            return _itensor.read(named, max_bytes)
        contents = Contents(root, max_bytes)
        chains = list(contents.groups[wanted.itensor_type].values())
        if group is None and len(chains) == 1:
            return _itensor.read(chains[0], max_bytes)
        if wanted is STATE and (group is not None or not chains) and _numbered.picked(contents.series, group):
            return _numbered.read(contents.series, group, max_bytes)
        if group is not None and _numbered.picked(contents.series, group):
            raise ValueError(f"{group!r} holds numbered arrays, {NO_OUT_AXIS}")
        advice = contents.advice(wanted)
        if group is not None:
            raise ValueError(f"{_mismatch(named, group, wanted)}; {advice}")
        raise ValueError(f"it holds several {wanted.noun}s; {advice}" if chains else advice)


class Contents:
    """The groups of a file by their type, and its numbered datasets. No link is followed."""

    def __init__(self, root: Group, max_bytes: float | None) -> None:
        self.groups: dict[str, dict[str, Group]] = defaultdict(dict)
        self.links: list[str] = []
        arrays: dict[str, Stored | None] = {}
        waiting, seen = [root], set()
        while waiting:
            group = waiting.pop()
            if group.handle in seen:  # hard links may form a cycle
                continue
            seen.add(group.handle)
            kind = TENPY if str(group.attribute("module")).startswith("tenpy.") else group.type
            self.groups[kind][group.name[1:] or "/"] = group
            for path, node in [] if kind in CLOSED else list(group.members())[::-1]:
                if isinstance(node, Dataset):
                    arrays[path[1:]] = Stored(node.shape, node.dtype, partial(node.values, max_bytes))
                    continue
                arrays[path[1:]] = None
                if node:
                    waiting.append(node)
                else:
                    self.links.append(path)
        self.series = {} if self.groups[TENPY] else _numbered.series_in(arrays)  # TeNPy numbers all lists

    def advice(self, wanted: Wanted) -> str:
        """Return the names to choose from, or else what the file holds in place of what is `wanted`."""
        if names := [
            *self.groups[wanted.itensor_type],
            *(_numbered.trains_in(self.series) if wanted is STATE else ()),
        ]:
            return choices(names)
        if self.groups[TENPY]:
            return (
                "it is a file of TeNPy, which may hold pickles; if you trust it, read it with "
                "tenpy.tools.hdf5_io.load and pass the result to rsi.as_train or rsi.apply"
            )
        for other in STATE, OPERATOR:
            if self.groups[other.itensor_type]:
                return f"it holds no {wanted.noun}, only {other.noun}s, which {other.function} reads"
        if any(kind.startswith("Infinite") for kind in self.groups):
            return f"it holds no finite {wanted.noun}, and infinite ones are not supported"
        if wanted is OPERATOR:
            return f"it holds no group of type 'MPO', as ITensor writes; {OPERATOR_BY_HAND}"
        if self.links:
            return (
                f"it holds no train, unless behind a link such as {self.links[-1]}, which rsi does not "
                "follow; store the objects themselves in the file"
            )
        return (
            "it holds no group of type 'MPS', as ITensor writes, and no numbered datasets; for a dense "
            "array, read it with h5py and use TensorTrain.from_dense or rsi.qtt.from_array"
        )


def _named(root: Group, path: str) -> Group | Dataset | None:
    """Return the node at `path`, if there is one."""
    node: Group | Dataset | None = root
    for name in path.split("/"):
        if name not in ("", "."):
            node = node.member(name) if isinstance(node, Group) and name in node else None
    return node


def _mismatch(node: Group | Dataset | None, group: str, wanted: Wanted) -> str:
    """Return why `node`, which `group` names, is not what is `wanted`."""
    if node is None:
        return f"it has no group {group!r}"
    if isinstance(node, Dataset):
        return f"{group!r} is not a group"
    found = {"MPO": "an operator", "MPS": "a state"}.get(node.type, f"of type {node.type or None}")
    return f"group {group!r} is {found}, not an {wanted.itensor_type} of ITensor"
