"""Strategies by name, and checks on what a user's own strategies return."""

import inspect
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from rsi._base.arrays import backend_of, device, download, epsilon, is_complex, namespace, upload
from rsi._train import TensorTrain
from rsi._typing import Array
from rsi.backends._registry import is_array
from rsi.pivoting import QR, Interpolation, MaxVol, PivotSelector, PrrLU, RandomQR
from rsi.sketches import BlockTT, Gaussian, Pivoted, Sampled, Sketch

SKETCHES: dict[str, Sketch] = {
    "gaussian": Gaussian(),
    "block-tt": BlockTT(),
    "sampled": Sampled(),
    "pivoted": Pivoted(),
}
SELECTORS: dict[str, PivotSelector] = {
    "prrlu": PrrLU(),
    "qr": QR(),
    "maxvol": MaxVol(),
    "random-qr": RandomQR(),
}
HINT = "; rsi.testing can check a strategy on its own"


def resolve_sketch(sketch: Sketch | str) -> Sketch:
    """Return the sketch of this name, or the object itself if it has a sketch's methods."""
    return _resolve(sketch, "sketch", SKETCHES, ("draw", "apply"))


def resolve_selector(pivot: PivotSelector | str) -> PivotSelector:
    """Return the pivot selector of this name, or the object itself if it has a selector's method."""
    return _resolve(pivot, "pivot", SELECTORS, ("select",))


def _resolve(strategy: Any, keyword: str, names: dict[str, Any], methods: tuple[str, ...]) -> Any:
    """Return the entry of `names` for a string, or else `strategy` once it is seen to have the `methods`."""
    if isinstance(strategy, str):
        if strategy not in names:
            raise ValueError(f"unknown {keyword} {strategy!r}; choose from {list(names)}, or pass an object")
        return names[strategy]
    if isinstance(strategy, type):
        raise TypeError(f"{keyword} must be an instance, not a class; pass {strategy.__name__}()")
    if missing := [name for name in methods if not callable(getattr(strategy, name, None))]:
        raise TypeError(
            f"{keyword}={type(strategy).__name__} lacks the method {' and '.join(missing)}; "
            f"add it, or choose from {list(names)}"
        )
    return strategy


def guarded_sketch(sketch: Sketch) -> Sketch:
    """Return a built-in sketch as it is, and a user's own wrapped in checks."""
    return sketch if type(sketch) in map(type, SKETCHES.values()) else CheckedSketch(sketch)


def guarded_selector(selector: PivotSelector, rng: np.random.Generator) -> PivotSelector:
    """Return the selector for one call: with the call's `rng` bound, and in checks if it is a user's own."""
    if type(selector) in (QR, PrrLU, MaxVol):
        return selector
    return _Seeded(selector, rng) if type(selector) is RandomQR else CheckedSelector(selector, rng)


class _Seeded:
    """`RandomQR` with the call's generator."""

    def __init__(self, selector: RandomQR, rng: np.random.Generator) -> None:
        self._selector, self._rng = selector, rng

    def select(self, matrix: Array, max_rank: int, rtol: float) -> Interpolation:
        return self._selector.select(matrix, max_rank, rtol, rng=self._rng)


def _takes_rng(selector: PivotSelector) -> bool:
    """Return whether the selector's `select` has a keyword `rng`."""
    try:
        parameter = inspect.signature(selector.select).parameters["rng"]
    except (KeyError, ValueError):  # a compiled method may have no signature
        return False
    return parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)


class _Checked:
    """A user's strategy, whose mistakes are reported with the name of the method that made them."""

    def __init__(self, strategy: Any) -> None:
        self._strategy = strategy

    def _call(self, method: str, *arguments: Any, **keywords: Any) -> Any:
        """Return the result of the strategy's `method`, which later failures will name."""
        self._method = f"{type(self._strategy).__name__}.{method}"
        try:
            return getattr(self._strategy, method)(*arguments, **keywords)
        except Exception as error:
            error.add_note(f"raised in the strategy {self._method}")
            raise

    def _fail(self, mistake: str) -> NoReturn:
        raise ValueError(f"{self._method} {mistake}{HINT}")

    def _array(self, value: Any, name: str, axes: int, like: Array) -> Array:
        """Return `value`, or raise unless it is an array with so many `axes` on the device of `like`."""
        if not is_array(value) or namespace(value) is not namespace(like) or device(value) != device(like):
            self._fail(f"must return {name} as an array in the library and on the device of its argument")
        if value.ndim != axes or 0 in value.shape:
            self._fail(
                f"must return {name} with {axes} axes, none empty, but the shape is {tuple(value.shape)}"
            )
        return value

    def _matrix(self, value: Any, name: str, like: Array) -> Array:
        """Return `value` in the type of `like`, or raise unless it is a finite matrix that fits that type."""
        value, xp = self._array(value, name, 2, like), namespace(like)
        if is_complex(value) and not is_complex(like):
            self._fail(f"must keep {name} real for a real argument, but made it complex")
        value = xp.astype(value, like.dtype, copy=False)
        if not math.isfinite(backend_of(value).peak(value)):
            self._fail(f"returned NaN or infinity in {name}")
        return value


