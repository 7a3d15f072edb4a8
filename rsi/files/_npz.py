"""The `.npz` format, as specified in docs/interop.md."""

import math
import zlib
from tokenize import TokenError
from typing import IO, Any
from zipfile import ZIP_DEFLATED, ZIP_STORED, BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from rsi._base.arrays import download
from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.files._errors import check_declared, check_version, damaged

FORMAT = "rsi-tt"
VERSION = 1
CORE_TYPES = ("float32", "float64", "complex64", "complex128")
SCALAR_BYTES = 256

# What zipfile raises on bad bytes, besides its own error. RuntimeError stands for a stray flag.
ZIP_ERRORS = (BadZipFile, EOFError, OSError, RuntimeError, UnicodeError, zlib.error)


def write(file: IO[bytes], train: TensorTrain) -> None:
    cores: dict[str, Any] = {f"core_{site}": download(core) for site, core in enumerate(train.cores)}
    np.savez(file, format=FORMAT, version=np.int64(VERSION), sites=np.int64(len(cores)), **cores)


def read(file: IO[bytes], max_bytes: float) -> TensorTrain:
    try:
        with ZipFile(file) as archive:
            return _train(archive, max_bytes)
    except ZIP_ERRORS as error:
        raise damaged(str(error) or "it ends early") from error


def _train(archive: ZipFile, max_bytes: float) -> TensorTrain:
    if "format.npy" not in archive.namelist() or _scalar(archive, "format", "U") != FORMAT:
        raise ValueError(
            f"it was not written by rsi.save, since it has no entry format={FORMAT!r}; "
            "read its cores with numpy.load and pass them to rsi.as_train"
        )
    check_version("it", _count(archive, "version"), VERSION)
    sites = _count(archive, "sites")
    headers = [_header(archive, f"core_{site}") for site in range(sites)]
    types = {dtype.name for _, dtype in headers}
    if len(types) > 1 or not types.issubset(CORE_TYPES):
        raise ValueError(f"its cores must share one type of {', '.join(CORE_TYPES)}; got {sorted(types)}")
    size = sum(math.prod(shape) * dtype.itemsize for shape, dtype in headers)
    check_declared("the train", size, max_bytes)
    return TensorTrain([_array(archive, f"core_{site}") for site in range(sites)])


def _header(archive: ZipFile, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that an entry declares."""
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
    if dtype.hasobject:
        raise ValueError(f"{name} holds pickled objects, which rsi never loads; store plain arrays")
    if min(shape, default=1) < 1:
        raise damaged(f"{name} declares the shape {shape}")
    return shape, dtype


def _array(archive: ZipFile, name: str) -> HostArray:
    """An entry whose declared size is known to be acceptable."""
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
    """The value of an entry, or None unless it is one short value of these kinds."""
    shape, dtype = _header(archive, name)
    fits = shape == () and dtype.kind in kinds and dtype.itemsize <= SCALAR_BYTES
    return _array(archive, name).item() if fits else None


def _count(archive: ZipFile, name: str) -> int:
    value = _scalar(archive, name, "iu")
    if value is None or value < 1:
        raise damaged(f"{name} is not a positive integer")
    return value
