"""One ITensor in an HDF5 file: first what it declares, then its values."""

import math
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from rsi._typing import HostArray
from rsi.files._errors import check_version, damaged
from rsi.files._hdf5 import Dataset, Group

VERSION = 1
PAIRS = "__complex__"  # the C++ library marks complex data with this, and stores (real, imaginary) rows


class Label(NamedTuple):
    """What ITensor compares to match two indices. An index keeps its id when it is primed or tagged anew."""

    id: int
    prime_level: int
    tags: frozenset[str]


class StoredTensor(NamedTuple):
    """A tensor as its file declares it, with one index, label and size for each axis."""

    indices: list[Group]
    labels: list[Label]
    shape: tuple[int, ...]
    storage: Group
    data: Dataset
    dtype: np.dtype[Any]

    def read(self, max_bytes: float | None) -> HostArray:
        """Return the dense array, with one axis per index."""
        node, size = self.data, math.prod(self.shape)
        dense = self.storage.type.startswith("Dense")
        if node.shape[0] > size or (dense and node.shape[0] < size):
            raise damaged(f"{node.name} has {node.shape[0]} values for the shape {self.shape}")
        data = node.values(max_bytes)
        if node.has_attribute(PAIRS):
            data = data.astype(np.finfo(self.dtype).dtype).view(self.dtype)[:, 0]
        return data.reshape(self.shape, order="F") if dense else self._from_blocks(data, max_bytes)

    def _from_blocks(self, data: HostArray, max_bytes: float | None) -> HostArray:
        """Return the dense array of block-sparse `data`, which holds the blocks one after another."""
        edges = [_block_edges(*pair, max_bytes) for pair in zip(self.indices, self.shape, strict=True)]
        table, width = self.storage.integers("offsets", max_bytes), len(edges) + 1
        mismatch = damaged(f"the blocks of {self.storage.name} do not match its indices and data")
        if table.size % width:
            raise mismatch
        rows = table.reshape(-1, width)  # block coordinates from 1, then an offset from 0
        if len(np.unique(rows[:, :-1], axis=0)) < len(rows):
            raise mismatch
        array, end = np.zeros(self.shape, self.dtype), 0
        for row in rows[np.argsort(rows[:, -1])]:
            *position, start = row.tolist()
            along = list(zip(position, edges, strict=True))
            if start != end or not all(1 <= at < len(edge) for at, edge in along):
                raise mismatch
            block = array[tuple(slice(edge[at - 1], edge[at]) for at, edge in along)]
            end = start + block.size
            if end > data.size:
                raise mismatch
            block[...] = data[start:end].reshape(block.shape, order="F")
        if end != data.size:
            raise mismatch
        return array


def stored_tensor(group: Group) -> StoredTensor:
    """Return what the group of an ITensor declares. None of its values is read yet."""
    inds, storage = group.group("inds"), group.group("store" if "store" in group else "storage")
    indices = [inds.group(f"index_{axis}") for axis in range(1, inds.integer("length", 1) + 1)]
    for node in group, inds, storage, *indices:
        check_known(node)
    shape = tuple(index.integer("dim", 1) for index in indices)
    return StoredTensor(indices, [_label(index) for index in indices], shape, storage, *_data(storage))


def check_known(group: Group) -> None:
    """Refuse a group of a newer version of ITensor's format."""
    version = group.attribute("version", VERSION)
    if not isinstance(version, Integral):
        raise damaged(f"the version of {group.name} is not an integer")
    check_version(group.name, int(version), VERSION)


def _label(index: Group) -> Label:
    tags = index.group("tags").text("tags") if "tags" in index else ""
    return Label(
        index.integer("id"),
        index.integer("plev") if "plev" in index else 0,
        frozenset(tags.split(",")),
    )


def _data(storage: Group) -> tuple[Dataset, np.dtype[Any]]:
    """Return the dataset of a tensor's values, and the floating type that they will have."""
    kind = storage.type
    if not kind.startswith(("Dense{", "BlockSparse{")):
        raise ValueError(
            f"{storage.name} has the storage type {kind!r}, but rsi reads only Dense and BlockSparse; "
            "convert it with dense in ITensor"
        )
    node = storage.dataset("data")
    pairs = node.has_attribute(PAIRS)
    numeric = node.dtype.kind in ("f" if pairs else "iufc")
    if numeric and node.shape and node.shape[1:] == ((2,) if pairs else ()):
        dtype = np.promote_types(node.dtype, np.complex64 if pairs else np.float32)
        dtype = np.dtype(np.float64) if node.dtype.kind in "iu" else dtype
        if np.finfo(dtype).bits <= 64 and (dtype.kind == "c") == ("Complex" in kind):
            return node, dtype
    raise damaged(f"{node.name}, of type {node.dtype} and shape {node.shape}, is not the data of {kind}")


def _block_edges(index: Group, size: int, max_bytes: float | None) -> HostArray:
    """Return where each block of an index starts, and then its `size`."""
    sizes = index.group("space").integers("dims", max_bytes)
    if np.any((sizes < 0) | (sizes > size)) or sizes.sum() != size:
        raise damaged(f"the blocks of {index.name} do not add up to its size {size}")
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
