"""What the kernels are built from: calls to BLAS and LAPACK, allocation, and loops over one vector."""

import ctypes
import math
from functools import cache, reduce
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address
from scipy.linalg import cython_blas

from rsi._steps.compiled.kernel import leaf
from rsi._steps.compiled.lowering import array_of, field, view_of
from rsi._typing import HostArray

# Fortran's one-letter options.
ALL, ADJOINT, LOWER, PLAIN, RIGHT, THIN, TRANSPOSE, UPPER, VECTORS, LEFT = map(ord, "ACLNRSTUVL")
CACHE_LINE = 64  # bytes
NO_EXPONENT = -(2**40)  # that of a zero array
_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}
_intrinsic: Any = numba.extending.intrinsic
_ROUTINES = ["gemm", "gemv", "trmm", "trsm", "syrk/herk", "potrf", "pstrf", "syevd/heevd", "gesdd", "geqrt"]
_ROUTINES += ["geqrf", "orgqr/ungqr", "ormqr/unmqr"]


@cache
def _symbol(routine: str, dtype: Any) -> tuple[str, bool]:
    """Return the name that cached code links to, and whether the routine has LAPACK's `info`."""
    name = _PREFIXES[dtype] + routine.split("/")[-isinstance(dtype, types.Complex)]
    library = "blas" if name in cython_blas.__pyx_capi__ else "lapack"
    binding.add_symbol(f"rsi_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return f"rsi_{name}", library == "lapack"


def _check_integers() -> None:
    """Refuse a SciPy whose LAPACK takes 64-bit integers, since the kernels pass 32-bit ones."""
    # `ilaver` writes three integers. A wide one overwrites both halves of its slot.
    slots = np.full((3, 2), -1, np.int32)
    address = get_cython_function_address("scipy.linalg.cython_lapack", "ilaver")
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(address)(*(slot.ctypes.data for slot in slots))
    if (slots != -1).all():
        raise ImportError("this SciPy's LAPACK takes 64-bit integers")


_check_integers()
for _routine in _ROUTINES:
    for _dtype in _PREFIXES:
        _symbol(_routine, _dtype)


@_intrinsic(prefer_literal=True)
def fortran(typing: Any, routine: Any, arguments: Any) -> Any:
    """Call SciPy's routine for the type of the first array, and return LAPACK's `info`.

    A matrix stands for its address and leading dimension. Its rows must be contiguous, so Fortran
    sees its transpose. Arguments in an inner tuple are passed to the complex routines only.
    """
    dtype = next(kind.dtype for kind in arguments if isinstance(kind, types.Array))
    name, has_info = _symbol(routine.literal_value, dtype)
    if any(isinstance(kind, types.Array) and kind.ndim > 1 and kind.dtype != dtype for kind in arguments):
        raise TypeError(f"{name} takes matrices of one type; got {arguments}")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def scalar(value: Any, kind: Any) -> Any:
            wanted = types.int32 if isinstance(kind, types.Integer) else dtype
            return cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))

        def addresses(value: Any, kind: Any) -> list[Any]:
            if isinstance(kind, types.BaseTuple):
                items = zip(cgutils.unpack_tuple(builder, value), kind.types, strict=True)  # type: ignore[attr-defined]
                wanted = kind is arguments or isinstance(dtype, types.Complex)
                return [address for item in items if wanted for address in addresses(*item)]
            if not isinstance(kind, types.Array):
                return [scalar(value, kind)]
            data = field(context, builder, kind, value, "data")
            if kind.ndim == 1:
                return [data]
            shape, strides, itemsize = (
                field(context, builder, kind, value, name) for name in ("shape", "strides", "itemsize")
            )
            step = builder.sdiv(builder.extract_value(strides, 0), itemsize)
            width = builder.extract_value(shape, 1)  # a single row may have any stride
            leading = builder.select(builder.icmp_signed(">", step, width), step, width)
            return [data, scalar(leading, types.intp)]

        info = cgutils.alloca_once_value(builder, ir.IntType(32)(0))
        pointers = addresses(values[1], arguments) + [info] * has_info
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t) for pointer in pointers])
        return builder.load(info)

    return types.int32(routine, arguments), build


