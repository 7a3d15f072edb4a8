"""Help from the caller: indices, or the pivots of an earlier call. They only ever add columns to a sweep."""

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from rsi._base.arrays import download, upload
from rsi._base.checks import checked_indices
from rsi._base.scaling import Scaled
from rsi._engine.passes import Pass
from rsi._engine.report import Report
from rsi._engine.request import pivot_floor
from rsi._engine.sweep import sweep
from rsi._engine.weighting import Weighted, selecting
from rsi._sources.source import Chain, Source
from rsi._steps import Bundle, balanced_bundle
from rsi._train import TensorTrain, scope
from rsi._typing import HostArray
from rsi.pivoting import QR


class Start(NamedTuple):
    """The `start` of a call, checked."""

    indices: HostArray  # (count, sites)
    earlier: Pass | None = None  # the last pass of an earlier call, without its frames
    train: Bundle | None = None  # the result that goes with it

    def passes(self, chain: Chain) -> tuple[Pass, ...]:
        """Return the earlier pass with its frames, as if it had run over `chain`, if there is one."""
        if self.earlier is None:
            return ()
        earlier = self.earlier.moved(lambda array: upload(array, chain.like))
        chain = chain if earlier.forward else chain.mirror
        pivots = chain.origin()
        for site, rows in enumerate(earlier.sweep.rows):
            earlier.sweep.candidates.append(heads := chain.extend(pivots, site))
            pivots = chain.take(heads, rows)
        return (earlier,)


def checked_start(start: Any, shape: tuple[int, ...]) -> Start:
    """Return the `Start` for `None`, indices, a train or a report, or raise if it does not fit `shape`."""
    none = np.empty((0, len(shape)), np.int64)
    if start is None:
        return Start(none)
    if not isinstance(start, TensorTrain | Report):
        return Start(checked_indices(start, shape, "start").reshape(-1, len(shape)))
    pivots: Any = getattr(start, "pivots", None)
    train, own = (pivots.train, pivots.shape) if isinstance(start, Report) else (start, start.shape)
    if own != shape:
        raise ValueError(f"start is for a tensor of shape {own}, but this one has {shape}; leave it out")
    if train is None:  # the exact route and the paper's pass leave nothing to carry on from
        return Start(none)
    with scope(train):
        bundle = balanced_bundle([train.cores], [0])
        return Start(none, _pivots_of(bundle.mirror) if train is start else pivots.last, bundle)


def _pivots_of(chain: Bundle) -> Pass:
    """Return a pass with the pivots of a train. Those of redundant rank are round-off, and are left out."""
    by_qr = selecting(QR(), repeat(pivot_floor(chain.like)), chain.like)
    select = Weighted(by_qr, chain.like, Source.breadth, np.random.default_rng(0))
    tails, ranks = [None] * (len(chain.shape) - 1), chain.ranks[:, 0].tolist()
    result = sweep(chain, lambda heads, _: Scaled(heads.array), tails, select, ranks, lambda: None)
    return Pass(result, select.columns, forward=False).moved(download)
