"""The two passes that round a train, and one site of each."""

import math
from contextlib import suppress

import numpy as np

from rsi._base.arrays import (
    absorb_left,
    absorb_right,
    adjoint,
    backend_of,
    device,
    download,
    epsilon,
    namespace,
    ones,
    squared_norms,
    upload,
)
from rsi._base.scaling import rescaled
from rsi._typing import Array, Cores, HostArray
from rsi.backends._blocks import SMALL
from rsi.backends._linalg import linalg
from rsi.backends._threads import limited

GRAM_FROM = 24  # below this many columns the SVD is as fast
GRAM_MARGIN = 1e3  # eigenvalues this many epsilons above zero are good to three digits


def orthonormalised(cores: Cores) -> tuple[list[Array], Array, int]:
    """Return cores with orthonormal columns, and the factor `(1, 1)` and the power of two that are left."""
    bases, carry, exponent = [], ones((1, 1), cores[0]), 0
    for core in cores:
        basis, carry, shift = split(carry, core)
        bases.append(basis)
        exponent += shift
    return bases, carry, exponent


def truncated(
    cores: Cores, max_rank: int, budget: float, room: float = math.inf
) -> tuple[list[Array], list[float]]:
    """Return the cores after a `cut` at each bond from the last on, and the squared shares that were lost.

    All `cores` but the last have orthonormal columns. In the result, all but the first have orthonormal rows.
    A bond may lose `budget`, but no more than its even part of what the bonds before have left of `room`.
    """
    first, carry = cores[0], ones((1, 1), cores[0])
    result, shares = [], []
    for site in range(len(cores) - 1, 0, -1):
        allowed = min(budget, room / site)
        carry, rows, share = cut(cores[site], carry, max_rank, allowed)
        room -= min(share, allowed)
        result.append(rows)
        shares.append(share)
    result.append(namespace(first).reshape(absorb_right(first, carry), (1, first.shape[1], -1)))
    return result[::-1], shares[::-1]


def split(carry: Array, core: Array) -> tuple[Array, Array, int]:
    """Return the core Q, the matrix R and the exponent of R, where `carry @ core = Q @ R`."""
    basis, factor = linalg(backend_of(core), "qr", absorb_left(carry, core))
    return namespace(core).reshape(basis, (carry.shape[0], core.shape[1], -1)), *rescaled(factor)


def cut(core: Array, carry: Array, max_rank: int, budget: float) -> tuple[Array, Array, float]:
    """Return `core @ carry` as a new carry and a core with orthonormal rows, and the squared share lost."""
    with backend_of(core).scope(core, core.shape[0]):  # this is no compiled step
        block = absorb_right(core, carry)
        basis, energies = leading_basis(adjoint(block), max_rank, budget)
        carry = block @ basis
    rank, total = basis.shape[1], float(energies.sum())
    rows = namespace(core).reshape(adjoint(basis), (rank, core.shape[1], -1))
    return carry, rows, float(energies[rank:].sum()) / total if total else 0.0


def leading_basis(matrix: Array, max_rank: int | None, budget: float) -> tuple[Array, HostArray]:
    """Return the left singular vectors to keep, and all squared singular values.

    At most a fraction `budget` of their sum is dropped, unless `max_rank` forces more.
    """
    size, eps = min(matrix.shape), epsilon(matrix)
    cuts_early = budget > eps**1.2 or (max_rank is not None and max_rank < size)
    if size >= GRAM_FROM and cuts_early and (found := _by_gram_matrices(matrix, max_rank, budget)):
        return found
    if (max_rank is None or max_rank >= size) and not isinstance(matrix, np.ndarray):
        if math.prod(matrix.shape) <= SMALL:  # the host is quicker to see whether anything can be cut
            with limited(0):
                basis, energies = leading_basis(download(matrix), max_rank, budget)
            return upload(basis, matrix), energies
        if found := _uncut(matrix, budget):
            return found
    vectors, values = backend_of(matrix).svd(matrix)
    energies = download(values).astype(np.float64) ** 2
    return vectors[:, : _rank(energies, max_rank, budget)], energies


