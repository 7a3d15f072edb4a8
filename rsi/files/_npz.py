"""The `.npz` format, as specified in docs/interop.md, and plain `.npz` files of cores."""

import math
import zlib
from collections import Counter
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from tokenize import TokenError
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from rsi._base.arrays import download
from rsi._train import SiteBits
from rsi._typing import Cores, HostArray
from rsi.files import _numbered
from rsi.files._errors import NO_OUT_AXIS, as_damage, check_declared, check_version, damaged
from rsi.files._wanted import OPERATOR, STATE, Wanted

VERSION = 1
KINDS = {kind.npz_format: kind for kind in (STATE, OPERATOR)}
LAYOUT = "rsi_layout"  # users may have added entries of their own, so a plain name could be taken
CORE_TYPES = ("float32", "float64", "complex64", "complex128")
SCALAR_BYTES = 256  # the most that `format`, `version` or `sites` may take; the longest needs 60

# What zipfile raises on bad bytes, besides its own error. RuntimeError stands for a stray flag.
ZIP_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, UnicodeError, zlib.error)


def write(file: IO[bytes], kind: Wanted, cores: Cores, layout: SiteBits | None) -> None:
    """Write the cores of a train or an operator in format version 1."""
    entries: dict[str, Any] = {f"core_{site}": download(core) for site, core in enumerate(cores)}
    if layout is not None:  # earlier releases pass over it
        entries[LAYOUT] = np.array(
            [(site, *bit) for site, bits in enumerate(layout) for bit in bits], np.int64
        )
    np.savez(file, format=kind.npz_format, version=np.int64(VERSION), sites=np.int64(len(cores)), **entries)


def read(
    file: IO[bytes], wanted: Wanted, group: str | None, max_bytes: float | None
) -> tuple[list[HostArray], SiteBits | None]:
    """Return the cores and their layout in a file of `write`, or in a plain series of numbered arrays."""
    with as_damage(*ZIP_ERRORS), ZipFile(file) as archive:
        names = archive.namelist()
        if min((entry.header_offset for entry in archive.infolist()), default=0) > 0:
            raise ValueError("it holds several files, one after another; save each train to its own")
        if any(name.endswith("/data.pkl") for name in names):
            raise ValueError(
                "it is a pickle of PyTorch, as torchtt.save and torch.save write, which rsi never loads; "
                "if you trust it, read it with torchtt.load or torch.load and pass the train to rsi.as_train"
            )
        if "format.npy" in names and (held := KINDS.get(_scalar(archive, "format", "U"))):
            if held is not wanted:
                raise ValueError(f"it holds no {wanted.noun}, but the {held.noun} that {held.function} reads")
            if group is not None:
                raise ValueError("it is a file of rsi.save, which has no groups; leave out group")
            cores = _cores(archive, max_bytes)
            return cores, _layout(archive, cores)
        if wanted is OPERATOR:
            raise ValueError(f"it was not written by rsi.save, and holds plain arrays, {NO_OUT_AXIS}")
        # An entry `format` says that the arrays follow the rules of another program.
        if "format.npy" not in names and (series := _numbered.series_in(_numbered_entries(archive))):
            return _numbered.read(series, group, max_bytes), None
        raise ValueError(
            "it was not written by rsi.save, nor is it a plain series of numbered arrays; read its cores "
            "with numpy.load and pass them to rsi.as_train"
        )


