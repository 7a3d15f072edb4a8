"""Find an MPS in ITensor's HDF5 format, and join its tensors into a train."""

import math
from typing import Any

import numpy as np

from rsi._train import TensorTrain
from rsi.files._errors import check_declared, damaged
from rsi.files._hdf5 import h5py, has, integer, subgroup, type_of
from rsi.files._itensor_tensor import check_known, stored_tensor
from rsi.interop._labels import chained

LISTED = 20


def read(path: str, group: str | None, max_bytes: float) -> TensorTrain:
    try:
        with h5py.File(path, "r") as file:
            return _train(_only_state(file) if group is None else _named_state(file, group), max_bytes)
    except BlockingIOError:  # locked by its writer, and not damaged
        raise
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError) as error:  # h5py on bad bytes
        raise damaged(str(error)) from error


def _train(state: Any, max_bytes: float) -> TensorTrain:
    if has(state, "MPS[0]"):
        raise ValueError(
            f"{state.name} is a state of SeeMPS, not of ITensor; "
            "read it with seemps.hdf5.read_mps and pass it to rsi.as_train"
        )
    check_known(state)
    sites = range(1, integer(state, "length", 1) + 1)
    tensors = [stored_tensor(subgroup(state, f"MPS[{site}]")) for site in sites]
    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    check_declared(
        "the train", sum(math.prod(tensor.shape) for tensor in tensors) * dtype.itemsize, max_bytes
    )
    arrays = [tensor.read(max_bytes).astype(dtype, copy=False) for tensor in tensors]
    cores = chained(arrays, [tensor.labels for tensor in tensors])
    return TensorTrain(np.ascontiguousarray(core) for core in cores)


def _only_state(file: Any) -> Any:
    groups = _typed_groups(file)
    if len(groups.get("MPS", [])) == 1:
        return file[groups["MPS"][0]]
    if "MPS" in groups:
        raise ValueError(f"it holds several states; {_choices(groups)}")
    if has(file, "tensor_1"):
        raise ValueError(
            "it holds plain datasets tensor_1, …, whose order of axes is unknown, and no ITensor MPS; "
            "read them with h5py and pass them to rsi.as_train as (left, site, right), which for a file "
            "written in Julia takes a transpose"
        )
    raise ValueError(_choices(groups))


def _named_state(file: Any, group: str) -> Any:
    node = file
    for name in filter(None, group.split("/")):
        if not has(node, name):
            raise ValueError(f"it has no group {group!r}; {_choices(_typed_groups(file))}")
        if isinstance(node.get(name, getlink=True), h5py.HardLink) and not isinstance(node[name], h5py.Group):
            raise ValueError(f"{group!r} is not a group; {_choices(_typed_groups(file))}")
        node = subgroup(node, name)
    if type_of(node) != "MPS":
        found = "an operator" if type_of(node) == "MPO" else f"of type {type_of(node) or None}"
        raise ValueError(f"group {group!r} is {found}, not an MPS; {_choices(_typed_groups(file))}")
    return node


def _typed_groups(file: Any) -> dict[str, list[str]]:
    """The names of all groups by their type. The visit follows no links."""
    groups = {type_of(file): ["/"]}

    def note(name: str, node: Any) -> None:
        if isinstance(node, h5py.Group):
            groups.setdefault(type_of(node), []).append(name)

    file.visititems(note)
    return groups


def _choices(groups: dict[str, list[str]]) -> str:
    if names := groups.get("MPS"):
        more = f" and {len(names) - LISTED} more" if len(names) > LISTED else ""
        return f"choose with group= from {', '.join(map(repr, names[:LISTED]))}{more}"
    if "MPO" in groups:
        return "it holds no state, only an operator (MPO), which rsi does not take"
    if any(kind.startswith("Infinite") for kind in groups):
        return "it holds no finite state, and infinite ones are not supported"
    return "it holds no group of type 'MPS', and the only HDF5 format that rsi reads is ITensor's"
