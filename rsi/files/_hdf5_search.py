"""Find the train in an HDF5 file, or say what the file holds instead."""

from collections import defaultdict
from functools import partial
from typing import IO

from rsi._train import TensorTrain
from rsi.files import _itensor, _numbered
from rsi.files._errors import as_damage, choices
from rsi.files._hdf5 import Dataset, Group, h5py
from rsi.files._numbered import Stored

TENPY = "TeNPy"
CLOSED = ("MPS", "MPO", "ITensor", TENPY)  # no train lies inside, and most objects of a file do


def read(source: str | IO[bytes], group: str | None, max_bytes: float | None) -> TensorTrain:
    with as_damage(OSError, KeyError, RuntimeError, TypeError, UnicodeError), h5py.File(source, "r") as file:
        root = Group(file["/"].id, "/")
        named = None if group is None else _named(root, group)
        if isinstance(named, Group) and named.type == "MPS":
            return _itensor.read(named, max_bytes)
        contents = Contents(root, max_bytes)
        states = list(contents.groups["MPS"].values())
        if group is None and len(states) == 1:
            return _itensor.read(states[0], max_bytes)
        if group is None and states:
            raise ValueError(f"it holds several states; {contents.advice()}")
        if _numbered.picked(contents.series, group):
            return _numbered.read(contents.series, group, max_bytes)
        if group is None:
            raise ValueError(contents.advice())
        raise ValueError(f"{_not_a_state(named, group)}; {contents.advice()}")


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

    def advice(self) -> str:
        if names := [*self.groups["MPS"], *self.series]:
            return choices(names)
        if self.groups[TENPY]:
            return (
                "it is a file of TeNPy, which may hold pickles; if you trust it, read it with "
                "tenpy.tools.hdf5_io.load and pass the state to rsi.as_train"
            )
        if self.groups["MPO"]:
            return "it holds no state, only an operator (MPO), which load does not read"
        if any(kind.startswith("Infinite") for kind in self.groups):
            return "it holds no finite state, and infinite ones are not supported"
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
    node: Group | Dataset | None = root
    for name in path.split("/"):
        if name not in ("", "."):
            node = node.member(name) if isinstance(node, Group) and name in node else None
    return node


def _not_a_state(node: Group | Dataset | None, group: str) -> str:
    if node is None:
        return f"it has no group {group!r}"
    if isinstance(node, Dataset):
        return f"{group!r} is not a group"
    found = "an operator" if node.type == "MPO" else f"of type {node.type or None}"
    return f"group {group!r} is {found}, not an MPS of ITensor"
