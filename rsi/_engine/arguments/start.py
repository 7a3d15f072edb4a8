"""Help from the caller: indices, or the pivots of an earlier call. They become columns of the first sweep."""

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from rsi._base.arrays import download, upload
from rsi._base.checks import checked_indices
from rsi._base.scaling import Scaled
from rsi._engine.arguments.options import pivot_floor
from rsi._engine.sweeps.passes import Heads
from rsi._engine.sweeps.sweep import sweep
from rsi._engine.sweeps.weighting import Columns, Weighted, selecting
from rsi._report.report import Report, Restart
from rsi._sources.source import Chain, Effort, Source
from rsi._steps import Bundle, balanced_bundle
from rsi._train import TensorTrain, scope
from rsi._typing import Cores, HostArray
from rsi.pivoting import QR


class Start(NamedTuple):
    """The `start` of a call, checked."""

    indices: HostArray  # (count, sites), which the result must get right
    restart: Restart | None = None  # from the last pass of an earlier call, or from a train's own pivots

    @property
    def slack(self) -> float | None:
        """The factor on the pivots' tolerance that an accepted sweep has left, and otherwise `None`."""
        return None if self.restart is None else self.restart.get("slack")

    @property
    def effort(self) -> Effort:
        """How hard that sweep was searched."""
        return Effort((self.restart or {}).get("effort", Effort.LIGHT))

    def heads(self, chain: Chain) -> tuple[Heads, ...]:
        """Return the heads of the earlier pass as if it had run over `chain`, if there is one."""
        if (restart := self.restart) is None:
            return ()
        chain, like = chain if restart["forward"] else chain.mirror, chain.like
        rows, candidates, pivots = [upload(each, like) for each in restart["pivots"]], [], chain.origin()
        for site, chosen in enumerate(rows):
            candidates.append(chain.extend(pivots, site))
            pivots = chain.take(candidates[-1], chosen)
        columns = [
            Columns(None if chosen is None else upload(chosen, like), weights)
            for chosen, weights in zip(restart["columns"], restart["weights"], strict=True)
        ]
        return (Heads(rows, candidates, columns, [], restart["forward"]),)

    def train(self) -> Bundle | None:
        """Return the earlier result, if there is one."""
        return None if self.restart is None else balanced_bundle([self.restart["cores"]], [0])


def restart_from(
    heads: Heads, cores: Cores, slack: float | None = None, effort: Effort = Effort.LIGHT
) -> Restart:
    """Return what a later call needs of the last pass, and of the result with these `cores`."""
    return {
        "forward": heads.forward,
        "pivots": list(map(download, heads.rows)),
        "columns": [None if rows is None else download(rows) for rows, _ in heads.columns],
        "weights": [weights for _, weights in heads.columns],
        "cores": list(map(download, cores)),
        "slack": slack,
        "effort": int(effort),
    }


def checked_start(start: Any, shape: tuple[int, ...]) -> Start:
    """Return the `Start` for `None`, indices, a train or a report, or raise if it does not fit `shape`."""
    none = np.empty((0, len(shape)), np.int64)
    if start is None:
        return Start(none)
    if isinstance(start, tuple) and any(isinstance(each, Report) for each in start):
        raise TypeError("start is the pair that a call returned; pass its second item, the report")
    if not isinstance(start, TensorTrain | Report):
        return Start(checked_indices(start, shape, "start").reshape(-1, len(shape)))
    earlier: Any = start.pivots if isinstance(start, Report) else start
    if earlier.shape != shape:
        raise ValueError(
            f"start is for a tensor of shape {earlier.shape}, but this one has {shape}; leave it out"
        )
    if isinstance(start, Report):  # the exact route, the paper's pass and a solve leave no pivots
        return Start(none, earlier.restart if "pivots" in (earlier.restart or ()) else None)
    with scope(start):
        return Start(none, restart_from(_own_heads(balanced_bundle([start.cores], [0]).mirror), start.cores))


def _own_heads(mirror: Bundle) -> Heads:
    """Return the pivots of a train, from its last site on. Those of redundant rank are left out."""
    by_qr = selecting(QR(), repeat(pivot_floor(mirror.like)), mirror.like)
    select = Weighted(by_qr, mirror.like, Source.breadth, np.random.default_rng(0))
    tails, ranks = [None] * (len(mirror.shape) - 1), mirror.ranks[:, 0].tolist()
    skeleton = sweep(mirror, lambda heads, _: Scaled(heads.array), tails, select, ranks, lambda: None)
    return Heads.of(skeleton, select.columns, forward=False)
