"""`apply` and `outer`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rsi._base.arrays import backend_of, upload
from rsi._base.checks import check_together, itemsize
from rsi._base.limits import check_sites, check_train
from rsi._target import Estimated, Target
from rsi._train import TensorTrain, scope, trusted
from rsi._train.algebra import in_one_type
from rsi._train.operators import applied
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Cores
from rsi.interop import as_train
from rsi.interop._operators import checked_operator


def outer(*trains: Any) -> TensorTrain:
    """The exact outer product: the sites of all the trains, one train after the other.

    Examples
    --------
    >>> outer(TensorTrain.full((2, 3), 2.0), TensorTrain.full((4,), 5.0)).shape
    (2, 3, 4)
    """
    if not trains:
        raise ValueError("no trains were given; pass at least one")
    factors = list(map(as_train, trains))
    check_sites("the outer product", sum(factor.ndim for factor in factors))
    for number, factor in enumerate(factors):
        check_together(factors[0].cores[0], "train 0", factor.cores[0], f"train {number}")
    with scope(factors[0]):
        return trusted([core for cores in in_one_type(*(each.cores for each in factors)) for core in cores])


def apply(
    operator: Iterable[Array], train: Any, *, rtol: float | None = None, max_rank: int | None = None
) -> TensorTrain:
    """An operator train (an MPO) times a train, at a cost cubic in the train's rank.

    It is the exact product, rounded by SVDs, so the cost is cubic in the operator's rank too.

    Parameters
    ----------
    operator
        A core for each site, with axes `(left, out, in, right)` and outer bonds of size 1. Cores in
        NumPy are brought to the train's library, device and precision.
    train
        Anything that `as_train` takes.
    rtol, max_rank
        As in `hadamard`. Both refer to the result, so an `AccuracyWarning` also says if the operator
        cancels so much of the train that round-off exceeds `rtol`.

    Examples
    --------
    >>> flip = np.array([[0.0, 1.0], [1.0, 0.0]]).reshape(1, 2, 2, 1)
    >>> a = TensorTrain.random((2,) * 8, rank=3, rng=0)
    >>> np.allclose(apply([flip] * 8, a).to_dense(), np.flip(a.to_dense()))
    True
    """
    train = as_train(train)
    with scope(train):
        operator = checked_operator(operator, train)
    return operated(operator, 0, train, rtol, max_rank)


@shares_memory
def operated(
    operator: Cores,
    exponent: int,
    train: TensorTrain,
    rtol: float | None,
    max_rank: int | None,
    remedy: str = "",
) -> TensorTrain:
    """`apply` for `operator · 2**exponent`, whose cores need no checks."""
    like = train.cores[0]
    ranks = [1, *(core.shape[3] * rank for core, rank in zip(operator, train.ranks[1:], strict=True))]
    with backend_of(like).scope(like, max(ranks)):
        operator = [upload(core, like) if isinstance(core, np.ndarray) else core for core in operator]
        operator, cores = in_one_type(operator, train.cores)
        target = Target.of(cores[0], rtol, max_rank)
        shape = [core.shape[1] for core in operator]
        check_train("the operator times the train", shape, ranks, itemsize(cores[0]), "round them first")
        result, dropped, noise = applied(operator, cores, target.max_rank, target.last)
        result = result._replace(exponent=result.exponent + exponent)
        return target.checked(Estimated(result, noise), dropped, remedy)
