"""quimb's matrix product states."""

import math
from typing import Any

from rsi._base.checks import checked_array
from rsi._train import TensorTrain
from rsi.interop._labels import chained

DECADES_PER_CORE = 700  # more than lie between the smallest and the largest float


def from_quimb(state: Any) -> TensorTrain:
    # Only index names are reliable: axes move freely, and `cyclic` is a guess from the first array.
    names = [name for name in state.site_inds if name in state.ind_map]
    holders = [key for name in names for key in state.ind_map[name]]
    if not len(names) == len(holders) == len(set(holders)) == state.num_tensors:
        raise ValueError(
            f"the quimb network has {state.num_tensors} tensors for {len(names)} site indices, but a train "
            "has one tensor on each; contract or split it into a MatrixProductState first"
        )
    tensors = [state.tensor_map[key] for key in holders]
    arrays = [checked_array(tensor.data, f"site {site}") for site, tensor in enumerate(tensors)]
    train = TensorTrain(chained(arrays, [tensor.inds for tensor in tensors], names))
    return _times_power_of_ten(train, float(state.exponent))


def _times_power_of_ten(train: TensorTrain, exponent: float) -> TensorTrain:
    if exponent == 0:
        return train
    if not abs(exponent) <= DECADES_PER_CORE * len(train.cores):
        raise ValueError(f"the state's exponent is {exponent}, beyond what its cores can hold; rescale it")
    fraction, whole = math.modf(exponent)
    power: int = 10 ** abs(int(whole))  # an integer, since a float ends at 1e308
    return (train * power if whole > 0 else train / power) * 10.0**fraction