class CheckedSketch(_Checked):
    """A user's sketch, for one call."""

    def draw(self, trains: Sequence[TensorTrain], columns: int, rng: np.random.Generator) -> Sequence[Any]:
        """Return each site's draw, with an empty set in which `apply` notes the widths that it yields."""
        draws, count = self._call("draw", trains, columns, rng), len(trains[0].shape)
        if not hasattr(draws, "__len__") or len(draws) != count:
            self._fail(f"must return a sequence with one item for each of the {count} sites")
        return [(draws[site], set()) for site in range(count)]

    def apply(self, draw: tuple[Any, set[int]], block: Array) -> Array:
        """Return the tail `(left, columns)` that the sketch makes of a copy of `block`, after checking it."""
        item, widths = draw
        tail = self._matrix(
            self._call("apply", item, namespace(block).asarray(block, copy=True)), "the tail", block
        )
        if tail.shape[0] != block.shape[0]:
            self._fail(f"must keep the first axis of {tuple(block.shape)}, but returned {tuple(tail.shape)}")
        widths.add(tail.shape[1])
        if len(widths) > 1:
            self._fail(f"must give every input the same number of columns, but gave {sorted(widths)}")
        return tail


class CheckedSelector(_Checked):
    """A user's pivot selector, for one call."""

    def __init__(self, selector: PivotSelector, rng: np.random.Generator) -> None:
        super().__init__(selector)
        self._keywords = {"rng": rng} if _takes_rng(selector) else {}

    def select(self, matrix: Array, max_rank: int, rtol: float) -> Interpolation:
        """Return the selector's interpolation of `matrix`, after checking each of its three parts."""
        xp, result = namespace(matrix), self._call("select", matrix, max_rank, rtol, **self._keywords)
        if not isinstance(result, tuple | list) or len(result) != 3:
            self._fail(f"must return (rows, matrix, residual), not a {type(result).__name__}")
        rows = download(result[0]) if is_array(result[0]) else np.asarray(result[0])
        if rows.ndim != 1 or not 1 <= len(rows) <= max_rank or rows.dtype.kind not in "iu":
            self._fail(
                f"must return from 1 to {max_rank} integer rows, not {rows.dtype} of shape {rows.shape}"
            )
        if rows.min() < 0 or rows.max() >= matrix.shape[0] or len(np.unique(rows)) < len(rows):
            self._fail(f"must return distinct rows from 0 to {matrix.shape[0] - 1}, but returned {rows}")

        coefficients = self._matrix(result[1], "the interpolation matrix", matrix)
        if (shape := tuple(coefficients.shape)) != (matrix.shape[0], len(rows)):
            self._fail(
                f"must return an interpolation matrix of shape {(matrix.shape[0], len(rows))}, not {shape}"
            )
        rows = upload(rows.astype(np.intp), matrix)
        identity = xp.eye(shape[1], dtype=matrix.dtype, device=device(matrix))
        peak = backend_of(matrix).peak
        deviation = xp.take(coefficients, rows, axis=0) - identity
        # A least-squares solve misses the identity on nearly dependent rows, and does no harm by it.
        if peak(deviation @ xp.take(matrix, rows, axis=0)) > math.sqrt(epsilon(matrix)) * peak(matrix):
            self._fail("returned an interpolation matrix that is not the identity on its rows")
        try:
            residual = float(result[2])
        except (TypeError, ValueError):
            residual = math.nan
        if not 0 <= residual < math.inf:
            self._fail(f"must return the residual as a finite number, at least 0, not {result[2]!r}")
        return Interpolation(rows, coefficients, residual)
