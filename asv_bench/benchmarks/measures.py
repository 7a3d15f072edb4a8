"""Times, memory and errors, for figures that are ratios within one run."""

import time
import tracemalloc

import numpy as np


def best_times(*calls, budget=4.0):
    """Return the shortest time of each call. They take turns, so that a slow spell touches all alike.

    The first round may compile kernels. So the budget of seconds starts after it, and another follows.
    """
    best, ends = np.full(len(calls), np.inf), []
    while len(ends) < 2 or (ends[-1] - ends[0] < budget and len(ends) < 30):
        for number, call in enumerate(calls):
            before = time.perf_counter()
            call()
            best[number] = min(best[number], time.perf_counter() - before)
        ends.append(time.perf_counter())
    return best


def peak_bytes(call):
    """The most memory that `call` has allocated at once, and its result."""
    call()  # loads the kernels
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, result


def train_bytes(*trains):
    return sum(core.nbytes for train in trains for core in train.cores)


def bare_products(trains, ranks, oversampling=10):
    """A call that makes only the three matrix products per input and site of a single pass."""
    shape, rng = trains[0].shape, np.random.default_rng(0)
    columns = max(ranks) // max(shape) + oversampling
    tails = [min(columns, np.prod(shape[bond:], dtype=float)) for bond in range(len(shape) + 2)]
    pairs = []
    for train in trains:
        for site, core in enumerate(train.cores):
            left, size, right = core.shape
            width = int(tails[site + 2]) * (shape[site + 1] if site + 1 < len(shape) else 1)
            pairs += [
                (core.reshape(-1, right), rng.random((right, int(tails[site + 1])))),
                (rng.random((ranks[site], left)), core.reshape(left, -1)),
                (rng.random((ranks[site] * size, right)), rng.random((right, width))),
            ]

    def run():
        for first, second in pairs:
            first @ second

    return run


class ExactProduct:
    """Errors against the product of two real trains, through Gram matrices: χ⁵ time, good to 1e-7."""

    def __init__(self, a, b):
        self.pairs = [
            [(x[:, s], y[:, s]) for s in range(x.shape[1])] for x, y in zip(a.cores, b.cores, strict=True)
        ]
        self.grams = [np.ones((1, 1, 1, 1))]
        for slices in reversed(self.pairs):
            self.grams.insert(0, sum(self._carried(self.grams[0], x, y) for x, y in slices))
        self.squared_norm = self.grams[0].item()

    @staticmethod
    def _carried(gram, x, y):
        for matrix in x, y, x, y:
            gram = np.tensordot(gram, matrix, (0, 1))
        return gram

    def svd_error(self, rank):
        """That of rounding the exact product to `rank`."""
        frame, dropped = np.ones((1, 1, 1)), 0.0
        for slices, gram in zip(self.pairs[:-1], self.grams[1:], strict=False):
            block = np.stack([x.T @ frame @ y for x, y in slices], axis=1).reshape(-1, gram[0, 0].size)
            values, vectors = np.linalg.eigh(block @ gram.reshape(block.shape[1], -1) @ block.T)
            dropped += values[:-rank].sum()
            frame = (vectors[:, -rank:].T @ block).reshape(-1, *gram.shape[:2])
        return float(np.sqrt(dropped / self.squared_norm))

    def error(self, train):
        return float(np.sqrt(abs(1 - gain(self.pairs, train) / self.squared_norm)))


def gain(pairs, train):
    """‖exact‖² − ‖exact − train‖², at χ⁴ cost. `pairs` holds the factors' slices, as in `ExactProduct`."""
    frame = np.ones((1, 1, 1))
    for slices, core in zip(pairs, train.cores, strict=True):
        frame = sum(np.tensordot(core[:, s], x.T @ frame @ y, (0, 0)) for s, (x, y) in enumerate(slices))
    return 2 * frame.item() - float(train.norm()) ** 2
