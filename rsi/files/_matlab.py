"""TT-Toolbox's `tt_tensor` and `tt_matrix` in a MAT-file of level 5, which MATLAB writes for -v6 and -v7.

SciPy parses a variable. Its name, class and size are read here first, so that no other is unpacked.
"""

import math
import os
import struct
import zlib
from collections.abc import Iterator
from itertools import accumulate, islice
from operator import mul
from typing import IO, Any, NamedTuple

import numpy as np

from rsi._typing import HostArray
from rsi.backends import _matlab
from rsi.files._errors import as_damage, check_declared, choices, damaged
from rsi.files._formats import MAT_HEADER
from rsi.files._wanted import OPERATOR, STATE, Wanted

MATRIX, COMPRESSED = 14, 15  # types of elements
STRUCT, OBJECT, OPAQUE = 2, 3, 17  # classes of arrays
TAG = 8  # bytes before each element, which give its type and length
PEEK = 4096  # bytes of a variable that are unpacked to find its name, class and fields
FIELDS = {"tt_tensor": {"r", "n", "core", "ps"}, "tt_matrix": {"tt", "n", "m"}}


class Variable(NamedTuple):
    """Where a variable lies in the file, and what it declares."""

    kind: str  # its MATLAB class
    start: int
    stored: int  # its bytes in the file
    size: int  # its bytes when unpacked, with its tag
    compress: bool


def read(file: IO[bytes], wanted: Wanted, group: str | None, max_bytes: float | None) -> list[HostArray]:
    """Return the cores of the variable `group`, or else of the only one of the `wanted` class."""
    file.seek(0)
    header = file.read(MAT_HEADER)
    with as_damage(struct.error, zlib.error, IndexError):
        variables = dict(_variables(file, "<" if header.endswith(b"IM") else ">"))
        name = _chosen(variables, wanted, group)
        variable = variables[name]
        check_declared(name, max(variable.size, variable.stored), max_bytes)
        file.seek(variable.start)
        content = file.read(variable.stored)
        if variable.compress:
            stream = zlib.decompressobj()
            content = stream.decompress(content, variable.size + 1)
            # MATLAB may leave out the end of the stream, with its checksum. Then only the size can tell.
            if not stream.eof and len(content) != variable.size:
                raise damaged(f"{name} does not end where it should")
    with as_damage(*_matlab.ERRORS):
        value = _matlab.variable(header + content, name)
    if value.size != 1:
        raise ValueError(f"{name} is an array of {value.size} trains; save one as a variable of its own")
    return (_operator_cores if wanted is OPERATOR else _cores)(value.flat[0], name, max_bytes)


def _variables(file: IO[bytes], order: str) -> Iterator[tuple[str, Variable]]:
    """Yield the name and place of each variable. `order` is the file's byte order."""
    position, end = MAT_HEADER, file.seek(0, os.SEEK_END)
    while position < end:
        file.seek(position)
        element, length = struct.unpack(f"{order}2I", tag := file.read(TAG))
        if element not in (MATRIX, COMPRESSED) or position + TAG + length > end:
            raise damaged(f"there is no whole variable at byte {position}")
        peek, compress = file.read(min(length, PEEK)), element == COMPRESSED
        peek = zlib.decompressobj().decompress(peek, PEEK) if compress else tag + peek
        name, kind = _described(list(islice(_parts(peek, order), 5)), order)
        size, skipped = TAG + struct.unpack_from(f"{order}2I", peek)[1], TAG * compress
        yield name, Variable(kind, position + skipped, TAG + length - skipped, size, compress)
        position += TAG + length


