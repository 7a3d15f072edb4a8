"""The `.npz` format, as specified in docs/interop.md, and plain `.npz` files of cores."""

import math
import zlib
from functools import partial
from tokenize import TokenError
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from rsi._base.arrays import download
from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.files import _numbered
from rsi.files._errors import as_damage, check_declared, check_version, damaged

FORMAT = "rsi-tt"
VERSION = 1
CORE_TYPES = ("float32", "float64", "complex64", "complex128")
SCALAR_BYTES = 256  # the most that `format`, `version` or `sites` may take; "rsi-tt" needs 24

# What zipfile raises on bad bytes, besides its own error. RuntimeError stands for a stray flag.
ZIP_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, UnicodeError, zlib.error)


def write(file: IO[bytes], train: TensorTrain) -> None:
    """Write a train in format version 1."""
    cores: dict[str, Any] = {f"core_{site}": download(core) for site, core in enumerate(train.cores)}
    np.savez(file, format=FORMAT, version=np.int64(VERSION), sites=np.int64(len(cores)), **cores)


def read(file: IO[bytes], group: str | None, max_bytes: float | None) -> list[HostArray]:
    """Return the cores in a file of `write`, or in a plain series of numbered arrays."""
    with as_damage(*ZIP_ERRORS), ZipFile(file) as archive:
        names = archive.namelist()
        if min((entry.header_offset for entry in archive.infolist()), default=0) > 0:
            raise ValueError("it holds several files, one after another; save each train to its own")
        if any(name.endswith("/data.pkl") for name in names):
            raise ValueError(
                "it is a pickle of PyTorch, as torchtt.save and torch.save write, which rsi never loads; "
                "if you trust it, read it with torchtt.load or torch.load and pass the train to rsi.as_train"
            )
        if "format.npy" in names and _scalar(archive, "format", "U") == FORMAT:
            if group is not None:
                raise ValueError("it is a file of rsi.save, which has no groups; leave out group")
            return _cores(archive, max_bytes)
        # An entry `format` says that the arrays follow the rules of another program.
        if "format.npy" not in names and (series := _numbered.series_in(_numbered_entries(archive))):
            return _numbered.read(series, group, max_bytes)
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
