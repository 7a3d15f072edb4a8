"""Compile CUDA source for the host, and launch it with the checks that a GPU would not make."""

import ctypes
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

GUARD, GUARD_BYTES = 0xFF, 256  # reads as NaN or -1


@cache
def signatures(source, options):
    """Per kernel, each parameter's name, its type, and whether it is a pointer."""
    macros = dict(option.removeprefix("-D").split("=") for option in options)
    real = np.dtype(macros["REAL"].replace("float", "single"))
    number = np.result_type(real, np.complex64) if macros["IS_COMPLEX"] == "1" else real
    types = {"Real": real, "Number": number, "int": np.int32, "long long": np.int64, "double": np.float64}
    return {
        kernel: [
            (name, np.dtype(types[kind]), bool(star))
            for kind, star, name in (
                re.fullmatch(r"\s*(?:const )?([\w ]+)(\*?) (\w+)\s*", each).groups()
                for each in parameters.split(",")
            )
        ]
        for kernel, parameters in re.findall(r"__global__ void (\w+)\((.*?)\)", source, re.DOTALL)
    }


@cache
def _library(source, options):
    exports = "".join(f"EXPORT({name})\n" for name in signatures(source, options))
    command = ["g++", "-std=c++17", "-O2", "-Wall", "-Werror", "-shared", "-fPIC", "-U_FORTIFY_SOURCE"]
    with tempfile.TemporaryDirectory() as folder:
        binary = str(Path(folder, "kernels.so"))
        command += [*options, "-include", str(Path(__file__).with_name("shim.h")), "-o", binary, "-xc++", "-"]
        subprocess.run(command, input=source + exports, text=True, check=True)
        return ctypes.CDLL(binary)


def launch(source, options, name, grid, block, arguments, *, reverse):
    """Run a kernel on NumPy arrays and scalars. `reverse` turns the order of threads and blocks around."""
    (blocks,), (threads,) = grid, block
    assert blocks > 0
    assert threads in (32, 64, 128, 256)
    values, guarded = [], []
    parameters = signatures(source, options)[name]
    for argument, (parameter, dtype, is_pointer) in zip(arguments, parameters, strict=True):
        if not isinstance(argument, np.ndarray if is_pointer else np.generic) or argument.dtype != dtype:
            raise TypeError(f"{name} takes {parameter} as {dtype}{'*' * is_pointer}; got {argument!r}")
        if is_pointer:
            assert argument.flags.c_contiguous, f"{name} ignores the strides of {parameter}"
            buffer = np.full(argument.nbytes + 2 * GUARD_BYTES, GUARD, np.uint8)
            inner = buffer[GUARD_BYTES:-GUARD_BYTES].view(dtype).reshape(argument.shape)
            inner[...] = argument
            guarded.append((parameter, argument, buffer, inner))
        values.append(np.array(inner.ctypes.data, np.uintp) if is_pointer else np.array(argument))

    function = getattr(_library(source, options), f"launch_{name}")
    function.restype = ctypes.c_bool
    addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
    assert function(blocks, threads, addresses, reverse), f"the threads of {name} part at a barrier"
    for parameter, argument, buffer, inner in guarded:
        untouched = min(buffer[:GUARD_BYTES].min(), buffer[-GUARD_BYTES:].min()) == GUARD
        assert untouched, f"{name} wrote outside {parameter}"
        argument[...] = inner