def _uncut(matrix: Array, budget: float) -> tuple[Array, HostArray] | None:
    """Return a whole basis and the squared norm along each vector, or `None` if some might be dropped.

    That spares a device its SVD, which is far slower than its QR: 1 / ‖R⁻¹‖ bounds the least singular value.
    """
    backend, wide = backend_of(matrix), matrix.shape[0] <= matrix.shape[1]
    if wide:
        basis = backend.xp.eye(matrix.shape[0], dtype=matrix.dtype, device=device(matrix))
        factor = backend.r_factor(matrix.T).T
    else:
        basis, factor = linalg(backend, "qr", matrix)
    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # for a singular one
        inverse = linalg(backend, "inv", factor)
        energies, inverses = download(
            backend.xp.stack([squared_norms(factor), squared_norms(inverse)])
        ).astype(np.float64)
        if budget * energies.sum() * inverses.sum() < 1:
            return basis, energies
    return None


def _by_gram_matrices(matrix: Array, max_rank: int | None, budget: float) -> tuple[Array, HostArray] | None:
    """Return the `leading_basis` in half the time of an SVD, or `None` if the cut is too deep for that.

    A Gram matrix resolves only half the digits. If the cut lies below them, the unresolved part gets
    a Gram matrix of its own.
    """
    xp, eps, wide = namespace(matrix), epsilon(matrix), matrix.shape[0] <= matrix.shape[1]
    tall = adjoint(matrix) if wide else matrix
    vectors, energies = _eigenpairs(tall)

    def scaled(columns: Array, first: int) -> Array:
        return columns / upload(np.sqrt(energies[first : first + columns.shape[1]]), matrix)

    def cut_above(floor: float) -> int | None:
        rank = _rank(energies, max_rank, budget)
        # The basis is only nearly orthonormal, which goes unnoticed only beside a real cut.
        return rank if rank < len(energies) and energies[rank] > floor else None

    if rank := cut_above(GRAM_MARGIN * eps * energies[0]):
        return vectors[:, :rank] if wide else tall @ scaled(vectors[:, :rank], 0), energies

    upper = int(np.count_nonzero(energies > energies[0] * eps**0.65))
    if not 0 < upper < min(len(energies), max_rank or len(energies)):
        return None
    leading, rest = tall @ scaled(vectors[:, :upper], 0), tall @ vectors[:, upper:]
    rest = rest - leading @ (adjoint(leading) @ rest)
    lower, energies[upper:] = _eigenpairs(rest)
    rank = cut_above(max(GRAM_MARGIN * eps * energies[upper], energies[0] * eps**1.2))
    if rank is None or rank <= upper:
        return None
    lower = lower[:, : rank - upper]
    parts = (
        [vectors[:, :upper], vectors[:, upper:] @ lower] if wide else [leading, rest @ scaled(lower, upper)]
    )
    return xp.concat(parts, axis=1), energies


def _eigenpairs(tall: Array) -> tuple[Array, HostArray]:
    """Return the right singular vectors and the squared singular values, largest first."""
    backend = backend_of(tall)
    values, vectors = backend.eigh(adjoint(tall) @ tall)
    descending = upload(np.arange(values.shape[0])[::-1], tall)
    return backend.xp.take(vectors, descending, axis=1), np.maximum(
        download(values)[::-1].astype(np.float64), 0
    )


def _rank(energies: HostArray, max_rank: int | None, budget: float) -> int:
    """Return the least rank that drops at most the share `budget` of the `energies`, or `max_rank`."""
    tails = np.cumsum(energies[::-1])
    rank = max(1, int(np.count_nonzero(tails > budget * tails[-1])))
    return rank if max_rank is None else min(rank, max_rank)
