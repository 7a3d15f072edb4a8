"""The operator as one core sees it, with all other cores held fixed: a sum of Kronecker products."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from rsi._base.arrays import (
    adjoint,
    backend_of,
    device,
    download,
    epsilon,
    namespace,
    ones,
    reshaped,
)
from rsi._base.lazy import cached_property
from rsi._solve.gmres import gmres
from rsi._solve.preconditioner import Preconditioner, diagonals, hermitian_part, traces
from rsi._solve.system import Factor, closed, conjugate
from rsi._typing import Array
from rsi.backends._linalg import linalg

DIRECT_UP_TO = 400  # unknowns; beyond this, GMRES is faster than LU
DIRECT_AT_MOST = 3000  # unknowns for which LU still takes over where GMRES fails
SVD_UP_TO = 160  # unknowns
MERGED_UP_TO = 640  # the left rank times the site's size, while a dense matrix of that order is cheap
# What GMRES leaves of a correction. At 0.1 the rest was taken for detail, and ranks and sweeps doubled.
REDUCTION = 0.01
STIFFER = 30  # a preconditioner that is this many times too stiff still leaves under a third of the error
MOST_ITERATIONS = 250


class LocalOperator:
    """The sum of `head[:, a, :] ⊗ core[a, :, :, b] ⊗ tail[:, b, :]` over the bond states a and b.

    It acts on a core `(left, site, right)`, or on that as a matrix `(left · site, right)`.
    """

    def __init__(self, head: Array, factor: Factor, tail: Array) -> None:
        self.head, self.factor, self.tail = head, factor, tail
        self.shape = head.shape[0], factor.core.shape[1], tail.shape[0]
        self._xp = namespace(head)

    def __call__(self, core: Array) -> Array:
        return closed(self.factor.applied(self.head, reshaped(core, *self.shape)), self.tail)

    def solve(self, rhs: Array, near: Array, weak: Array | None = None) -> tuple[Array, float]:
        """Return the solution for `rhs` as a core, and the share of it that may be left unsolved.

        The preconditioner is fitted to cores like `near`. Where it is stiffer than the operator, small
        residuals hide errors. A careful sweep gives a `weak` core on which to measure that, and GMRES
        then goes as much further.
        """
        xp, size = self._xp, math.prod(self.shape)
        if size > DIRECT_UP_TO:
            preconditioner, product = self._preconditioner(near), self._fastest_product()
            inverse, trust = preconditioner.solve, 1.0
            if weak is not None:
                ratio = abs(complex(xp.sum(xp.vecdot(weak, product(weak))))) / (
                    preconditioner.energy(weak) or 1
                )
                trust = max(epsilon(rhs) ** 0.5, min(1.0, STIFFER * ratio))
            most = MOST_ITERATIONS if size > DIRECT_AT_MOST else 20 + size // 12  # about the time of LU
            found, left = gmres(lambda core: inverse(product(core)), inverse(rhs), REDUCTION * trust, most)
            if left <= 2 * REDUCTION * trust or size > DIRECT_AT_MOST:
                return reshaped(found, *self.shape), left / trust
        return reshaped(_solved(self._matrix(), reshaped(rhs, -1, 1)), *self.shape), 0.0

    def weakest(self, core: Array) -> tuple[Array, float]:
        """Return the core of norm 1 that the operator shrinks most, and by what factor it does.

        For a large operator, that is only a step of inverse iteration from `core`.
        """
        xp = self._xp
        if math.prod(self.shape) <= SVD_UP_TO:
            vectors, values = backend_of(core).svd(adjoint(self._matrix()))
            least = float(values[-1])
            return reshaped(vectors[:, -1], *self.shape), 1 / least if least else math.inf
        core = core / xp.linalg.vector_norm(core)
        solution = self.solve(core, core)[0]
        gain = float(xp.linalg.vector_norm(solution))
        return solution / gain if 0 < gain < math.inf else core, gain

    def smoothed(self, residuals: Array, core: Array) -> Array:
        """Return the errors that `residuals` `(left · site, k)` stand for, if their tails were like `core`'s.

        A residual is mostly what the operator inflates. Enriching by errors saves a third of the sweeps.
        """
        if residuals.shape[0] > MERGED_UP_TO:
            return residuals
        matrix = reshaped(core, residuals.shape[0], -1)
        mean = traces(self.tail, matrix.T @ conjugate(matrix))
        errors = _solved(LocalOperator(self.head, self.factor, mean[None, :, None])._matrix(), residuals)
        peak = backend_of(core).peak
        # Where that mean is singular, its null vectors would be all that is left.
        return errors if peak(errors) * peak(mean) * epsilon(core) < peak(residuals) else residuals

    def energies(self, left: Array, right: Array) -> Array:
        """Return |⟨t, A t⟩| for each term t = `left[:, i] ⊗ right[:, i]`."""
        xp, count = self._xp, left.shape[1]
        block = self.factor.applied(self.head, reshaped(left, *self.shape[:2], count))
        heads = xp.sum(reshaped(block, left.shape[0], -1, count) * conjugate(left)[:, None, :], axis=0)
        return xp.abs(xp.sum(heads * diagonals(self.tail, right), axis=0))

    def term_size(self) -> float:
        """Return the size of the terms that are summed, which sets the round-off however far they cancel."""
        xp = self._xp
        head, tail = (xp.max(xp.abs(each), axis=(0, 2)) for each in (self.head, self.tail))
        terms = head[:, None] * xp.max(xp.abs(self.factor.core), axis=(1, 2)) * tail
        return float(np.linalg.norm(download(terms).astype(float)))

    def is_definite(self) -> bool:
        """Return whether the operator is known to have its numerical range in a half-plane."""
        if math.prod(self.shape) > DIRECT_UP_TO:
            return False
        values = download(backend_of(self.head).eigh(hermitian_part(self._matrix()))[0])
        return bool(-values[0] * values[-1] <= epsilon(self.head) ** 0.5 * np.abs(values).max() ** 2 > 0)

    def _fastest_product(self) -> Callable[[Array], Array]:
        """Return the operator as a function. At a high rank, the merged head saves most of the work."""
        left, size, right = self.shape
        if left * size > MERGED_UP_TO or left * (size - 1) > size * self.head.shape[1]:
            return self
        head = reshaped(self._merged, left * size, -1)
        tail = reshaped(self._xp.permute_dims(self.tail, (2, 1, 0)), right, -1)
        return lambda core: head @ reshaped(reshaped(core, -1, right) @ tail, -1, right)

    @cached_property
    def _merged(self) -> Array:
        """The head and the core as one operator's core `(1, left · out, left · in, right)`."""
        xp, order = self._xp, self.shape[0] * self.shape[1]
        product = xp.tensordot(self.head, self.factor.core, axes=((1,), (0,)))
        return reshaped(xp.permute_dims(product, (0, 2, 1, 3, 4)), 1, order, order, -1)

    def _matrix(self) -> Array:
        """Return the operator as a dense matrix."""
        xp, (left, size, right) = self._xp, self.shape
        product = xp.tensordot(self.factor.core, self.tail, axes=((3,), (1,)))
        product = xp.tensordot(self.head, product, axes=((1,), (0,)))
        return reshaped(xp.permute_dims(product, (0, 2, 4, 1, 3, 5)), left * size * right, -1)

    def _preconditioner(self, near: Array) -> Preconditioner:
        """Return the preconditioner for cores like `near`. A small head counts as a part of the site."""
        if self.shape[0] * self.shape[1] <= MERGED_UP_TO:
            return Preconditioner(ones((1, 1, 1), self.head), self._merged, self.tail, near)
        return Preconditioner(self.head, self.factor.core, self.tail, near)


def _solved(matrix: Array, rhs: Array) -> Array:
    """Return the solution of a dense system. A singular one is shifted by round-off, or gives infinity."""
    xp, backend = namespace(matrix), backend_of(matrix)
    for _ in range(2):
        with suppress(np.linalg.LinAlgError):
            if math.isfinite(backend.peak(solution := linalg(backend, "solve", matrix, rhs))):
                return solution
        shift = 4 * epsilon(matrix) * backend.peak(matrix)
        matrix = matrix + shift * xp.eye(matrix.shape[0], dtype=matrix.dtype, device=device(matrix))
    return xp.full_like(rhs, math.inf)