def _numbered_entries(archive: ZipFile) -> dict[str, _numbered.Stored]:
    """Return the entries that have a number in their name. Their values are not read yet."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    return {
        name: _numbered.Stored(*_header(archive, name), partial(_array, archive, name))
        for name in filter(_numbered.NUMBERED.fullmatch, names)
    }


def _cores(archive: ZipFile, max_bytes: float | None) -> list[HostArray]:
    """Return the cores in a file of `write`."""
    check_version("it", _count(archive, "version"), VERSION)
    sites = _count(archive, "sites")
    headers = [_header(archive, f"core_{site}") for site in range(sites)]
    if any(dtype.hasobject for _, dtype in headers):
        raise ValueError("its cores hold pickled objects, which rsi never loads; store plain arrays")
    types = {dtype.name for _, dtype in headers}
    if len(types) > 1 or not types.issubset(CORE_TYPES):
        raise ValueError(f"its cores must share one type of {', '.join(CORE_TYPES)}; got {sorted(types)}")
    size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in headers)
    check_declared("the train", size, max_bytes)
    return [_array(archive, f"core_{site}") for site in range(sites)]


def _layout(archive: ZipFile, cores: Sequence[HostArray]) -> SiteBits | None:
    """Return the layout that a file states for these cores, if it states one."""
    if f"{LAYOUT}.npy" not in archive.namelist() or any(core.ndim not in (3, 4) for core in cores):
        return None  # cores of any other shape are refused later
    sizes = [core.shape[1] for core in cores]
    if any(size < 2 or size.bit_count() > 1 for size in sizes):
        raise damaged(f"it has {LAYOUT}, but a site whose size is not 2, 4, 8, …")
    if sizes != [core.shape[-2] for core in cores]:
        raise damaged(f"it has {LAYOUT}, but an operator whose `out` and `in` differ in size")
    sites = [site for site, size in enumerate(sizes) for _ in range(size.bit_length() - 1)]
    shape, dtype = _header(archive, LAYOUT)
    if shape != (len(sites), 3) or dtype.kind not in "iu":
        raise damaged(
            f"{LAYOUT} is {dtype} of shape {shape}, not three integers for each of {len(sites)} bits"
        )
    rows = _array(archive, LAYOUT).tolist()
    if [site for site, _, _ in rows] != sites:
        raise damaged(f"{LAYOUT} does not give each site, in order, as many bits as its size needs")
    counts = Counter(axis for _, axis, _ in rows)
    whole = [[axis, level] for axis in range(len(counts)) for level in range(counts[axis])]
    if sorted(bit for _, *bit in rows) != whole:
        raise damaged(f"{LAYOUT} does not count the axes, and the levels of each, from 0 and once each")
    return tuple(tuple((axis, level) for _, axis, level in bits) for _, bits in groupby(rows, itemgetter(0)))


def _header(archive: ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and type that an entry declares."""
    try:
        entry = archive.getinfo(f"{name}.npy")
    except KeyError:
        raise damaged(f"{name} is missing") from None
    # Other compressions and later .npy headers are unpacked whole, whatever their size.
    if entry.compress_type not in (ZIP_STORED, ZIP_DEFLATED):
        raise damaged(f"{name} has a compression that NumPy does not write")
    with archive.open(entry) as stream:
        if stream.read(npy.MAGIC_LEN) != npy.magic(1, 0):
            raise damaged(f"{name} is not an .npy array of version 1.0")
        try:
            shape, _, dtype = npy.read_array_header_1_0(stream)
        except (ValueError, TypeError, SyntaxError, TokenError) as error:
            raise damaged(f"{name} has an unreadable header") from error
    if min(shape, default=0) < 0:
        raise damaged(f"{name} declares the shape {shape}")
    return shape, dtype


def _array(archive: ZipFile, name: str) -> HostArray:
    """Return the values of an entry. The caller has checked its declared size."""
    shape, dtype = _header(archive, name)
    with archive.open(f"{name}.npy") as stream:
        try:
            array = npy.read_array(stream, allow_pickle=False)
        except ValueError as error:
            raise damaged(f"{name} holds less than its shape {shape}") from error
        if stream.read(1):  # the checksum is compared only at the end of an entry
            raise damaged(f"{name} holds more than its shape {shape}")
    return array.astype(dtype.newbyteorder("="), copy=False)


def _scalar(archive: ZipFile, name: str, kinds: str) -> Any:
    """Return the value of an entry, or None unless it is one short value of these kinds."""
    shape, dtype = _header(archive, name)
    fits = shape == () and dtype.kind in kinds and dtype.itemsize <= SCALAR_BYTES
    return _array(archive, name).item() if fits else None


def _count(archive: ZipFile, name: str) -> int:
    """Return an entry that must be a positive integer."""
    value = _scalar(archive, name, "iu")
    if value is None or value < 1:
        raise damaged(f"{name} is not a positive integer")
    return value
