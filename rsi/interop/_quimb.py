"""quimb's matrix product states."""

import math
from typing import Any

from rsi._base.checks import checked_array
from rsi._train import TensorTrain
from rsi.interop._labels import chained
from rsi.interop._symmray import densified, is_symmray

DECADES_PER_CORE = 700  # more than lie between the smallest and the largest float


def from_quimb(state: Any) -> TensorTrain:
    names, tensors = _by_site(state)
    data = [tensor.data for tensor in tensors]
    data = densified(tensors, names) if all(map(is_symmray, data)) else data
    arrays = [checked_array(array, f"site {site}") for site, array in enumerate(data)]
    train = TensorTrain(chained(arrays, [tensor.inds for tensor in tensors], names))
    return _times_power_of_ten(train, float(state.exponent))


def named_like(quimb: Any, state: Any, like: Any) -> Any:
    """`state`, with the site indices and tags of `like`. Its bonds keep names of their own."""
    if not isinstance(like, quimb.TensorNetwork) or not hasattr(like, "site_inds"):
        raise TypeError(f"like must be a quimb MatrixProductState; got {type(like).__name__}")
    (names, tensors), (new_names, originals) = _by_site(state), _by_site(like)
    shape, wanted = tuple(map(state.ind_size, names)), tuple(map(like.ind_size, new_names))
    if shape != wanted:
        raise ValueError(
            f"like has sites of sizes {wanted} but the train has shape {shape}; they must be equal"
        )
    renamed = [
        quimb.Tensor(tensor.data, [new if index == name else index for index in tensor.inds], original.tags)
        for tensor, name, original, new in zip(tensors, names, originals, new_names, strict=True)
    ]
    return quimb.TensorNetwork(renamed).view_as(quimb.MatrixProductState, like=like, cyclic=False)


def _by_site(state: Any) -> tuple[list[str], list[Any]]:
    """The index of each site, and the tensor that holds it."""
    # Only index names are reliable: axes move freely, and `cyclic` is a guess from the first array.
    names = [name for name in state.site_inds if name in state.ind_map]
    holders = [key for name in names for key in state.ind_map[name]]
    if not len(names) == len(holders) == len(set(holders)) == state.num_tensors:
        raise ValueError(
            f"the quimb network has {state.num_tensors} tensors for {len(names)} site indices, but a train "
            "has one tensor on each; contract or split it into a MatrixProductState first"
        )
    return names, [state.tensor_map[key] for key in holders]


def _times_power_of_ten(train: TensorTrain, exponent: float) -> TensorTrain:
    if exponent == 0:
        return train
    if not abs(exponent) <= DECADES_PER_CORE * len(train.cores):
        raise ValueError(f"the state's exponent is {exponent}, beyond what its cores can hold; rescale it")
    fraction, whole = math.modf(exponent)
    power: int = 10 ** abs(int(whole))  # an integer, since a float ends at 1e308
    return (train * power if whole > 0 else train / power) * 10.0**fraction
