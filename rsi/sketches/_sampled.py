"""Sketches made of true entries."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from rsi._base.arrays import absorb_right, download, mirrored, namespace, ones, squared_norms, upload
from rsi._steps import balanced, normalised_rows
from rsi._train import TensorTrain
from rsi._train.algebra import tail_factors
from rsi._typing import Array, HostArray
from rsi.sketches._protocol import Sized

UNIFORM_SHARE = {"weight": 0.0, "uniform": 1.0, "both": 0.5}
LOG_ZERO = -1e9


@dataclass(frozen=True)
class Sampled(Sized):
    """True entries at nested tail indices, drawn without repeats.

    `by="weight"` favours tails on which the inputs are large, `"uniform"` ignores the values, and
    `"both"` takes half of each, spending none on tails where an input vanishes while there are
    others. It has `size` columns, or `oversampling` more than the rank needs.
    """

    by: Literal["weight", "uniform", "both"] = "both"
    oversampling: int = field(default=30, kw_only=True)  # an entry tells less than a random mixture does

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by not in UNIFORM_SHARE:
            raise ValueError(f"by must be one of {list(UNIFORM_SHARE)}; got {self.by!r}")

    def draw(self, trains: Sequence[TensorTrain], columns: int, rng: np.random.Generator) -> list[HostArray]:
        columns, shape = self._columns(columns), trains[0].shape
        self._check_size(trains, min(columns, math.prod(shape[1:])), len(shape))
        by_weight = columns - int(columns * UNIFORM_SHARE[self.by])
        scales = [_TailScale(train) for train in trains] if by_weight else []
        picks: list[HostArray] = []
        for site in reversed(range(len(shape))):
            candidates = shape[site] * (len(picks[-1]) if picks else 1)
            logs = sum((scale.log_weights(site) for scale in scales), np.zeros(candidates))
            # The largest of log-weights plus Gumbel noise are a weighted sample without repeats.
            order = np.argsort(-logs - rng.gumbel(size=candidates))
            others = rng.permutation(order[by_weight:])
            others = others[np.argsort(logs[others] < LOG_ZERO / 2, kind="stable")]
            picks.append(np.concatenate([order[:by_weight], others])[:columns])
            for scale in scales:
                scale.keep(picks[-1])
        return picks[::-1]

    def apply(self, draw: HostArray, block: Array) -> Array:
        xp = namespace(block)
        return xp.take(xp.reshape(block, (block.shape[0], -1)), upload(draw, block), axis=1)


class _TailScale:
    """The norms, over all heads, of one train on the tails drawn so far."""

    def __init__(self, train: TensorTrain) -> None:
        self.cores = balanced(train.cores).cores
        self.heads = tail_factors(mirrored(self.cores))[::-1]
        self.tails, self.logs = ones((1, 1), self.cores[0]), np.zeros(1)

    def log_weights(self, site: int) -> HostArray:
        """Extend each tail by each value of `site`, and return the logarithms of their weights."""
        self.tails, shifts = normalised_rows(absorb_right(self.cores[site], self.tails.T).T)
        self.logs = np.tile(self.logs, self.cores[site].shape[1]) + np.log(2) * shifts
        masses = download(squared_norms(self.tails @ self.heads[site].array)).astype(np.float64)
        return np.where(masses > 0, self.logs + np.log(np.maximum(masses, 1e-300)) / 2, LOG_ZERO)

    def keep(self, picks: HostArray) -> None:
        self.tails = namespace(self.tails).take(self.tails, upload(picks, self.tails), axis=0)
        self.logs = self.logs[picks]
