"""prrLU and MaxVol in the pure Array API.

Shapes stay fixed and pivots stay on the device, so nothing waits for it between pivots.
"""

from array_api_compat import device

from rsi._typing import Array, Namespace
from rsi.backends._linalg import linalg
from rsi.backends._protocol import Backend


def prrlu(backend: Backend, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
    """Return `Backend.prrlu`. All `max_rank` steps are queued, and those past the tolerance do nothing."""
    xp = backend.xp
    positions = xp.arange(matrix.shape[0], device=device(matrix))[:, None]
    zero = xp.zeros((), dtype=matrix.dtype, device=device(matrix))
    rest, rows, columns, taken = matrix, [], [], []
    for step in range(max_rank):
        row, slot = _peak_position(xp, rest)
        column = xp.take(rest, slot, axis=1)
        pivot = xp.take(column, row, axis=0)
        size, column = xp.abs(pivot), column / _nonzero(xp, pivot)
        if step == 0:
            threshold, alive = rtol * size, size > 0
        else:
            alive = alive & (size > threshold)
        reduced = rest - column * xp.take(rest, row, axis=0)
        rest = xp.where(alive, xp.where(positions == row, zero, reduced), rest)
        rows.append(row)
        columns.append(column)
        taken.append(alive)
    rank = int(xp.count_nonzero(xp.concat(taken)))
    chosen, lower = xp.concat(rows[:rank]), xp.concat(columns[:rank], axis=1)
    interpolation = linalg(backend, "solve", xp.take(lower, chosen, axis=0).T, lower.T).T
    residual = xp.sqrt(xp.sum(xp.abs(rest) ** 2) / xp.sum(xp.abs(matrix) ** 2))
    return chosen, with_identity(xp, interpolation, chosen), float(residual)


def swaps_per_read(rank: int) -> int:
    """Return how many MaxVol swaps to queue between waits. After prrLU, about this many are enough."""
    return rank // 2 + 8


def maxvol(xp: Namespace, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
    """Return `Backend.maxvol`. Each swap multiplies the volume by more than `bound`, so the loop ends."""
    slots = xp.arange(matrix.shape[1], device=device(matrix))
    while bool(xp.max(xp.abs(matrix)) > bound):
        for _ in range(swaps_per_read(matrix.shape[1])):
            row, slot = _peak_position(xp, matrix)
            column = xp.take(matrix, slot, axis=1)
            pivot = xp.take(column, row, axis=0)
            change = xp.take(matrix, row, axis=0) - xp.astype(slots == slot, matrix.dtype)
            swap = xp.abs(pivot) > bound
            matrix = xp.where(swap, matrix - column * (change / pivot), matrix)
            rows = xp.where(swap[0, :] & (slots == slot), row, rows)
        matrix = with_identity(xp, matrix, rows)
    return rows, matrix


def with_identity(xp: Namespace, matrix: Array, rows: Array) -> Array:
    """Return `matrix` with `matrix[rows]` set to the identity exactly, not just to round-off."""
    hits = xp.arange(matrix.shape[0], device=device(matrix))[:, None] == rows
    return xp.where(xp.any(hits, axis=1, keepdims=True), xp.astype(hits, matrix.dtype), matrix)


def _peak_position(xp: Namespace, matrix: Array) -> tuple[Array, Array]:
    """Return the row and the column of the largest magnitude, as arrays `(1,)` on the device."""
    flat = xp.argmax(xp.reshape(xp.abs(matrix), (-1,)), axis=0, keepdims=True)
    return flat // matrix.shape[1], flat % matrix.shape[1]


def _nonzero(xp: Namespace, divisor: Array) -> Array:
    """Return `divisor` with 1 in place of zeros and subnormals, by which complex division overflows."""
    return xp.where(xp.abs(divisor) > xp.finfo(divisor.dtype).smallest_normal, divisor, xp.ones_like(divisor))
