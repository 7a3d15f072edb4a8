"""What the algorithms need from an array library beyond the Array API."""

from contextlib import AbstractContextManager
from typing import Any, Protocol, runtime_checkable

from rsi._typing import Array, HostArray, Namespace


@runtime_checkable
class Backend(Protocol):
    """The operations that an array library may do better than the Array API can express.

    `Generic` implements all of them, so a new backend subclasses it and overrides what it speeds
    up. No method may change its arguments.
    """

    @property
    def xp(self) -> Namespace:
        """The library's Array API namespace."""

    def admit(self, array: Array) -> Array:
        """Return a user's array ready for use, or raise a `TypeError` that says why it is not."""

    def scope(self, like: Array, size: int = 0) -> AbstractContextManager[Any]:
        """Return a context for work on the device of `like`, on matrices of about `size` rows."""

    def from_host(self, data: HostArray, device: Any) -> Array:
        """Return a copy of a NumPy array on `device`, in the same floating type. Integers become indices."""

    def to_host(self, array: Array) -> HostArray:
        """Return a NumPy array with the same values."""

    def peak(self, array: Array) -> float:
        """Return the largest magnitude, within a factor of √2. Not finite if any entry is not."""

    def r_factor(self, matrix: Array) -> Array:
        """Return the square `R` of the QR factorisation of a tall matrix."""

    def svd(self, matrix: Array) -> tuple[Array, Array]:
        """Return the left singular vectors (thin) and the singular values, largest first."""

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        """Return the eigenvalues of a Hermitian matrix, smallest first, and its eigenvectors."""

    def prrlu(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        """Return `(rows, X, residual)` with `matrix ≈ X @ matrix[rows]`, by LU with full pivoting.

        `X` has shape `(len(matrix), len(rows))`, and the residual is relative, in the Frobenius norm.
        The matrix is finite with a peak near 1, and `1 <= max_rank <= min(matrix.shape)`.
        Elimination stops before a pivot no larger than `rtol` times the first.
        """

    def pivoted_qr(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        """Return what `prrlu` does, but with the row of the largest remaining norm as each pivot."""

    def maxvol(self, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
        """Return the `(rows, X)` of an interpolation, with rows swapped until no |X| exceeds `bound` > 1."""
