"""What a sketch and a pivot selector must do."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from rsi._calls.products import hadamard
from rsi._engine.arguments.strategies import (
    HINT,
    CheckedSelector,
    CheckedSketch,
    resolve_selector,
    resolve_sketch,
)
from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.pivoting import Interpolation, PivotSelector
from rsi.sketches import Sketch

_TYPES = (np.float64, np.complex128, np.float32, np.complex64)


def check_pivot_selector(selector: PivotSelector | str) -> None:
    """Check `selector` on real and complex matrices in both precisions.

    They are tall, wide, 1 × 1, zero, of low rank, of extreme scale, and with singular values of every
    size. It must keep to the rank cap and to each tolerance down to round-off, leave the matrix alone,
    interpolate near the best rank-r error, report its residual truly, and repeat itself from a seed.
    """
    selector = resolve_selector(selector)
    for dtype in _TYPES:
        for name, matrix, scale, tolerances in _matrices(dtype):
            for max_rank, rtol in (3, 0.0), *((min(matrix.shape), rtol) for rtol in tolerances):
                with _case(
                    selector, f"a {name} {np.dtype(dtype)} matrix, max_rank={max_rank}, rtol={rtol:.0e}"
                ):
                    found = _repeated(selector, matrix * scale, max_rank, rtol)
                    _check_interpolation(found, matrix, max_rank, rtol)


def check_sketch(sketch: Sketch | str) -> None:
    """Check `sketch` on real and complex trains in both precisions, with sites of unequal size.

    It must draw from `rng` alone, be linear and the same for each row, and recover a product of
    exact rank 6 in one pass. So a sketch of fixed size needs at least 6 columns to pass.
    """
    sketch = resolve_sketch(sketch)
    for dtype in _TYPES:
        rng, tolerance = np.random.default_rng(0), float(np.finfo(dtype).eps) ** 0.5
        a, b = (
            TensorTrain.random((2, 3, 4, 1, 2, 3, 2, 2, 3), rank, dtype=dtype, rng=rng) for rank in (2, 3)
        )
        with _case(sketch, f"{np.dtype(dtype)} trains"):
            checked, columns = CheckedSketch(sketch), 1
            draws = checked.draw([a, b], 6, rng)
            for draw, size in zip(draws[:0:-1], a.shape[:0:-1], strict=True):
                block, mixing = _normal(rng, (3, size, columns), dtype), _normal(rng, (4, 3), dtype)
                tail = checked.apply(draw, block)
                deviation = checked.apply(draw, np.tensordot(mixing, block, 1)) - mixing @ tail
                _require(
                    np.linalg.norm(deviation) <= tolerance * np.linalg.norm(tail),
                    "apply is not one linear map on all rows; make every random choice in draw",
                )
                columns = tail.shape[1]

            first, second = (hadamard(a, b, max_rank=6, refine=False, sketch=sketch, rng=1) for _ in range(2))
            same = all(map(np.array_equal, first.cores, second.cores))
            _require(same, "one seed gave two results; draw from rng alone, and keep no state")
            exact = a.to_dense() * b.to_dense()
            error = np.linalg.norm(first.to_dense() - exact) / np.linalg.norm(exact)
            _require(
                error <= 10 * tolerance,
                f"a product of exact rank has the error {error:.1e}; are there enough columns?",
            )


def _check_interpolation(found: Interpolation, matrix: HostArray, max_rank: int, rtol: float) -> None:
    """Require that a selector's result is near the best of its rank, and that its residual is true."""
    (rows, coefficients, residual), eps = found, float(np.finfo(matrix.dtype).eps)
    values = np.append(np.linalg.svd(matrix, compute_uv=False), 0)
    norm = float(np.linalg.norm(matrix)) or 1.0
    error = float(np.linalg.norm(matrix - coefficients @ matrix[rows])) / norm
    best = values[min(max_rank, len(values) - 1)] / norm
    # Pivoting may lose a factor that grows with the size. These bounds are loose: they catch only mistakes.
    rank = max(1, int(np.sum(values > rtol * norm / matrix.size)))
    _require(not rtol or len(rows) <= rank, f"it took {len(rows)} rows for rank {rank}")
    _require(
        error <= matrix.size * (best + rtol + eps),
        f"its error is {error:.1e}; {max(best, rtol):.1e} is possible",
    )
    # A residual that is found by subtracting squared norms has only half the digits.
    _require(
        abs(residual - error) <= 0.1 * error + eps**0.5,
        f"it gave the residual {residual:.1e}, but ‖M − X M[rows]‖ / ‖M‖ is {error:.1e}",
    )


def _repeated(selector: PivotSelector, matrix: HostArray, max_rank: int, rtol: float) -> Interpolation:
    """Return what `selector` selects, and require that one seed gives the same twice."""
    given = matrix.copy()
    first = CheckedSelector(selector, np.random.default_rng(0)).select(given, max_rank, rtol)
    _require(np.array_equal(given, matrix), "it changed the matrix")
    second = CheckedSelector(selector, np.random.default_rng(0)).select(given, max_rank, rtol)
    _require(
        all(map(np.array_equal, first, second)),
        "one seed gave two results; give select a keyword rng, draw from that alone, and keep no state",
    )
    return first


def _matrices(dtype: Any) -> Iterator[tuple[str, HostArray, float, Sequence[float]]]:
    """Yield the cases for a selector: a name, a matrix, the factor to scale it by, and tolerances."""
    rng, huge = np.random.default_rng(0), 1e200 if np.finfo(dtype).bits == 64 else 1e25
    usual, digits = [float(np.finfo(dtype).eps) ** 0.5], np.finfo(dtype).precision
    for name, shape in (
        ("tall", (30, 6)),
        ("wide", (6, 30)),
        ("1 × 1", (1, 1)),
        ("one-row", (1, 5)),
        ("one-column", (5, 1)),
    ):
        yield name, _normal(rng, shape, dtype), 1.0, usual
    yield "zero", np.zeros((4, 5), dtype), 1.0, usual
    low_rank = _normal(rng, (12, 4), dtype) @ _normal(rng, (4, 10), dtype)
    low_rank[:3] = low_rank[3]  # the first rows alone will not do
    for name, scale in ("low-rank", 1.0), ("huge", huge), ("tiny", 1 / huge):
        yield name, low_rank, scale, usual
    left, right = (np.linalg.qr(_normal(rng, (size, digits), dtype))[0] for size in (18, digits))
    graded = ((left * 0.1 ** np.arange(digits)) @ right).astype(dtype)  # a singular value in each decade
    yield "graded", graded, 1.0, [0.1**decade for decade in range(2, digits + 1, 2)]


def _normal(rng: np.random.Generator, shape: tuple[int, ...], dtype: Any) -> HostArray:
    """Return normal random numbers, which are complex if `dtype` is."""
    imaginary = 1j * rng.standard_normal(shape) if np.dtype(dtype).kind == "c" else 0
    return (rng.standard_normal(shape) + imaginary).astype(dtype)


def _require(condition: object, mistake: str) -> None:
    """Raise an `AssertionError` unless `condition` holds, even under `python -O`."""
    if not condition:
        raise AssertionError(mistake)


@contextmanager
def _case(strategy: object, description: str) -> Iterator[None]:
    """Turn any error in the block into an `AssertionError` that names the strategy and the case."""
    try:
        yield
    except Exception as error:
        mistake = str(error).removesuffix(HINT)
        raise AssertionError(f"{type(strategy).__name__} fails on {description}: {mistake}") from error
