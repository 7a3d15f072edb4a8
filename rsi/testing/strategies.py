"""Hypothesis strategies for trains and matrices. They need the `testing` extra.

Each keyword of `trains` takes a value, or a strategy to draw it from. Examples shrink towards a
short, real, dense train of rank 1. The arrays are NumPy's and read-only, so that code which changes
its input fails; `train.to` moves them to another library.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rsi._base.checks import checked_count, checked_shape
from rsi._base.extras import import_extra
from rsi._train import TensorTrain
from rsi._typing import HostArray
from rsi.testing._cores import GAUGES, LAYOUTS, thinned

if TYPE_CHECKING:
    from hypothesis import strategies as st
else:
    st = import_extra("hypothesis.strategies", "testing", "rsi.testing.strategies")

__all__ = ["dtypes", "gauges", "matrices", "ranks", "scales", "shapes", "sparsities", "train_lists", "trains"]

_SEEDS = st.integers(0, 999)


def shapes(
    *, min_sites: int = 1, max_sites: int = 6, min_size: int = 1, max_size: int = 4
) -> st.SearchStrategy[tuple[int, ...]]:
    """Return a strategy for the sizes of the sites. By default a tensor has at most 4,096 entries."""
    sizes = st.integers(checked_count("min_size", min_size), max_size)
    return st.lists(sizes, min_size=checked_count("min_sites", min_sites), max_size=max_sites).map(tuple)


def ranks(shape: Sequence[int], *, max_rank: int = 4) -> st.SearchStrategy[tuple[int, ...]]:
    """Return a strategy for ranks, with the 1 at both ends. They may exceed what `shape` needs."""
    inner = [st.integers(1, checked_count("max_rank", max_rank))] * (len(checked_shape(shape)) - 1)
    return st.tuples(st.just(1), *inner, st.just(1))


def dtypes() -> st.SearchStrategy[np.dtype[Any]]:
    """Return a strategy for the four types: real and complex, in double and single precision."""
    return st.sampled_from([np.dtype(name) for name in ("float64", "complex128", "float32", "complex64")])


def gauges() -> st.SearchStrategy[str]:
    """Return a strategy for ways to write one tensor as cores, none of which changes the ranks.

    - `"plain"`: normal entries.
    - `"left"` and `"right"`: orthonormal but for the last or the first core, where the ranks allow it.
    - `"skewed"`: a matrix of condition number 10 and its inverse on each bond.
    - `"lopsided"`: each bond index scaled by a large or small power of two, and its partner by the inverse.
    """
    return st.sampled_from(list(GAUGES))


def scales(dtype: Any = np.float64) -> st.SearchStrategy[float]:
    """Return a strategy for factors of either sign, up to about 1e±77, or 1e±9 in single precision.

    A product of three of them is still in range.
    """
    limit = np.finfo(dtype).maxexp // 4 - 2
    return st.just(1.0) | st.builds(np.ldexp, st.sampled_from([1.0, -1.0]), st.integers(-limit, limit)).map(
        float
    )


def sparsities() -> st.SearchStrategy[float]:
    """Return a strategy for the share of the cores' entries to set to zero.

    One entry of the tensor is spared, except at a share of 1.
    """
    return st.sampled_from([0.0, 0.0, 0.0, 0.3, 0.6, 0.6, 0.9, 1.0])


def trains(
    *,
    shape: Any = None,
    rank: Any = None,
    dtype: Any = None,
    gauge: Any = None,
    scale: Any = None,
    sparsity: Any = None,
) -> st.SearchStrategy[TensorTrain]:
    """Return a strategy for random trains, whose cores lie in memory in any order.

    Parameters
    ----------
    shape, dtype, gauge, scale, sparsity
        A value or a strategy. By default those of `shapes`, `dtypes`, `gauges`, `scales` and `sparsities`.
    rank
        As for `TensorTrain.random`, or a strategy for that. By default that of `ranks`.

    Examples
    --------
    >>> from hypothesis import given
    >>> @given(trains(shape=shapes(max_size=2), dtype=float))
    ... def test_rounding_adds_no_rank(train):
    ...     assert max(train.round().ranks) <= max(train.ranks)
    >>> test_rounding_adds_no_rank()
    """

    @st.composite
    def trains(draw: st.DrawFn) -> TensorTrain:
        sizes, kind = draw(_given(shape, shapes())), np.dtype(draw(_given(dtype, dtypes())))
        bonds, name = draw(_given(rank, ranks(sizes))), draw(_given(gauge, gauges()))
        if name not in GAUGES:
            raise ValueError(f"unknown gauge {name!r}; choose from {list(GAUGES)}")
        rng = np.random.default_rng(draw(_SEEDS))
        cores = list(TensorTrain.random(sizes, bonds, dtype=kind, rng=rng).cores)
        cores = GAUGES[name](thinned(cores, draw(_given(sparsity, sparsities())), rng), rng)
        cores[draw(st.integers(0, len(cores) - 1))] *= draw(_given(scale, scales(kind)))
        layout = draw(st.sampled_from(LAYOUTS))
        return TensorTrain([_read_only(layout(core.astype(kind))) for core in cores])

    return trains()


def train_lists(
    count: Any = 2, *, shape: Any = None, **keywords: Any
) -> st.SearchStrategy[list[TensorTrain]]:
    """Return a strategy for lists of `count` trains of one shape. The keywords are those of `trains`."""
    return st.tuples(_given(count, st.just(2)), _given(shape, shapes())).flatmap(
        lambda drawn: st.tuples(*[trains(shape=drawn[1], **keywords)] * drawn[0]).map(list)
    )


def matrices(*, max_size: int = 40, dtype: Any = None) -> st.SearchStrategy[HostArray]:
    """Return a strategy for matrices of any rank, with singular values from 1 to as little as 1e-12."""

    @st.composite
    def matrices(draw: st.DrawFn) -> HostArray:
        shape = [draw(st.integers(1, checked_count("max_size", max_size))) for _ in range(2)]
        rank, rng = draw(st.integers(1, min(shape))), np.random.default_rng(draw(_SEEDS))
        kind = np.dtype(draw(_given(dtype, dtypes())))
        unit = np.array([1, 1j if kind.kind == "c" else 0])
        left, right = (np.linalg.qr(rng.standard_normal((size, rank, 2)) @ unit)[0] for size in shape)
        return _read_only(((left * np.logspace(0, -draw(st.integers(0, 12)), rank)) @ right.T).astype(kind))

    return matrices()


def _given(value: Any, default: st.SearchStrategy[Any]) -> st.SearchStrategy[Any]:
    """Return `value` as a strategy, or `default` if it is None."""
    return default if value is None else value if isinstance(value, st.SearchStrategy) else st.just(value)


def _read_only(array: HostArray) -> HostArray:
    array.flags.writeable = False
    return array
