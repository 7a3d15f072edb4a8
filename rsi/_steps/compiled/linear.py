"""What the kernels of linear passes share.

Such a kernel takes sites until it has done `WORK` operations, and returns what it has. Its caller goes on
from there, so that Python sees Ctrl-C and moves the progress bar.
"""

from typing import Any

import numpy as np
from numba import extending, types
from numba.core import cgutils

from rsi._steps.compiled.cores import ADDRESS, IS_MIRRORED, LEFT_RANK, RIGHT_RANK, SIZE
from rsi._steps.compiled.jit import copy, empty, reals
from rsi._steps.compiled.kernel import helper
from rsi._steps.compiled.lowering import array_of
from rsi._typing import HostArray

WORK = 10**8  # multiplications, as the kernels count them roughly: some tens of milliseconds
_intrinsic: Any = extending.intrinsic


@_intrinsic
def array_at(typing: Any, address: Any, shape: Any, like: Any) -> Any:
    """Return a view of the contiguous array at `address`, in the type of `like`. It owns no memory."""
    kind = types.Array(like.dtype, len(shape), "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.inttoptr(values[0], cgutils.voidptr_t)
        return array_of(context, builder, kind, data, cgutils.unpack_tuple(builder, values[1]))

    return kind(types.int64, types.UniTuple(types.intp, kind.ndim), like), build


def converted(matrix: HostArray, like: float) -> HostArray:
    """Return `matrix` in the precision of the real number `like`. It is copied only if that is another."""
    return matrix


@extending.overload(converted, inline="always", strict=False)
def _converted(matrix: Any, like: Any) -> Any:
    real = np.dtype(like.name)
    dtype = (np.result_type(real, np.complex64) if isinstance(matrix.dtype, types.Complex) else real).type
    if np.dtype(dtype).name == matrix.dtype.name:
        return lambda matrix, like: matrix

    def copied(matrix: HostArray, like: float) -> HostArray:
        result = empty(matrix.shape, dtype)
        copy(reals(matrix), reals(result))
        return result

    return copied


@helper
def stored(core: HostArray, like: HostArray) -> HostArray:
    """Return the core that a row of a layout describes, as it lies in memory: that is, not mirrored."""
    first, last = (RIGHT_RANK, LEFT_RANK) if core[IS_MIRRORED] else (LEFT_RANK, RIGHT_RANK)
    return array_at(core[ADDRESS], (core[first], core[SIZE], core[last]), like)