def _parts(matrix: bytes, order: str) -> Iterator[bytes]:
    """Yield the elements inside a variable. One of up to four bytes shares eight with its tag."""
    position = TAG
    while position + TAG <= len(matrix):
        first, length = struct.unpack_from(f"{order}2I", matrix, position)
        start, length = (position + 4, first >> 16) if first >> 16 else (position + TAG, length)
        yield matrix[start : start + length]
        position = -(-(start + length) // TAG) * TAG


def _described(parts: list[bytes], order: str) -> tuple[str, str]:
    """Return the name and class of a variable. A struct with the fields of a class counts as one."""
    code = struct.unpack_from(f"{order}I", parts[0])[0] & 0xFF
    texts = [part.decode("latin-1") for part in parts]
    if code == OPAQUE:
        return texts[1], f"classdef {texts[3]}"
    for kind, fields in FIELDS.items():
        if code == STRUCT and set(texts[4].split("\0")) >= fields:
            return texts[2], kind
    return texts[2], texts[3] if code == OBJECT else "plain variable"


def _chosen(variables: dict[str, Variable], wanted: Wanted, group: str | None) -> str:
    """Return the name of the variable to read."""
    kind = wanted.matlab_class
    names = [name for name, variable in variables.items() if variable.kind == kind]
    if group in names or (group is None and len(names) == 1):
        return group or names[0]
    advice = choices(names) if names else f"save each {kind} of TT-Toolbox as a variable of its own"
    other = STATE if wanted is OPERATOR else OPERATOR
    if any(variable.kind == other.matlab_class for variable in variables.values()):
        advice += f", or read a {other.matlab_class} with {other.function}"
    if group is None:
        raise ValueError(f"it holds {'several trains' if names else f'no {kind}'}; {advice}")
    if group not in variables:
        raise ValueError(f"it has no variable {group!r}; {advice}")
    raise ValueError(f"{group!r} is a {variables[group].kind}, not a {kind}; {advice}")


def _fields(record: Any, kind: str) -> dict[str, HostArray]:
    """Return those fields of the class `kind` that `record` has, as flat arrays."""
    return {field: np.ravel(record[field]) for field in FIELDS[kind].intersection(record.dtype.names or ())}


def _counts(field: HostArray) -> list[int]:
    """Return the entries as Python integers, or none at all unless each is whole and positive.

    MATLAB stores whole numbers in the narrowest type, in which their products would overflow.
    """
    values = field.tolist() if field.dtype.kind in "iuf" else []
    return list(map(int, values)) if all(value >= 1 and value % 1 == 0 for value in values) else []


def _operator_cores(record: Any, name: str, max_bytes: float | None) -> list[HostArray]:
    """Return the cores `(left, out, in, right)` of a `tt_matrix`.

    Its field `tt` is a `tt_tensor`. Each site of that fuses `n` rows and `m` columns, with the row fastest.
    """
    fields = _fields(record, "tt_matrix")
    mismatch = ValueError(f"the fields tt, n and m of {name} do not describe an operator; it may be damaged")
    if len(fields) < len(FIELDS["tt_matrix"]) or fields["tt"].size != 1 or not fields["tt"].dtype.names:
        raise mismatch
    cores, rows, columns = (
        _cores(fields["tt"][0], name, max_bytes),
        _counts(fields["n"]),
        _counts(fields["m"]),
    )
    if len(rows) != len(columns) or list(map(mul, rows, columns)) != [core.shape[1] for core in cores]:
        raise mismatch
    return [
        np.ascontiguousarray(core.reshape(len(core), m, n, -1).swapaxes(1, 2))
        for core, n, m in zip(cores, rows, columns, strict=True)
    ]


def _cores(record: Any, name: str, max_bytes: float | None) -> list[HostArray]:
    """Return the cores `(left, site, right)` of a `tt_tensor`.

    Its field `core` holds them all in column-major order, and `ps` where each starts, counted from 1.
    """
    fields = _fields(record, "tt_tensor")
    mismatch = ValueError(
        f"the fields r, n, ps and core of {name} do not describe a train; it may be empty, or damaged"
    )
    if len(fields) < len(FIELDS["tt_tensor"]) or fields["core"].dtype.kind not in "iufc":
        raise mismatch
    ranks, sizes, starts = (_counts(fields[field]) for field in ("r", "n", "ps"))
    if len(ranks) != len(sizes) + 1:
        raise mismatch
    shapes = list(zip(ranks, sizes, ranks[1:], strict=False))
    edges, values = list(accumulate(map(math.prod, shapes), initial=0)), fields["core"]
    if starts != [edge + 1 for edge in edges] or edges[-1] > values.size or not shapes:
        raise mismatch
    if ranks[0] != 1 or ranks[-1] != 1:
        raise ValueError(f"{name} is a block of trains, with outer ranks above 1; save one of them")
    dtype = values.dtype.newbyteorder("=") if values.dtype.kind in "fc" else np.dtype(np.float64)
    check_declared("the train", edges[-1] * dtype.itemsize, max_bytes)
    return [
        np.ascontiguousarray(values[start:end].reshape(shape, order="F"), dtype)
        for start, end, shape in zip(edges, edges[1:], shapes, strict=False)
    ]
