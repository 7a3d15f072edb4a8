"""GMRES, for the local systems that are too large to factorise."""

import math
from collections.abc import Callable

import numpy as np

from rsi._base.arrays import download, is_complex, namespace, reshaped, upload
from rsi._typing import Array


def gmres(apply: Callable[[Array], Array], rhs: Array, rtol: float, most: int) -> tuple[Array, float]:
    """Return x with `apply(x) ≈ rhs` after at most `most` products, and the relative residual.

    Both are preconditioned, so the residual stands for the error. It is relative to the smaller of x and
    `rhs`: a preconditioner that inflates a few directions must not end the iteration once those are solved.
    """
    xp, shape = namespace(rhs), tuple(rhs.shape)
    size = float(xp.linalg.vector_norm(rhs))
    if not 0 < size < math.inf:
        return xp.zeros_like(rhs), 0.0 if size == 0 else math.inf
    basis = reshaped(rhs, 1, -1) / size
    hessenberg = np.zeros((most + 1, most), complex if is_complex(rhs) else float)
    # The left null vector of the Hessenberg matrix, whose norm is 1 over the residual's.
    null, goal = np.eye(1, most + 1, dtype=hessenberg.dtype)[0], rtol
    for count in range(1, most + 1):
        vector = reshaped(apply(reshaped(basis[-1, :], *shape)), -1)
        overlaps = xp.conj(basis @ xp.conj(vector)) if is_complex(rhs) else basis @ vector
        vector = vector - overlaps @ basis
        height = float(xp.linalg.vector_norm(vector))
        if not math.isfinite(height):
            return xp.zeros_like(rhs), math.inf
        column = hessenberg[: count + 1, count - 1]
        column[:-1], column[-1] = download(overlaps), height
        null[count] = -(null[:count] @ column[:-1]) / height if height else math.inf
        if count == most or not np.linalg.norm(null) * goal < 1:
            matrix, first = hessenberg[: count + 1, :count], np.eye(1, count + 1)[0]
            weights = np.linalg.lstsq(matrix, first)[0]
            scale = min(1.0, float(np.linalg.norm(weights)))
            residual, goal = float(np.linalg.norm(matrix @ weights - first)), rtol * scale
            if residual <= goal or not height or not scale:
                break
        if count < most:
            basis = xp.concat([basis, vector[None, :] / height])
    return reshaped(upload(size * weights, rhs) @ basis, *shape), residual / scale if scale else math.inf
