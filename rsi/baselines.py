"""The two methods that the paper compares with. Both cost χ⁴ or more."""

from typing import Any

import numpy as np

from rsi._base.arrays import download, upload
from rsi._base.checks import checked_rank, checked_rtol
from rsi._base.limits import check_bytes
from rsi._calls.cross import cross
from rsi._calls.products import checked_trains
from rsi._engine import Refine
from rsi._report import default_rtol
from rsi._sources.product import Product
from rsi._train import TensorTrain, common_layout, scope, trusted
from rsi._typing import HostArray, Seed
from rsi.pivoting import PivotSelector

__all__ = ["direct", "tci"]


def direct(
    *trains: Any, rtol: float | None = None, max_rank: int | None = None, max_bytes: float | None = None
) -> TensorTrain:
    """Return the Kronecker product of the cores, rounded by SVDs. By default only round-off is dropped.

    It is refused at once if the Kronecker cores come to more than `max_bytes` (4 GiB). They are
    formed one at a time, so a long chain needs about half as much. Where the terms of the factors
    cancel, as in the square of a small difference, round-off multiplies: round each factor first.
    """
    rtol, max_rank = checked_rtol(0.0 if rtol is None else rtol), checked_rank(max_rank)
    inputs = checked_trains(trains)
    with scope(inputs[0]):
        product = Product(inputs)
        check_bytes("the direct product", product.kronecker_bytes, "use rsi.hadamard", max_bytes)
        return trusted(product.form_whole(max_rank, rtol).train.merged(), common_layout(inputs))


def tci(
    *trains: Any,
    rtol: float | None = None,
    max_rank: int | None = None,
    start: Any = None,
    pivot: PivotSelector | str = "prrlu",
    max_sweeps: int = Refine.max_sweeps,
    rng: Seed = None,
) -> TensorTrain:
    """Return the product by `rsi.cross`, which evaluates the trains entry by entry as a black box.

    Like any black-box method, it can miss a narrow peak that `start` does not name.
    """
    inputs = checked_trains(trains)
    with scope(inputs[0]):
        like = Product(inputs).like

    def entries(indices: HostArray) -> HostArray:
        values = {train: download(train.evaluate(indices)) for train in set(inputs)}
        return np.prod([values[train] for train in inputs], axis=0)

    rtol = default_rtol(like) if rtol is None and max_rank is None else rtol
    result = cross(
        entries,
        inputs[0].shape,
        rtol=rtol,
        max_rank=max_rank,
        start=start,
        pivot=pivot,
        max_sweeps=max_sweeps,
        rng=rng,
    )
    with scope(inputs[0]):
        return trusted([upload(core, like, like.dtype) for core in result.cores], common_layout(inputs))
