"""An operator train, in the forms that a projection reads."""

import math
from typing import Any

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    backend_of,
    download,
    namespace,
    real_times,
    reshaped,
    squared,
    upload,
)
from rsi._base.checks import itemsize
from rsi._base.gauge import in_step, is_short
from rsi._base.lazy import cached_property
from rsi._base.limits import check_bytes
from rsi._base.scaling import ScaledCores
from rsi._steps import Bundle, bundled, in_range
from rsi._typing import Array, Cores


class OperatorCores:
    """The operator of `cores`, times `2**exponent`. One that is kept is prepared only once for each type.

    A core has the axes `(left, out, in, right)`. Cores `(left, site, right)` stand for the diagonal
    operator that multiplies by that train.
    """

    def __init__(self, cores: Cores, exponent: int = 0) -> None:
        self.cores, self.exponent = cores, exponent
        self.shape = tuple(core.shape[1] for core in cores)
        self.input_shape = tuple(core.shape[-2] for core in cores)
        self.ranks = [1, *(core.shape[-1] for core in cores)]
        self._prepared: dict[Any, OperatorCores] = {}

    def prepared(self, like: Array) -> "OperatorCores":
        """Return the operator in range, and complex if `like` is. NumPy cores also move beside `like`."""
        if type(like) is np.ndarray and self._ready_for == like.dtype.char:
            return self
        if isinstance(self.cores[0], np.ndarray) and not isinstance(like, np.ndarray):
            return self._beside(like)  # a device's memory is not held on to
        if (key := (type(like), like.dtype)) not in self._prepared:
            self._prepared[key] = self._beside(like)
        return self._prepared[key]

    @cached_property
    def _ready_for(self) -> str | None:
        """The code of the NumPy type in which it needs no preparing, if there is one."""
        first = self.cores[0]
        if any(type(core) is not np.ndarray or core.dtype != first.dtype for core in self.cores):
            return None
        check_size(self.cores, first.itemsize)
        return first.dtype.char if first.dtype.char in "fdFD" and self.needs_no_gauge else None

    def _beside(self, like: Array) -> "OperatorCores":
        check_size(self.cores, itemsize(like))
        # A train that shares its memory comes as NumPy arrays.
        flat = list(map(download, self.flat)) if isinstance(like, np.ndarray) else self.flat
        xp = namespace(flat[0])
        dtype = xp.result_type(*{core.dtype for core in flat})
        scaled, shift = in_range([xp.astype(core, dtype, copy=False) for core in flat], like)
        moved = [upload(core, like) if isinstance(core, np.ndarray) else core for core in scaled]
        xp = namespace(like)
        dtype = xp.result_type(like.dtype, moved[0].dtype)
        return self.with_cores([xp.astype(core, dtype, copy=False) for core in moved], self.exponent + shift)

    @property
    def flat(self) -> list[Array]:
        """The cores as those of a train, with the axes `(left, out · in, right)`."""
        return [reshaped(core, core.shape[0], -1, core.shape[-1]) for core in self.cores]

    @property
    def full(self) -> "OperatorCores":
        """The operator with four axes in each core, even if it is diagonal."""
        if (like := self.cores[0]).ndim == 4:
            return self
        entries = sum(math.prod(core.shape) * core.shape[1] for core in self.cores)
        check_bytes("the diagonal operator", entries * itemsize(like), "use smaller sites")
        cores = [core[:, :, None, :] * upload(np.eye(core.shape[1])[:, :, None], like) for core in self.cores]
        return OperatorCores(cores, self.exponent)

    @cached_property
    def transposed(self) -> "OperatorCores":
        if self.cores[0].ndim == 3:
            return OperatorCores(self.cores, self.exponent)
        xp = namespace(self.cores[0])
        return OperatorCores([xp.permute_dims(core, (0, 2, 1, 3)) for core in self.cores], self.exponent)

    def with_cores(self, flat: Cores, exponent: int) -> "OperatorCores":
        """Return an operator of the same shape from `flat` cores."""
        return OperatorCores(
            [reshaped(new, *old.shape) for new, old in zip(flat, self.cores, strict=True)], exponent
        )

    @cached_property
    def needs_no_gauge(self) -> bool:
        """Whether it can act on any train that is in range. On a long chain, that depends on the train."""
        return is_short(self.cores) and self.bundle.is_in_range()

    @cached_property
    def bundle(self) -> Bundle:
        """The `flat` cores, as the steps read them."""
        return bundled(ScaledCores(self.flat))

    @cached_property
    def mirror(self) -> "OperatorCores":
        """The operator with its sites in reverse order."""
        xp, axes = namespace(self.cores[0]), (3, 1, 2, 0) if self.cores[0].ndim == 4 else (2, 1, 0)
        return OperatorCores([xp.permute_dims(core, axes) for core in reversed(self.cores)], self.exponent)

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
    def _is_identity(self) -> list[bool]:
        """Per site, whether it is known to leave a block as it is, as on the axes that a stencil skips."""
        return [
            isinstance(core, np.ndarray)
            and core.shape == (1, size, size, 1)
            and np.array_equal(core[0, ..., 0], np.eye(size))
            for core, size in zip(self.cores, self.shape, strict=True)
        ]

    @cached_property
    def couplings(self) -> list[Array]:
        """Per site, the squares of the core's entries, summed over `out`: shape `(left, in, right)`."""
        xp = namespace(self.cores[0])
        return [squared(core) if core.ndim == 3 else xp.sum(squared(core), axis=1) for core in self.cores]

    def applied(self, block: Array, site: int) -> Array:
        """Return the core of `site` times a block `(k · left · in, χ)`, as `(k · out, right · χ)`."""
        matrix, rank = self._matrices[site], block.shape[1]
        if self._is_identity[site]:
            return block
        if matrix.ndim == 2:
            block = matrix @ reshaped(block, -1, matrix.shape[1], rank)
        else:
            block = reshaped(block, -1, matrix.shape[2], matrix.shape[0], rank)
            block = matrix @ namespace(block).permute_dims(block, (0, 2, 1, 3))
        return reshaped(block, -1, self.ranks[site + 1] * rank)


