"""A function of the index that is asked for no point twice, and for no more than a budget allows."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np

from rsi._sources.callback import checked_result, describe, first_not_finite
from rsi._sources.source import Exhausted
from rsi._typing import HostArray

MEMORY = 2**29  # bytes; past them the older half of the points is forgotten
ENTRY_BYTES = 160  # what Python spends on a point besides its index
BATCH_ENTRIES = 2**18  # index values handed to `func` at once: 2 MB, which it may well copy a few times


class Oracle:
    """`func` with a memory of its values, and a count of the points that it was asked for."""

    def __init__(self, func: Callable[[HostArray], Any], shape: tuple[int, ...], budget: int | None) -> None:
        self._func, self._sites = func, len(shape)
        self.index_type = np.min_scalar_type(max(shape) - 1)
        self._is_binary = max(shape) <= 2  # a key then holds eight sites in a byte
        size = -(-self._sites // 8) if self._is_binary else self._sites * self.index_type.itemsize
        self._key_type = np.dtype((np.void, size))
        self._known: dict[bytes, complex] = {}
        self._value_type: Any = np.float64
        self.calls, self.budget = 0, budget or math.inf
        self.epsilon = float(np.finfo(float).eps)  # of the narrowest type that `func` has returned

    @property
    def known(self) -> int:
        """The number of points in the memory. `calls` also counts those that were asked for again."""
        return len(self._known)

    def __call__(self, indices: HostArray) -> HostArray:
        """Return the values at `indices` `(count, sites)`, or raise `Exhausted` if over the budget."""
        known = self._known
        if len(known) * (ENTRY_BYTES + self._key_type.itemsize) > MEMORY:
            known = self._known = dict(islice(known.items(), len(known) // 2, None))
        keys = self._keys(indices)
        new = [key for key in dict.fromkeys(keys) if key not in known]
        step = max(1, BATCH_ENTRIES // self._sites)
        if self.calls + len(new) > self.budget:
            raise Exhausted
        for start in range(0, len(new), step):
            batch = new[start : start + step]
            known.update(zip(batch, self.ask(self._indices(batch)).tolist(), strict=True))
        return np.fromiter(map(known.__getitem__, keys), self._value_type, len(keys))

    def ask(self, indices: HostArray) -> HostArray:
        """Return the values at `indices` straight from `func`, checked but not remembered."""
        self.calls += len(indices)
        with np.errstate(all="ignore"):
            returned = self._func(indices.astype(np.intp))
        if len(indices) == 1 and np.ndim(returned) == 0:  # it squeezed its result
            returned = np.asanyarray(returned).reshape(1)
        remedy = "it gets indices of shape (count, sites) and must return one value per row"
        values = checked_result(returned, (len(indices),), np.ones(()), remedy)
        if (position := first_not_finite(values)) is not None:
            index = indices[position].tolist()
            raise ValueError(
                f"func returned {describe(values, position)} at the index {index}; it must be finite"
            )
        if returned.dtype.kind in "fc":
            self.epsilon = max(self.epsilon, float(np.finfo(returned.dtype).eps))
        self._value_type = np.result_type(self._value_type, values)
        return values

    def _keys(self, indices: HostArray) -> list[bytes]:
        """Return the key of each index in the memory."""
        packed = np.packbits(indices, axis=1) if self._is_binary else indices
        return np.ascontiguousarray(packed, self.index_type).view(self._key_type)[:, 0].tolist()

    def _indices(self, keys: list[bytes]) -> HostArray:
        """Return the indices `(count, sites)` that these keys stand for."""
        width = self._key_type.itemsize // self.index_type.itemsize
        packed = np.frombuffer(b"".join(keys), self.index_type).reshape(-1, width)
        return np.unpackbits(packed, axis=1, count=self._sites) if self._is_binary else packed

    def known_indices(self, most: int, rng: np.random.Generator) -> HostArray:
        """Return up to `most` known indices `(count, sites)`. If there are more, half are the largest."""
        keys = list(self._known)
        if len(keys) <= most:
            return self._indices(keys)
        sizes = np.abs(np.fromiter(self._known.values(), self._value_type, len(keys)))
        order = np.argpartition(-sizes, most // 2)
        chosen = np.concatenate(
            [order[: most // 2], rng.choice(order[most // 2 :], most // 2, replace=False)]
        )
        return self._indices([keys[each] for each in chosen.tolist()])

    @contextmanager
    def spending(self, share: float) -> Iterator[None]:
        """Run a block, and leave it when it would spend more than this `share` of the budget."""
        budget, self.budget = self.budget, min(self.budget, self.calls + share * self.budget)
        with suppress(Exhausted):
            yield
        self.budget = budget
