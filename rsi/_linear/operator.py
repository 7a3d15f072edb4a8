"""An operator train, in the forms that a projection reads."""

from functools import cached_property
from typing import Any

import numpy as np

from rsi._base.arrays import namespace, reshaped, squared, upload
from rsi._steps import balanced
from rsi._typing import Array, Cores


class Operator:
    """The operator of `cores`, times `2**exponent`. One that is kept is prepared only once for each type.

    A core has the axes `(left, out, in, right)`. Cores `(left, site, right)` stand for the diagonal
    operator that multiplies by that train.
    """

    def __init__(self, cores: Cores, exponent: int = 0) -> None:
        self.cores, self.exponent = cores, exponent
        self.shape = tuple(core.shape[1] for core in cores)
        self.ranks = [1, *(core.shape[-1] for core in cores)]
        self._prepared: dict[Any, Operator] = {}

    def prepared(self, like: Array) -> "Operator":
        """Return the operator `balanced`, and complex if `like` is. NumPy cores also move beside `like`."""
        if not isinstance(like, np.ndarray):  # a device's memory is not held on to
            return self._beside(like)
        if like.dtype not in self._prepared:
            self._prepared[like.dtype] = self._beside(like)
        return self._prepared[like.dtype]

    def _beside(self, like: Array) -> "Operator":
        xp = namespace(self.cores[0])
        dtype = xp.result_type(*{core.dtype for core in self.cores})
        flat = [
            reshaped(xp.astype(core, dtype, copy=False), core.shape[0], -1, core.shape[-1])
            for core in self.cores
        ]
        scaled, shift = balanced(flat, by_norm=True)  # before its precision is lowered
        moved = [upload(core, like) if isinstance(core, np.ndarray) else core for core in scaled]
        xp = namespace(like)
        dtype = xp.result_type(like.dtype, moved[0].dtype)
        pairs = zip(moved, self.cores, strict=True)
        return Operator(
            [reshaped(xp.astype(new, dtype, copy=False), *old.shape) for new, old in pairs],
            self.exponent + shift,
        )

    @cached_property
    def mirror(self) -> "Operator":
        """The operator with its sites in reverse order."""
        xp, axes = namespace(self.cores[0]), (3, 1, 2, 0) if self.cores[0].ndim == 4 else (2, 1, 0)
        return Operator([xp.permute_dims(core, axes) for core in reversed(self.cores)], self.exponent)

    @cached_property
    def _matrices(self) -> list[Array]:
        """The cores as `(out · right, left · in)`, or if they are diagonal as `(site, right, left)`."""
        xp = namespace(self.cores[0])
        if self.cores[0].ndim == 3:
            return [xp.permute_dims(core, (1, 2, 0)) for core in self.cores]
        return [
            reshaped(xp.permute_dims(core, (1, 3, 0, 2)), core.shape[1] * core.shape[3], -1)
            for core in self.cores
        ]

    @cached_property
    def couplings(self) -> list[Array]:
        """Per site, the squares of the core's entries, summed over `out`: shape `(left, in, right)`."""
        xp = namespace(self.cores[0])
        return [squared(core) if core.ndim == 3 else xp.sum(squared(core), axis=1) for core in self.cores]

    def applied(self, block: Array, site: int) -> Array:
        """Return the core of `site` times a block `(k · left · in, χ)`, as `(k · out, right · χ)`."""
        matrix, rank = self._matrices[site], block.shape[1]
        if matrix.ndim == 2:
            block = matrix @ reshaped(block, -1, matrix.shape[1], rank)
        else:
            block = reshaped(block, -1, matrix.shape[2], matrix.shape[0], rank)
            block = matrix @ namespace(block).permute_dims(block, (0, 2, 1, 3))
        return reshaped(block, -1, self.ranks[site + 1] * rank)


def product_core(operator: Array, core: Array) -> Array:
    """Return the core `(w · left, out, w' · right)`: an operator's `(w, out, in, w')` times a train's."""
    xp, (left, out, size, right) = namespace(core), operator.shape
    rows = xp.reshape(xp.permute_dims(operator, (0, 1, 3, 2)), (left, 1, out * right, size))
    return xp.reshape(rows @ core, (left * core.shape[0], out, right * core.shape[2]))
