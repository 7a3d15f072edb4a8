"""The operator as one core sees it, with all other cores held fixed: a sum of Kronecker products."""

import math
from collections.abc import Callable

import numpy as np

from rsi._base.arrays import (
    adjoint,
    backend_of,
    device,
    download,
    epsilon,
    is_complex,
    namespace,
    ones,
    reshaped,
)
from rsi._base.lazy import cached_property
from rsi._solve.gmres import gmres
from rsi._solve.system import Factor, closed, conjugate
from rsi._typing import Array
from rsi.backends._linalg import linalg

DIRECT_UP_TO = 400  # unknowns; beyond this, GMRES is faster than LU
DIRECT_AT_MOST = 3000  # unknowns for which LU still takes over where GMRES fails
SVD_UP_TO = 160  # unknowns
MERGED_UP_TO = 640  # the left rank times the site's size, while a dense matrix of that order is cheap
# What GMRES leaves of a correction. At 0.1 the rest was taken for detail, and ranks and sweeps doubled.
REDUCTION = 0.01
MOST_ITERATIONS = 100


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

    def solve(self, rhs: Array, near: Array) -> tuple[Array, float]:
        """Return the solution for `rhs` as a core, and the share of it that may be left unsolved.

        `near` is a core like those that matter, to which the preconditioner is fitted.
        """
        size = math.prod(self.shape)
        if size > DIRECT_UP_TO:
            inverse, product = self._approximate_inverse(near), self._fastest_product()
            found, left = gmres(lambda core: inverse(product(core)), inverse(rhs), REDUCTION, MOST_ITERATIONS)
            if left <= 2 * REDUCTION or size > DIRECT_AT_MOST:
                return reshaped(found, *self.shape), left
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
        mean = _traces(self.tail, matrix.T @ conjugate(matrix))
        errors = _solved(LocalOperator(self.head, self.factor, mean[None, :, None])._matrix(), residuals)
        peak = backend_of(core).peak
        # Where that mean is singular, its null vectors would be all that is left.
        return errors if peak(errors) * peak(mean) * epsilon(core) < peak(residuals) else residuals

    def energies(self, left: Array, right: Array) -> Array:
        """Return |⟨t, A t⟩| for each term t = `left[:, i] ⊗ right[:, i]`."""
        xp, count = self._xp, left.shape[1]
        block = self.factor.applied(self.head, reshaped(left, *self.shape[:2], count))
        heads = xp.sum(reshaped(block, left.shape[0], -1, count) * conjugate(left)[:, None, :], axis=0)
        return xp.abs(xp.sum(heads * _diagonals(self.tail, right), axis=0))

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
        values = download(backend_of(self.head).eigh(_hermitian_part(self._matrix()))[0])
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

    def _approximate_inverse(self, near: Array) -> Callable[[Array], Array]:
        """Return a preconditioner: the inverse of the diagonal, in a basis for each of the three factors.

        This is fast diagonalisation. A factor's basis diagonalises two means of the operator over the other
        factors: the plain mean, and that in the state `near`. Those play the parts of mass and stiffness, so
        the inverse is exact for a Hermitian operator that separates. A small head counts as part of the site.
        """
        xp, head, core, tail = self._xp, self.head, self.factor.core, self.tail
        if self.shape[0] * self.shape[1] <= MERGED_UP_TO:
            head, core = ones((1, 1, 1), head), self._merged
        left, size, right = head.shape[0], core.shape[1], tail.shape[0]
        near, states = reshaped(near, left, size, right), (core.shape[0], core.shape[3])
        site = reshaped(xp.permute_dims(core, (1, 0, 3, 2)), size, -1, size)
        factors, means = (head, site, tail), []
        for is_plain in True, False:
            a, ab, b = (
                _traces(factor, None if is_plain else _density(near, axis))
                for axis, factor in enumerate(factors)
            )
            ab = reshaped(ab, *states)
            weights = ab @ b, reshaped(a[:, None] * b, -1), a @ ab
            means.append([weight @ factor for weight, factor in zip(weights, factors, strict=True)])
        bases = list(map(_common_basis, *means))
        a, ab, b = map(_diagonals, factors, bases)
        diagonal = xp.permute_dims(reshaped(a.T @ reshaped(ab, states[0], -1), left, -1, size), (0, 2, 1)) @ b
        floor = xp.max(xp.abs(diagonal)) * epsilon(core)
        diagonal = xp.where(xp.abs(diagonal) > floor, diagonal, xp.astype(floor, diagonal.dtype))
        adjoints = list(map(adjoint, bases))

        def transformed(array: Array, first: Array, second: Array, third: Array) -> Array:
            array = first @ reshaped(array, left, -1) if left > 1 else array
            return second @ reshaped(reshaped(array, -1, right) @ third.T, left, size, right)

        return lambda rhs: transformed(transformed(rhs, *adjoints) / diagonal, *bases)


def _density(core: Array, axis: int) -> Array:
    """Return the reduced density matrix of one axis of a core."""
    matrix = reshaped(namespace(core).moveaxis(core, axis, 0), core.shape[axis], -1)
    return matrix @ adjoint(matrix)


def _traces(matrices: Array, density: Array | None) -> Array:
    """Return the trace of each of `matrices[:, a, :]`, or of its product with a Hermitian `density`."""
    xp = namespace(matrices)
    if density is None:
        return xp.linalg.trace(xp.permute_dims(matrices, (1, 0, 2)))
    return xp.sum(matrices @ conjugate(density)[:, :, None], axis=(0, 2))


def _diagonals(matrices: Array, basis: Array) -> Array:
    """Return the diagonal of each of `matrices[:, a, :]` in the columns of `basis`, one in each row."""
    product = reshaped(reshaped(matrices, -1, basis.shape[0]) @ basis, basis.shape[0], -1, basis.shape[1])
    return namespace(basis).sum(product * conjugate(basis)[:, None, :], axis=0)


def _common_basis(mass: Array, stiffness: Array) -> Array:
    """Return the generalised eigenvectors of two matrices' Hermitian parts, with `mass` made definite."""
    xp, backend = namespace(mass), backend_of(mass)
    if mass.shape[0] == 1:
        return xp.ones_like(mass)
    values, vectors = backend.eigh(_hermitian_part(mass))
    sizes = xp.abs(values)
    vectors = vectors / xp.sqrt(sizes + epsilon(mass) ** 0.5 * (xp.max(sizes) + epsilon(mass)))
    return vectors @ backend.eigh(adjoint(vectors) @ _hermitian_part(stiffness) @ vectors)[1]


def _hermitian_part(matrix: Array) -> Array:
    """Return that of `matrix` once its trace is made real, so that 1 + iH keeps H. Its peak is near 1."""
    trace = complex(namespace(matrix).linalg.trace(matrix)) if is_complex(matrix) else 0
    matrix = matrix * (
        (trace.conjugate() / abs(trace) if trace else 1) / (backend_of(matrix).peak(matrix) or 1)
    )
    return matrix + adjoint(matrix)


def _solved(matrix: Array, rhs: Array) -> Array:
    """Return the solution of a dense system. An exactly singular one is first shifted by its round-off."""
    xp, backend = namespace(matrix), backend_of(matrix)
    try:
        solution = linalg(backend, "solve", matrix, rhs)
        if math.isfinite(backend.peak(solution)):
            return solution
    except np.linalg.LinAlgError:
        pass
    shift = 4 * epsilon(matrix) * (backend.peak(matrix) or 1)
    identity = xp.eye(matrix.shape[0], dtype=matrix.dtype, device=device(matrix))
    return linalg(backend, "solve", matrix + shift * identity, rhs)
