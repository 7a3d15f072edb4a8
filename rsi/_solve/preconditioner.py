"""Fast diagonalisation of a local operator: its diagonal, in a basis for each of its three factors."""

from rsi._base.arrays import adjoint, backend_of, epsilon, is_complex, namespace, reshaped, squared
from rsi._solve.system import conjugate
from rsi._typing import Array
from rsi.backends._linalg import linalg


class Preconditioner:
    """A matrix M near the `LocalOperator` of `head`, `core` and `tail`, and quick to invert.

    A factor's basis diagonalises two means of the operator over the other factors: the plain mean, and that
    in the state `near`. Those play the parts of mass and stiffness, so M is exact for a Hermitian operator
    that separates.
    """

    def __init__(self, head: Array, core: Array, tail: Array, near: Array) -> None:
        xp, states = namespace(core), (core.shape[0], core.shape[3])
        left, size, _ = self._shape = head.shape[0], core.shape[1], tail.shape[0]
        factors = head, reshaped(xp.permute_dims(core, (1, 0, 3, 2)), size, -1, size), tail
        densities, means = [_density(reshaped(near, *self._shape), axis) for axis in range(3)], []
        for weighting in [None] * 3, densities:
            a, ab, b = map(traces, factors, weighting)
            ab = reshaped(ab, *states)
            weights = ab @ b, reshaped(a[:, None] * b, -1), a @ ab
            means.append([weight @ factor for weight, factor in zip(weights, factors, strict=True)])
        self._bases = list(map(_common_basis, *means))
        self._adjoints = list(map(adjoint, self._bases))
        a, ab, b = map(diagonals, factors, self._bases)
        diagonal = xp.permute_dims(reshaped(a.T @ reshaped(ab, states[0], -1), left, -1, size), (0, 2, 1)) @ b
        floor = xp.max(xp.abs(diagonal)) * epsilon(core)
        self._diagonal = xp.where(xp.abs(diagonal) > floor, diagonal, xp.astype(floor, diagonal.dtype))

    def solve(self, rhs: Array) -> Array:
        """Return M⁻¹ times a core."""
        return self._transformed(self._transformed(rhs, *self._adjoints) / self._diagonal, *self._bases)

    def energy(self, core: Array) -> float:
        """Return ⟨core, |M| core⟩."""
        xp = namespace(core)
        inverses = (linalg(backend_of(core), "inv", basis) for basis in self._bases)
        return float(xp.sum(xp.abs(self._diagonal) * squared(self._transformed(core, *inverses))))

    def _transformed(self, core: Array, first: Array, second: Array, third: Array) -> Array:
        """Return the Kronecker product of three matrices times a core."""
        left, size, right = self._shape
        core = first @ reshaped(core, left, -1) if left > 1 else core
        return second @ reshaped(reshaped(core, -1, right) @ third.T, left, size, right)


def _density(core: Array, axis: int) -> Array:
    """Return the reduced density matrix of one axis of a core."""
    matrix = reshaped(namespace(core).moveaxis(core, axis, 0), core.shape[axis], -1)
    return matrix @ adjoint(matrix)


def traces(matrices: Array, density: Array | None) -> Array:
    """Return the trace of each of `matrices[:, a, :]`, or of its product with a Hermitian `density`."""
    xp = namespace(matrices)
    if density is None:
        return xp.linalg.trace(xp.permute_dims(matrices, (1, 0, 2)))
    return xp.sum(matrices @ conjugate(density)[:, :, None], axis=(0, 2))


def diagonals(matrices: Array, basis: Array) -> Array:
    """Return the diagonal of each of `matrices[:, a, :]` in the columns of `basis`, one in each row."""
    product = reshaped(reshaped(matrices, -1, basis.shape[0]) @ basis, basis.shape[0], -1, basis.shape[1])
    return namespace(basis).sum(product * conjugate(basis)[:, None, :], axis=0)


def _common_basis(mass: Array, stiffness: Array) -> Array:
    """Return the generalised eigenvectors of two matrices' Hermitian parts, with `mass` made definite."""
    xp, backend = namespace(mass), backend_of(mass)
    if mass.shape[0] == 1:
        return xp.ones_like(mass)
    values, vectors = backend.eigh(hermitian_part(mass))
    sizes = xp.abs(values)
    vectors = vectors / xp.sqrt(sizes + epsilon(mass) ** 0.5 * (xp.max(sizes) + epsilon(mass)))
    return vectors @ backend.eigh(adjoint(vectors) @ hermitian_part(stiffness) @ vectors)[1]


def hermitian_part(matrix: Array) -> Array:
    """Return that of `matrix` once its trace is made real, so that 1 + iH keeps H. Its peak is near 1."""
    trace = complex(namespace(matrix).linalg.trace(matrix)) if is_complex(matrix) else 0
    matrix = matrix * (
        (trace.conjugate() / abs(trace) if trace else 1) / (backend_of(matrix).peak(matrix) or 1)
    )
    return matrix + adjoint(matrix)
