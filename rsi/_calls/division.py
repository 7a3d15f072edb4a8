"""Division by a train, whose warning says when the divisor has entries that are zero to round-off."""

from collections.abc import Callable, Sequence

import numpy as np

from rsi._base.arrays import download, epsilon, namespace
from rsi._base.warnings import warn, withheld_warnings
from rsi._calls.products import elementwise
from rsi._report import REMEDIES
from rsi._train import TensorTrain
from rsi._typing import Array, Seed

# In epsilons of the divisor's largest entry. The k² of a dual grid came out as up to 5 of them at k = 0.
ZERO_BELOW = 100
VANISHING_DIVISOR = (
    "The divisor has entries that are zero to round-off, so the quotient means nothing there, whatever the "
    "rtol. Give those entries a value of their own, as in rsi.elementwise(lambda a, b: a / np.where(abs(b) > "
    "tiny, b, np.inf), a, b). To divide a spectrum by k², use Grid.solve_poisson"
)


def divide(func: Callable[..., Array], trains: Sequence[TensorTrain], rng: Seed) -> TensorTrain:
    """Return `elementwise(func, *trains)` for a `func` that divides by its last argument."""
    extremes = []  # the least and largest divisor of each batch, left on their device until they are needed

    def recording(*entries: Array) -> Array:
        xp = namespace(entries[-1])
        sizes = xp.abs(entries[-1])
        extremes.extend([xp.min(sizes), xp.max(sizes)])
        return func(*entries)

    with withheld_warnings() as messages:
        result = elementwise(recording, *trains, rng=rng)
    for message in messages:
        seen = np.array([download(each) for each in extremes])
        vanishes = seen.min() <= ZERO_BELOW * epsilon(trains[-1].cores[0]) * seen.max()
        warn(message.replace(REMEDIES["round_off"], VANISHING_DIVISOR) if vanishes else message)
    return result
