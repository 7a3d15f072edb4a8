"""Short LLVM code for what kernels mostly consist of: indexing, loops over ranges, and counting references.

Numba copies each array or range to the stack to read a field of it. LLVM removes all that again, but writing
it and removing it is much of the time to compile. Here the fields are read where they are.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.cpu import CPUContext
from numba.core.lowering import Lower

ZERO = cgutils.intp_t(0)
_intrinsic: Any = extending.intrinsic


def field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    """Return a field of a value of Numba's type `kind`."""
    return context.data_model_manager[kind].get(builder, value, name)


def struct(context: Any, builder: Any, kind: Any, **fields: Any) -> Any:
    """Return a value of Numba's type `kind`. The fields that are not given are zero."""
    model, value = context.data_model_manager[kind], ir.Constant(context.get_value_type(kind), None)
    for name, each in fields.items():
        value = model.set(builder, value, each, name)
    return value


def array_of(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], **owners: Any) -> Any:
    """Return a contiguous array at the pointer `data`. It takes over a reference to its `meminfo`."""
    data = builder.bitcast(data, context.get_data_type(kind.dtype).as_pointer())
    strides, count = [cgutils.intp_t(kind.dtype.bitwidth // 8)], shape[0]
    for size in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
        count = builder.mul(count, size)
    sizes = {"shape": cgutils.pack_array(builder, shape), "strides": cgutils.pack_array(builder, strides)}
    return struct(context, builder, kind, data=data, nitems=count, itemsize=strides[-1], **sizes, **owners)


def view_of(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], meminfo: Any) -> Any:
    """Return what `array_of` does, with a new reference to the memory of another array."""
    if context.enable_nrt:
        context.nrt.incref(builder, types.MemInfoPointer(kind.dtype), meminfo)
    return array_of(context, builder, kind, data, shape, meminfo=meminfo)


def _parts(index: Any) -> list[Any]:
    """Return the types of an index's parts, one for each axis."""
    return list(getattr(index, "types", [index]))


def _is_plain(array: Any, index: Any) -> bool:
    """Return whether an index of a contiguous array consists of integers, and perhaps a last slice."""
    *first, last = _parts(index) or [None]
    return (
        isinstance(array, types.Array)
        and (array.layout, array.aligned) == ("C", True)
        and isinstance(array.dtype, types.Number)
        and all(isinstance(each, types.Integer) for each in first)
        and (isinstance(last, types.Integer) or (isinstance(last, types.SliceType) and not last.has_step))
    )


def _located(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, list[Any]]:
    """Return the pointer to the first entry of `array[index]`, and the shape."""
    (array, index), (value, given) = kinds[:2], values[:2]
    parts = cgutils.unpack_tuple(builder, given) if isinstance(index, types.BaseTuple) else [given]
    sizes = cgutils.unpack_tuple(builder, field(context, builder, array, value, "shape"))

    def wrapped(place: Any, size: Any) -> Any:
        return builder.select(builder.icmp_signed("<", place, ZERO), builder.add(place, size), place)

    def clipped(place: Any, least: Any, size: Any) -> Any:
        place = wrapped(place, size)
        place = builder.select(builder.icmp_signed("<", place, least), least, place)
        return builder.select(builder.icmp_signed(">", place, size), size, place)

    offset, shape = None, sizes[len(parts) :]
    for kind, each, size in zip(_parts(index), parts, sizes, strict=False):
        if isinstance(kind, types.SliceType):
            place = clipped(field(context, builder, kind, each, "start"), ZERO, size)
            stop = clipped(field(context, builder, kind, each, "stop"), place, size)
            shape.insert(0, builder.sub(stop, place))
        else:
            place = wrapped(context.cast(builder, each, kind, types.intp), size)
        offset = builder.add(builder.mul(offset, size), place) if offset else place
    for size in sizes[len(parts) :]:
        offset = builder.mul(offset, size)
    return builder.gep(field(context, builder, array, value, "data"), [offset]), shape


def _get_item(context: Any, signature: Any, builder: Any, values: Any) -> Any:
    pointer, shape = _located(context, builder, signature.args, values)
    if not shape:
        return builder.load(pointer)
    meminfo = field(context, builder, signature.args[0], values[0], "meminfo")
    return view_of(context, builder, signature.return_type, pointer, shape, meminfo)


def _set_item(context: Any, signature: Any, builder: Any, values: Any) -> Any:
    entry = context.cast(builder, values[2], signature.args[2], signature.args[0].dtype)
    builder.store(entry, _located(context, builder, signature.args, values)[0])
    return context.get_dummy_value()


def _length(context: Any, signature: Any, builder: Any, values: Any) -> Any:
    return builder.extract_value(field(context, builder, signature.args[0], values[0], "shape"), 0)


def _iterate(context: Any, signature: Any, builder: Any, values: Any) -> Any:
    start, stop, step = (
        field(context, builder, signature.args[0], values[0], name) for name in ("start", "stop", "step")
    )
    counter = cgutils.alloca_once_value(builder, start)
    return struct(context, builder, signature.return_type, iter=counter, stop=stop, step=step)


def _next(context: Any, signature: Any, builder: Any, values: Any) -> Any:
    counter, stop, step = (
        field(context, builder, signature.args[0], values[0], name) for name in ("iter", "stop", "step")
    )
    place = builder.load(counter)
    builder.store(builder.add(place, step, flags=["nsw"]), counter)
    before, after = (builder.icmp_signed(sign, place, stop) for sign in "<>")
    is_valid = builder.select(builder.icmp_signed(">", step, ZERO), before, after)
    return struct(context, builder, signature.return_type, first=place, second=is_valid)


def _short_form(function: Any, kinds: Any) -> Any:
    """Return the function of this module that stands for Numba's on these types, if there is one."""
    if function is operator.getitem and _is_plain(*kinds):
        return _get_item
    if function is operator.setitem and _is_plain(*kinds[:2]):
        index = _parts(kinds[1])
        is_entry = len(index) == kinds[0].ndim and isinstance(index[-1], types.Integer)
        return _set_item if is_entry else None
    if function is len and isinstance(kinds[0], types.Array) and kinds[0].ndim:
        return _length
    if function == "getiter" and kinds[0] == types.range_state64_type:
        return _iterate
    return _next if function == "iternext" and kinds[0] == types.range_iter64_type else None


def _extremum(beats: Any) -> Any:
    """Return a stand-in for `min` or `max` of numbers, which Numba compiles anew for each mix of types."""

    def extremum(typing: Any, *numbers: Any) -> Any:
        kind = types.unliteral(typing.unify_types(*numbers))

        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(cgutils.unpack_tuple(builder, values[0]), numbers, strict=True)
            best, *others = (context.cast(builder, value, own, kind) for value, own in pairs)
            compare = context.get_function(beats, types.boolean(kind, kind))
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        return (kind(types.StarArgTuple.from_types(numbers)), build) if len(numbers) > 1 else None

    return _intrinsic(extremum)


STAND_INS = {min: _extremum(operator.lt), max: _extremum(operator.gt)}


class _Context(CPUContext):
    def get_function(self, fn: Any, sig: Any, _firstcall: bool = True) -> Any:
        if form := _short_form(getattr(fn, "typing_key", fn), sig.args):
            return lambda builder, values, loc=None: form(self, sig, builder, values)
        return super().get_function(fn, sig, _firstcall)

    def pair_first(self, builder: Any, value: Any, kind: Any) -> Any:
        return field(self, builder, kind, value, "first")

    def pair_second(self, builder: Any, value: Any, kind: Any) -> Any:
        return field(self, builder, kind, value, "second")


class ShortLower(Lower):
    """Numba's translation of one function to LLVM's code, with the short forms."""

    def init(self) -> None:
        super().init()
        self.context.__class__ = _Context  # it is a copy that serves this function alone

    def incref(self, kind: Any, value: Any) -> None:
        if self._is_counted(kind):
            super().incref(*self._owner(kind, value))

    def decref(self, kind: Any, value: Any) -> None:
        if self._is_counted(kind):
            super().decref(*self._owner(kind, value))

    def delvar(self, name: str) -> None:
        if self._is_counted(self.typeof(name)):
            super().delvar(name)

    def _is_counted(self, kind: Any) -> bool:
        return self.context.enable_nrt and self.context.data_model_manager[kind].contains_nrt_meminfo()

    def _owner(self, kind: Any, value: Any) -> tuple[Any, Any]:
        """Return the type and the value of what is counted for an array, or any other value as it is."""
        if not isinstance(kind, types.Array):
            return kind, value
        return types.MemInfoPointer(kind.dtype), field(self.context, self.builder, kind, value, "meminfo")
