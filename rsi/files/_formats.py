"""Tell the format of a file from its content."""

import os
import struct
from typing import IO, Literal, TypeAlias

Format: TypeAlias = Literal["ZIP", "HDF5", "JLD2", "MATLAB 4", "MATLAB 5", "MATLAB 7.3", "pickle", "npy"]

ZIP_SIGNATURE = b"PK"
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAT_HEADER = 128  # bytes


def format_of(file: IO[bytes]) -> Format | None:
    """Return the format of a seekable file, or None if it is none of these."""
    file.seek(0)
    start = file.read(MAT_HEADER)
    if start.startswith(ZIP_SIGNATURE):
        return "ZIP"
    if start.startswith((b"HDF5-based Julia Data Format", b"Julia data file (HDF5)")):
        return "JLD2"
    if _is_hdf5(file):
        return "MATLAB 7.3" if start.startswith(b"MATLAB 7.3") else "HDF5"
    if start[-4:] in (b"\x00\x01IM", b"\x01\x00MI") and len(start) == MAT_HEADER:
        return "MATLAB 5"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")):
        return "pickle"
    return "MATLAB 4" if _is_matlab_4(start) else None


def _is_hdf5(file: IO[bytes]) -> bool:
    """Return whether HDF5's signature stands at byte 0, 512, 1024, 2048 and so on."""
    size, offset = file.seek(0, os.SEEK_END), 0
    while offset < size:
        file.seek(offset)
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            return True
        offset = max(512, 2 * offset)  # the signature may follow a block of the user's
    return False


def _is_matlab_4(start: bytes) -> bool:
    """Return whether a file that begins with `start` is a MAT-file of level 4.

    That has no signature: five integers describe the first variable, and its name follows.
    """
    for order, machine in ("<", 0), (">", 1000):
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5i", start[:20].ljust(20))
        name, end, _ = start[20:].partition(b"\0")
        fits = 0 <= kind - machine <= 52 and min(rows, columns) >= 0 and imaginary in (0, 1)
        if fits and end and len(name) == length - 1 and name.decode("latin-1").isidentifier():
            return True
    return False