def check_size(cores: Cores, bytes_each: int) -> None:
    """Refuse to copy an operator's cores past the limit. They may be views that take no memory."""
    check_bytes(
        "the operator",
        bytes_each * sum(math.prod(core.shape) for core in cores),
        "use smaller sites or ranks",
    )


def in_step_with(operator: OperatorCores, cores: Cores, rows: int) -> tuple[OperatorCores, list[Array]]:
    """Return an operator and a train, each bond index scaled to the norm that it holds in their product.

    Neither can be scaled alone: the identity outweighs a projector by 2**(sites / 2), but not on the
    projector's own state. The norms are estimated from that many random `rows`.
    """
    rng, shapes = np.random.default_rng(0), (core.shape for core in operator.cores)

    def advance(frame: Array, flat: Array, core: Array) -> Array:
        block = absorb_left(reshaped(frame, -1, core.shape[0]), core)
        block = OperatorCores([reshaped(flat, *next(shapes))]).applied(block, 0)
        if block.shape[0] > block.shape[1] <= rows:
            block = backend_of(core).r_factor(block)
        elif block.shape[0] > rows:
            block = real_times(rng.standard_normal((rows, block.shape[0])) / math.sqrt(rows), block)
        return reshaped(block, -1, flat.shape[2], core.shape[2])

    (flat, scaled), _, exponent = in_step([operator.flat, cores], advance)
    return operator.with_cores(flat, operator.exponent + exponent), scaled


def product_core(operator: Array, core: Array) -> Array:
    """Return the core `(w · left, out, w' · right)`: an operator's `(w, out, in, w')` times a train's."""
    xp, (left, out, size, right) = namespace(core), operator.shape
    rows = xp.reshape(xp.permute_dims(operator, (0, 1, 3, 2)), (left, 1, out * right, size))
    return xp.reshape(rows @ core, (left * core.shape[0], out, right * core.shape[2]))
