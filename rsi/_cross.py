"""Tensor cross interpolation: the same sweeps, on a black box."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Self, TypedDict, Unpack, overload

import numpy as np

from rsi._base.arrays import backend_of
from rsi._base.checks import checked_count, checked_indices, checked_shape
from rsi._base.scaling import Scaled, rescaled
from rsi._engine.refinement import refined
from rsi._engine.report import Report, delivered
from rsi._engine.request import Options, Refine
from rsi._error.estimate import Values
from rsi._error.laws import Proposal
from rsi._sources.callback import check_pointwise, checked_result, describe, first_not_finite, trial_indices
from rsi._train import TensorTrain, capped_ranks
from rsi._typing import Array, HostArray, Seed
from rsi.pivoting import PivotSelector

BATCH_ENTRIES = 2**22  # index values handed to `func` at once
NOISE = 4  # epsilons by which any function's values are taken to be off


class BlackBox:
    """A `Source` whose frames are plain arrays of partial indices."""

    is_product = False
    parts = 1

    def __init__(
        self, func: Callable[[HostArray], Any], shape: tuple[int, ...], reverse: bool = False
    ) -> None:
        self.func, self.shape, self.reverse = func, shape, reverse
        self.like: Array = np.ones(())
        self.proposals: list[Proposal] = []

    @property
    def mirror(self) -> Self:
        return type(self)(self.func, self.shape[::-1], not self.reverse)

    def origin(self) -> HostArray:
        return np.empty((1, 0), np.intp)

    def extend(self, heads: HostArray, site: int) -> HostArray:
        size = self.shape[site]
        return np.column_stack([np.repeat(heads, size, axis=0), np.tile(np.arange(size), len(heads))])

    def take(self, heads: HostArray, rows: HostArray) -> HostArray:
        return heads[rows]

    def join(self, first: HostArray, second: HostArray) -> HostArray:
        return np.concatenate([first, second])

    def entries(self, heads: HostArray, tails: HostArray) -> Scaled:
        step, parts = max(1, BATCH_ENTRIES // (len(tails) * len(self.shape))), []
        for start in range(0, len(heads), step):
            batch = heads[start : start + step]
            indices = np.empty((len(batch), len(tails), len(self.shape)), np.intp)
            # A tail is a head of the mirror, so it runs from the last site inwards.
            ordered = indices[:, :, ::-1] if self.reverse else indices
            ordered[:, :, : heads.shape[1]], ordered[:, :, heads.shape[1] :] = batch[:, None], tails[:, ::-1]
            parts.append(self._call(indices.reshape(-1, len(self.shape))))
        return rescaled(np.concatenate(parts).reshape(len(heads), len(tails)))

    def ranks_within(self, cap: int) -> list[int]:
        return capped_ranks(self.shape, [cap] * (len(self.shape) + 1))

    def values(
        self, indices: HostArray, jitter: np.random.Generator | None = None
    ) -> tuple[Values, list[Values]]:
        values = self._call((indices[:, ::-1] if self.reverse else indices).copy())
        if jitter is not None:
            values = values * (1 + NOISE * self._epsilon * jitter.uniform(-1, 1, len(values)))
        return Values.of(values), []

    def try_func(self, usage: str) -> None:
        check_pointwise(self._call, [trial_indices(self.shape)], usage)

    def _call(self, indices: HostArray) -> HostArray:
        with np.errstate(all="ignore"):
            returned = self.func(indices)
        remedy = "it gets indices of shape (count, sites) and must return one value per row"
        values = checked_result(returned, (len(indices),), self.like, remedy)
        self._epsilon = float(np.finfo(returned.dtype if returned.dtype.kind in "fc" else float).eps)
        if (position := first_not_finite(values)) is not None:
            index = indices[position].tolist()
            raise ValueError(
                f"func returned {describe(values, position)} at the index {index}; it must be finite"
            )
        return values


class Keywords(TypedDict, total=False):
    rtol: float | None
    max_rank: int | None
    start: Any
    pivot: PivotSelector | str | None
    max_sweeps: int
    rng: Seed
    progress: bool | None


@overload
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    return_report: Literal[True],
    **keywords: Unpack[Keywords],
) -> tuple[TensorTrain, Report]: ...
def cross(
    func: Callable[[HostArray], Any],
    shape: Sequence[int],
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    start: Any = None,
    pivot: PivotSelector | str | None = None,
    max_sweeps: int = Refine.max_sweeps,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """A double-precision NumPy train from a function of the index, by tensor cross interpolation.

    The keywords not listed here are those of `hadamard`.

    Parameters
    ----------
    func
        Gets an integer array of shape `(count, sites)`, and returns `count` real or complex values.
    shape
        The size of each site.
    start
        Indices of shape `(count, sites)` that every sweep takes in. A black box gives no hint of
        where a narrow peak is, so name a point on each one.
    max_sweeps
        The most sweeps to make.

    Examples
    --------
    >>> g = cross(lambda index: index.sum(axis=1), (10,) * 30, rtol=1e-12, rng=0)
    >>> max(g.ranks), round(float(g.evaluate([9] * 30)))
    (2, 270)
    """
    if not callable(func):
        raise TypeError(f"func comes first and must be callable; got {type(func).__name__}")
    source = BlackBox(func, checked_shape(shape))
    known = (
        None
        if start is None
        else checked_indices(start, source.shape, "start").reshape(-1, len(source.shape))
    )
    options = Options(
        source.shape, source.like, rtol=rtol, max_rank=max_rank, sketch=None, pivot=pivot,
        refine=Refine(max_sweeps=checked_count("max_sweeps", max_sweeps)), open_sites=None, rng=rng,
        progress=progress, return_report=return_report,
    )  # fmt: skip
    with backend_of(source.like).scope(source.like), options.progress:
        source.try_func("func gets one integer array of shape (count, sites), with an index in each row.")
        outcome = refined(source, options, input_rank=1, sketch=None, known=known)
    return delivered(outcome, options, sketched=False)
