"""Vectors of real numbers that fill a cache line, and that a loop keeps in registers.

LLVM vectorises only the innermost loop, and pays for that anew on each short row. With these, a loop over
the columns works on several rows at once. LLVM splits them to suit the processor.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types

from rsi._steps.compiled.jit import CACHE_LINE
from rsi._steps.compiled.kernel import leaf
from rsi._typing import HostArray

_intrinsic: Any = extending.intrinsic
_register_model: Any = extending.register_model


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * CACHE_LINE // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@_register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: Lanes) -> None:
        super().__init__(models, kind, ir.VectorType(models.lookup(kind.dtype).get_value_type(), kind.count))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, number: Any) -> Any:
    """Return the address of the vector with this `number` in a contiguous array."""
    start = context.make_array(kind)(context, builder, array).data
    vector = context.get_value_type(Lanes(kind.dtype))
    return builder.gep(builder.bitcast(start, vector.as_pointer()), [number])


@_intrinsic
def load(typing: Any, array: Any, number: Any) -> Any:
    """Return the vector with this `number` of a real array that `zeros` or `empty` has aligned."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values))

    return Lanes(array.dtype)(array, types.intp), build


@_intrinsic
def store(typing: Any, array: Any, number: Any, vector: Any) -> Any:
    """Write what `load` reads."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]))

    return types.void(array, types.intp, vector), build


@_intrinsic
def no_lanes(typing: Any, array: Any) -> Any:
    """Return a vector of zeros in the type of a real array."""
    return Lanes(array.dtype)(array), lambda context, _, signature, __: context.get_constant_null(
        signature.return_type
    )


@_intrinsic
def plus(typing: Any, total: Any, vector: Any, factor: Any) -> Any:
    """Return `total + vector * factor`, where the factor is a vector too or a number."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = values[2]
        if not isinstance(factor, Lanes):
            each = builder.insert_element(values[0].type(ir.Undefined), each, ir.IntType(32)(0))
            each = builder.shuffle_vector(each, each, ir.VectorType(ir.IntType(32), total.count)(None))
        return builder.fadd(values[0], builder.fmul(values[1], each, flags=["contract"]), flags=["contract"])

    return total(total, total, total if isinstance(factor, Lanes) else total.dtype), build


@_intrinsic
def parts_of(typing: Any, array: Any) -> Any:
    """Return the real numbers in an entry of `array`, as a constant, so that a branch on it costs nothing."""
    parts = 1 + isinstance(array.dtype, types.Complex)
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, parts)


# A strip has a pair of vectors for each column: the real and imaginary parts of some rows, or twice as many
# real rows.


@leaf
def pair_at(strip: HostArray, column: int) -> Any:
    return load(strip, 2 * column), load(strip, 2 * column + 1)


@leaf
def put_pair(strip: HostArray, column: int, pair: Any) -> None:
    store(strip, 2 * column, pair[0])
    store(strip, 2 * column + 1, pair[1])


@leaf
def plus_pair(total: Any, pair: Any, factor: Any, like: HostArray) -> Any:
    """Return the pair `total + pair · factor`, for numbers in the type of `like`."""
    one, other = plus(total[0], pair[0], factor.real), plus(total[1], pair[1], factor.real)
    if parts_of(like) == 2:
        return plus(one, pair[1], -factor.imag), plus(other, pair[0], factor.imag)
    return one, other
