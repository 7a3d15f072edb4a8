"""A linear system of trains, and its projections on the sites to either side of a bond."""

import math
from typing import NamedTuple

import numpy as np

from rsi._base.arrays import adjoint, epsilon, is_complex, namespace, ones, squared, upload
from rsi._base.lazy import cached_property
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores
from rsi._solve.doubled import Doubled, plain, reshaped, times
from rsi._steps import balanced
from rsi._typing import Array, Cores, HostArray

NORMAL_UP_TO = 32  # the operator's rank, which the normal equations square


class Interface(NamedTuple):
    """The operator and the right-hand side, contracted with two bases over all sites on one side of a bond.

    Each has the axes `(test basis, its own bond, trial basis)`, and may be `Doubled`. The right-hand side
    has no trial basis, so that axis has size 1.
    """

    operator: Array
    rhs: Array

    def rounded(self) -> "Interface":
        """Return the interface in ordinary arrays."""
        return Interface(plain(self.operator), plain(self.rhs))


class Factor:
    """One core `(left, out, in, right)` of the operator. That of the right-hand side has one `in`."""

    def __init__(self, core: Array) -> None:
        self.core = core
        permuted = namespace(core).permute_dims(core, (1, 3, 0, 2))
        self._matrix = reshaped(permuted, core.shape[1] * core.shape[3], -1)

    def applied(self, head: Array, trial: Array | None = None) -> Array:
        """Return `head` times this core and a `trial` core, as `(test · out, right · trial's right)`."""
        count, rank = head.shape[0], 1 if trial is None else trial.shape[2]
        if trial is not None:
            head = times(reshaped(head, -1, trial.shape[0]), reshaped(trial, trial.shape[0], -1))
        block = times(self._matrix, reshaped(head, count, -1, rank))
        return reshaped(block, count * self.core.shape[1], -1)

    def projected(self, head: Array, test: Array, trial: Array | None = None) -> Array:
        """Return its part of the next `Interface`, for bases that end in the cores `test` and `trial`."""
        block = times(adjoint(reshaped(test, -1, test.shape[2])), self.applied(head, trial))
        return reshaped(block, test.shape[2], self.core.shape[3], -1)


def closed(block: Array, tail: Array) -> Array:
    """Return a block from `Factor.applied` contracted with a `tail`, as `(test · out, tail's test)`."""
    return times(block, reshaped(tail, tail.shape[0], -1).T)


class System:
    """The equations A x = b, whose solution is to be multiplied by `2**exponent`."""

    def __init__(self, operator: Cores, rhs: Cores, exponent: int) -> None:
        self.operator, self.rhs = list(map(Factor, operator)), list(map(Factor, rhs))
        self.exponent, self.like = exponent, operator[0]
        self.shape = tuple(core.shape[1] for core in operator)

    @classmethod
    def of(cls, operator: OperatorCores, rhs: ScaledCores, like: Array) -> "System":
        """Return the system of NumPy cores in the library and type of `like`, with both sides near size 1."""
        matrix, shift = _unit_states(operator.flat, operator.shape)
        vector, size = _unit_states(rhs.cores, [1] * len(rhs.cores))

        def moved(cores: Cores) -> list[Array]:
            pairs = zip(cores, operator.shape, strict=True)
            return [
                upload(core.reshape(len(core), n, -1, core.shape[2]), like, like.dtype) for core, n in pairs
            ]

        return cls(moved(matrix), moved(vector), rhs.exponent + size - operator.exponent - shift)

    @cached_property
    def mirror(self) -> "System":
        """The system with its sites in reverse order."""
        xp = namespace(self.like)
        operator, rhs = (
            [xp.permute_dims(factor.core, (3, 1, 2, 0)) for factor in reversed(factors)]
            for factors in (self.operator, self.rhs)
        )
        return System(operator, rhs, self.exponent)

    @cached_property
    def normal(self) -> "System | None":
        """The normal equations AᴴA x = Aᴴb, or `None` if they are too large. Their cores hold round-off."""
        if max(factor.core.shape[0] for factor in self.operator) > NORMAL_UP_TO:
            return None
        operator, rhs = (
            [
                _adjoint_times(first.core, second.core)
                for first, second in zip(self.operator, factors, strict=True)
            ]
            for factors in (self.operator, self.rhs)
        )
        return System(operator, rhs, self.exponent)

    @property
    def rhs_cores(self) -> list[Array]:
        """The right-hand side as the cores of a train."""
        return [factor.core[:, :, 0, :] for factor in self.rhs]

    def origin(self, is_doubled: bool = False) -> Interface:
        """Return the interface of no sites. All that follow from it are `Doubled` if it is."""
        one = ones((1, 1, 1), self.like)
        return Interface(*[Doubled(one, 0 * one) if is_doubled else one] * 2)

    def extended(self, head: Interface, site: int, test: Array, trial: Array) -> Interface:
        """Return the interface after `site`, for bases that end in the cores `test` and `trial`."""
        return Interface(
            self.operator[site].projected(head.operator, test, trial),
            self.rhs[site].projected(head.rhs, test),
        )

    def residual(self, head: Interface, site: int, core: Array, tail: Interface) -> Array:
        """Return b − A x in the test bases, as `(head's · site, tail's)`. x has `core` in the trial bases."""
        given = closed(self.rhs[site].applied(head.rhs), tail.rhs)
        return plain(given - closed(self.operator[site].applied(head.operator, core), tail.operator))


def _adjoint_times(first: Array, second: Array) -> Array:
    """Return the core of AᴴB from those of A and B."""
    xp = namespace(first)
    product = xp.tensordot(conjugate(first), second, axes=((1,), (1,)))
    product = xp.permute_dims(product, (0, 3, 1, 4, 2, 5))
    return reshaped(product, first.shape[0] * second.shape[0], first.shape[2], second.shape[2], -1)


def conjugate(array: Array) -> Array:
    return namespace(array).conj(array) if is_complex(array) else array


def _unit_states(cores: Cores, divisors: tuple[int, ...] | list[int]) -> tuple[list[HostArray], int]:
    """Return the same train with each bond state scaled by a power of two, and the power left over.

    The sites up to each state then have a norm near 1, where each site's square counts over its divisor.
    So the states of a bond are alike in size, which `Doubled` products need, and no digit has changed.
    """
    cores, exponent = balanced(cores, by_norm=True)
    result, gram, sizes = [], np.ones((1, 1)), np.ones(1)
    for core, divisor in zip(cores, divisors, strict=True):
        core = core * sizes[:, None, None]
        columns = core.reshape(-1, core.shape[2])
        gram = adjoint(columns) @ (gram @ core.reshape(len(core), -1)).reshape(columns.shape) / divisor
        # The Gram matrix cannot resolve a state whose terms cancel, so that keeps some of their size.
        squares = np.abs(gram.diagonal()) + epsilon(core) * squared(columns).sum(axis=0) / divisor
        scales = np.exp2(np.round(np.log2(np.where(squares > 0, squares, squares.max() or 1)) / 2))
        result.append(core / scales)
        gram, sizes = gram / np.outer(scales, scales), scales / scales.max() * (squares > 0)
        exponent += round(math.log2(scales.max()))
    return result, exponent
