"""Read HDF5 objects without leaving the file or trusting the sizes that it declares."""

import math
import posixpath
from typing import Any

import numpy as np

from rsi._base.extras import import_extra
from rsi._typing import HostArray
from rsi.files._errors import check_declared, damaged

h5py = import_extra("h5py", "hdf5", "Reading an HDF5 file")

TEXT_BYTES = 2**16


def member(parent: Any, name: str, kind: type) -> Any:
    """A direct member of a group, which must be an `h5py.Group` or `h5py.Dataset` as `kind` says."""
    path, link = posixpath.join(parent.name, name), parent.get(name, getlink=True)
    if link is None:
        raise damaged(f"{path} is missing")
    if not isinstance(link, h5py.HardLink):  # a soft link may lead through an external one
        raise ValueError(f"{path} is a link, which rsi does not follow; store the object itself there")
    node = parent[name]
    if not isinstance(node, kind):
        raise damaged(f"{path} is not a {kind.__name__.lower()}")
    return node


def subgroup(parent: Any, name: str) -> Any:
    return member(parent, name, h5py.Group)


def dataset(parent: Any, name: str) -> Any:
    """A dataset whose values are in this file. They are not read yet."""
    node = member(parent, name, h5py.Dataset)
    if node.is_virtual or node.external:
        raise ValueError(
            f"{node.name} keeps its values in other files, which rsi does not open; copy them in"
        )
    if node.shape is None:
        raise damaged(f"{node.name} has no values")
    return node


def has(parent: Any, name: str) -> bool:
    return parent.get(name, getlink=True) is not None


def values(node: Any, max_bytes: float) -> HostArray:
    # A chunk is unpacked whole, even if it is larger than its dataset.
    count = max(math.prod(node.shape), math.prod(node.chunks or ()))
    check_declared(node.name, count * node.dtype.itemsize, max_bytes)
    if node.size and not node.id.get_storage_size():  # it would read as zeros
        raise damaged(f"{node.name} was never written")
    return np.asarray(node[()])


def integers(parent: Any, name: str, max_bytes: float) -> HostArray:
    node = dataset(parent, name)
    if node.dtype.kind not in "iu":
        raise damaged(f"{node.name} does not hold integers")
    return values(node, max_bytes).ravel()


def integer(parent: Any, name: str, least: int = 0) -> int:
    node = dataset(parent, name)
    if node.shape != () or node.dtype.kind not in "iu" or (value := int(values(node, 16))) < least:
        raise damaged(f"{node.name} is not an integer of at least {least}")
    return value


def text(parent: Any, name: str) -> str:
    node = dataset(parent, name)
    if node.shape != () or not h5py.check_string_dtype(node.dtype) or node.dtype.itemsize > TEXT_BYTES:
        raise damaged(f"{node.name} is not a short text")
    return _decoded(node[()])


def type_of(node: Any) -> str:
    """The attribute `type`, or an empty text."""
    return _decoded(node.attrs.get("type"))


def _decoded(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if isinstance(value, str) else ""