def _allocator(clears: bool) -> Any:
    """Return a stand-in for `np.zeros` or `np.empty`, which Numba compiles anew for each shape and type."""

    def allocate(typing: Any, shape: Any, dtype: Any) -> Any:
        kind = types.Array(dtype.dtype, len(shape) if isinstance(shape, types.BaseTuple) else 1, "C")

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            is_tuple = isinstance(shape, types.BaseTuple)
            given = (
                zip(cgutils.unpack_tuple(builder, values[0]), shape, strict=True)
                if is_tuple
                else [(values[0], shape)]
            )
            sizes = [context.cast(builder, size, own, types.intp) for size, own in given]
            length = reduce(builder.mul, sizes, cgutils.intp_t(dtype.dtype.bitwidth // 8))
            memory = context.nrt.meminfo_alloc_aligned(builder, length, CACHE_LINE)
            data = context.nrt.meminfo_data(builder, memory)
            if clears:
                cgutils.memset(builder, data, length, 0)
            return array_of(context, builder, kind, data, sizes, meminfo=memory)

        return kind(shape, dtype), build

    return _intrinsic(allocate)


empty, zeros = _allocator(clears=False), _allocator(clears=True)


@_intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """Return the maximum, in a form that LLVM vectorises as a reduction. Numba's own `max` is not."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        greater = builder.fcmp_ordered(">", *values, flags=("fast",))
        return builder.select(greater, *values, flags=("fast",))

    return first(first, first), build


@_intrinsic
def reals(typing: Any, array: Any) -> Any:
    """Return a contiguous array as a flat one of real numbers, as `array.view(real).ravel()` would."""
    real = getattr(array.dtype, "underlying_float", array.dtype)
    flat = types.Array(real, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, count, meminfo = (
            field(context, builder, array, values[0], name) for name in ("data", "nitems", "meminfo")
        )
        count = builder.mul(count, count.type(array.dtype.bitwidth // real.bitwidth))
        return view_of(context, builder, flat, data, [count], meminfo)

    return flat(array), build


@_intrinsic
def address_of(typing: Any, array: Any) -> Any:
    """Return the address of an array's first entry."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(field(context, builder, array, values[0], "data"), ir.IntType(64))

    return types.int64(array), build


@_intrinsic
def vector_at(typing: Any, address: Any, length: Any, like: Any) -> Any:
    """Return a view of the `length` entries at `address`, in the type of `like`. It does not own them."""
    kind = types.Array(like.dtype, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return array_of(context, builder, kind, builder.inttoptr(values[0], cgutils.voidptr_t), [values[1]])

    return kind(types.int64, types.intp, like), build


@_intrinsic
def squared(typing: Any, value: Any) -> Any:
    """Return |value|², in double precision."""
    is_complex = isinstance(value, types.Complex)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.extract_value(values[0], part) for part in (0, 1)] if is_complex else values
        return reduce(builder.fadd, [builder.fmul(part, part) for part in parts])

    return types.float64(types.complex128 if is_complex else types.float64), build


@leaf
def epsilon(array: HostArray) -> float:
    return 2.0**-23 if reals(array).itemsize == 4 else 2.0**-52


@leaf
def copy(source: HostArray, target: HostArray) -> None:
    """Write the vector `source` into the start of `target`."""
    for i in range(len(source)):
        target[i] = source[i]


@leaf
def mass(vector: HostArray) -> float:
    """Return the sum of the squares of real numbers."""
    total = 0.0
    for i in range(len(vector)):
        total += squared(vector[i])
    return total


@leaf
def peak(vector: HostArray) -> float:
    """Return the largest magnitude of real numbers, or 0 if there are none."""
    largest = vector.dtype.type(0)
    for i in range(len(vector)):
        largest = larger(largest, abs(vector[i]))
    return float(np.float64(largest))


@leaf
def exponent_of(size: float) -> int:
    """Return the least e with `size < 2**e`, or `NO_EXPONENT` for 0."""
    return math.frexp(size)[1] if size > 0 else NO_EXPONENT


@leaf
def scale(vector: HostArray, exponent: int) -> None:
    """Multiply by `2**exponent`, in steps that are themselves representable."""
    limit = 126 if vector.itemsize == 4 else 1022
    exponent = max(-3 * limit, min(exponent, 3 * limit))
    while exponent:
        step = max(-limit, min(exponent, limit))
        factor = vector.dtype.type(math.ldexp(1.0, step))
        for i in range(len(vector)):
            vector[i] *= factor
        exponent -= step


@leaf
def rescale(vector: HostArray) -> int:
    """Bring the peak near 1 unless it is near enough, and return the exponent taken out."""
    shift = exponent_of(peak(vector))
    if abs(shift) <= vector.itemsize:
        return 0
    scale(vector, -shift)
    return shift
