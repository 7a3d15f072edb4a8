"""Read HDF5 objects without leaving the file or trusting the sizes that it declares.

An ITensor is some thirty tiny objects, so they are opened through h5py's low-level interface:
its `Group` and `Dataset` cost several times as much as HDF5 itself.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from rsi._base.extras import import_extra
from rsi._base.lazy import cached_property
from rsi._typing import HostArray
from rsi.backends._forks import import_late
from rsi.files._errors import check_declared, damaged

h5py = import_extra("h5py", "hdf5", "Reading an HDF5 file")
h5a, h5d, h5g, h5l, h5o, h5s, h5z = (
    getattr(h5py, name) for name in ("h5a", "h5d", "h5g", "h5l", "h5o", "h5s", "h5z")
)

TEXT_BYTES = 2**16  # the longest text that is read; a list of tags takes under a hundred bytes
# For any other type, h5py builds its counterpart anew at each read.
READY_TYPES = {np.dtype(np.int64): h5py.h5t.NATIVE_INT64, np.dtype(np.uint64): h5py.h5t.NATIVE_UINT64}


class Node:
    """A group or a dataset: its low-level `handle`, and its path as `name`."""

    def __init__(self, handle: Any, name: str) -> None:
        self.handle, self.name = handle, name

    def has_attribute(self, name: str) -> bool:
        return h5a.exists(self.handle, name.encode())

    def attribute(self, name: str, default: Any = None) -> Any:
        """Return the value of an attribute, with bytes as text, or None if it is not a single value."""
        if not self.has_attribute(name):
            return default
        attribute = h5a.open(self.handle, name.encode())
        if attribute.shape != ():
            return None
        value = np.zeros((), attribute.dtype)
        attribute.read(value, READY_TYPES.get(value.dtype))
        return _decoded(value[()])

    @cached_property
    def type(self) -> str:
        """Return the attribute `type`, by which ITensor names its objects, or else an empty text."""
        value = self.attribute("type")
        return value if isinstance(value, str) else ""


class Dataset(Node):
    """A dataset, whose shape and type are known before its values are read."""

    def __init__(self, handle: Any, name: str) -> None:
        super().__init__(handle, name)
        self.shape: tuple[int, ...] = handle.shape  # None if it has no values
        self.dtype: np.dtype[Any] = handle.dtype

    def values(self, max_bytes: float | None) -> HostArray:
        """Return the whole array. Refuse one that is too large, in other files or only partly written."""
        storage = self.handle.get_create_plist()
        if (layout := storage.get_layout()) == h5d.VIRTUAL or storage.get_external_count():
            raise ValueError(
                f"{self.name} keeps its values in other files, which rsi does not open; copy them in"
            )
        # A chunk is unpacked whole, even if it is larger than its dataset.
        chunk = math.prod(storage.get_chunk()) if layout == h5d.CHUNKED else 0
        check_declared(self.name, max(math.prod(self.shape), chunk) * self.dtype.itemsize, max_bytes)
        array = np.zeros(self.shape, self.dtype)
        if array.size and not self.handle.get_storage_size():  # it would read as zeros
            raise damaged(f"{self.name} was never written")
        if chunk and (absent := self._absent_chunks(storage.get_chunk())):
            raise damaged(f"{absent} chunks of {self.name} were never written")
        missing = _missing_filters(storage) if chunk else []
        try:
            self.handle.read(h5s.ALL, h5s.ALL, array, READY_TYPES.get(array.dtype))
        except OSError:
            if missing:
                raise ValueError(
                    f"{self.name} is compressed with the HDF5 filter {missing[0]}, which is not installed; "
                    "pip install hdf5plugin, or set HDF5_PLUGIN_PATH to the filter's folder"
                ) from None
            # A filter that lacks memory fails as it does on bad bytes, so see if there is room for it.
            np.empty(4 * chunk * self.dtype.itemsize, np.uint8)
            raise
        return array

    def _absent_chunks(self, chunk: tuple[int, ...]) -> int:
        """Return how many chunks of this shape the file lacks. HDF5 would fill them in without a word."""
        needed = math.prod(-(-size // step) for size, step in zip(self.shape, chunk, strict=True))
        return max(needed - self.handle.get_num_chunks(), 0)


class Group(Node):
    """A group. Its methods return a member of the kind that they name, or say that the file is damaged."""

    def __contains__(self, name: str) -> bool:
        return self.handle.links.exists(_encoded(name))

    def members(self) -> Iterator[tuple[str, "Group | Dataset | None"]]:
        """Yield the path of each member with its group or dataset, or None for a link or anything else."""
        for name in self.handle:
            is_stored_here = self.handle.links.get_info(name).type == h5l.TYPE_HARD
            path = self._path(name.decode(errors="surrogateescape"))
            yield path, self._opened(name) if is_stored_here else None

    def member(self, name: str) -> "Group | Dataset | None":
        """Return the group or dataset `name`, or None for any other object. A link is refused."""
        if name not in self:
            raise damaged(f"{self._path(name)} is missing")
        # A soft link may lead through an external one.
        if self.handle.links.get_info(_encoded(name)).type != h5l.TYPE_HARD:
            raise ValueError(
                f"{self._path(name)} is a link, which rsi does not follow; store the object itself there"
            )
        return self._opened(_encoded(name))

    def group(self, name: str) -> "Group":
        if not isinstance(node := self.member(name), Group):
            raise damaged(f"{self._path(name)} is not a group")
        return node

    def dataset(self, name: str) -> Dataset:
        if not isinstance(node := self.member(name), Dataset):
            raise damaged(f"{self._path(name)} is not a dataset with values")
        return node

    def integers(self, name: str, max_bytes: float | None) -> HostArray:
        """Return a dataset of integers as a flat array."""
        node = self.dataset(name)
        if node.dtype.kind not in "iu":
            raise damaged(f"{node.name} does not hold integers")
        return node.values(max_bytes).ravel()

    def integer(self, name: str, least: int = 0) -> int:
        node = self.dataset(name)
        if node.shape != () or node.dtype.kind not in "iu" or (value := int(node.values(16))) < least:
            raise damaged(f"{node.name} is not an integer of at least {least}")
        return value

    def text(self, name: str) -> str:
        node = self.dataset(name)
        if node.shape != () or not h5py.check_string_dtype(node.dtype) or node.dtype.itemsize > TEXT_BYTES:
            raise damaged(f"{node.name} is not a short text")
        return _decoded(node.values(TEXT_BYTES)[()])

    def _opened(self, name: bytes) -> "Group | Dataset | None":
        """Return the group or dataset behind a hard link, or None for an empty dataset or a named type."""
        handle, path = h5o.open(self.handle, name), self._path(name.decode(errors="surrogateescape"))
        if isinstance(handle, h5g.GroupID):
            return Group(handle, path)
        node = Dataset(handle, path) if isinstance(handle, h5d.DatasetID) else None
        return node if node and node.shape is not None else None

    def _path(self, name: str) -> str:
        return f"{self.name.rstrip('/')}/{name}"


def _missing_filters(storage: Any) -> list[str]:
    """Return the names of a dataset's compression filters that are not installed."""
    filters = [storage.get_filter(index) for index in range(storage.get_nfilters())]
    if not all(h5z.filter_avail(code) for code, *_ in filters):
        with suppress(ImportError):
            import_late("hdf5plugin")  # which registers Blosc, Zstandard and others
    return [f"{code} {_decoded(name)}".strip() for code, _, _, name in filters if not h5z.filter_avail(code)]


def _encoded(name: str) -> bytes:
    return name.encode(errors="surrogateescape")


def _decoded(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
