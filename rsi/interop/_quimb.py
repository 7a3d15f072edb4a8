"""quimb's matrix product states and operators."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.checks import checked_array
from rsi._train import TensorTrain
from rsi._typing import Array
from rsi.interop._labels import chained
from rsi.interop._symmray import densified, is_symmray

DECADES_PER_CORE = 700  # more than lie between the smallest and the largest float


def from_quimb(state: Any) -> TensorTrain:
    """Return the train of a `MatrixProductState`."""
    names, tensors = _by_site(state, state.site_inds)
    return TensorTrain(_times_power_of_ten(_cores(tensors, [(name,) for name in names]), state.exponent))


def operator_from_quimb(operator: Any, shape: Sequence[int] | None) -> list[Array]:
    """Return the cores `(left, out, in, right)` of a `MatrixProductOperator`, whose upper index is `out`.

    It is the identity on absent sites. Their sizes come from `shape`, that of the trains it acts on.
    """
    outs, tensors = _by_site(operator, operator.upper_inds)
    ins, holders = _by_site(operator, operator.lower_inds)
    if list(map(id, holders)) != list(map(id, tensors)):
        raise ValueError("the upper and lower index of a site are on different tensors; this is not an MPO")
    cores = _cores(tensors, list(zip(outs, ins, strict=True)))
    sites = [site for site, name in enumerate(operator.upper_inds) if name in operator.ind_map]
    # Unless it is given, quimb's `L` ends at the last site present. Only a gap shows that sites are absent.
    may_grow = len(sites) < operator.L == sites[-1] + 1
    if shape is None:
        shape = [cores[0].shape[1]] * operator.L  # as quimb assumes
    elif len(shape) < operator.L or (len(shape) > operator.L and not may_grow):
        raise ValueError(
            f"the operator has {operator.L} sites but the train has {len(shape)}; if it is meant to act on "
            f"some of them only, build it with L={len(shape)}"
        )
    return _times_power_of_ten(_padded(dict(zip(sites, cores, strict=True)), shape), operator.exponent)


def _padded(present: dict[int, Array], shape: Sequence[int]) -> list[Array]:
    """Return a core for each site. One that is not `present` is the identity, and passes its bond on."""
    like, cores = next(iter(present.values())), list[Array]()
    for site, size in enumerate(shape):
        if site in present:
            cores.append(present[site])
        else:
            bond = cores[-1].shape[3] if cores else 1
            cores.append(upload(np.einsum("ab,ij->aijb", np.eye(bond), np.eye(size)), like, like.dtype))
    return cores


def to_operator(quimb: Any, cores: Sequence[Array], like: Any) -> Any:
    """Return the `MatrixProductOperator` of cores without outer bonds, with the names of `like`, if given."""
    if like is None:
        return quimb.MatrixProductOperator(cores, shape="ludr")
    if not isinstance(like, quimb.MatrixProductOperator):
        raise TypeError(f"for an operator, like must be a MatrixProductOperator; got {type(like).__name__}")
    names = {name: getattr(like, name) for name in ("upper_ind_id", "lower_ind_id", "site_tag_id")}
    return quimb.MatrixProductOperator(cores, shape="ludr", **names)


def named_like(quimb: Any, state: Any, like: Any) -> Any:
    """Return `state` with the site indices and tags of `like`. Its bonds keep names of their own."""
    if not isinstance(like, quimb.TensorNetwork) or not hasattr(like, "site_inds"):
        raise TypeError(f"like must be a quimb MatrixProductState; got {type(like).__name__}")
    names, tensors = _by_site(state, state.site_inds)
    new_names, originals = _by_site(like, like.site_inds)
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


def _by_site(network: Any, indices: Sequence[str]) -> tuple[list[str], list[Any]]:
    """Return those of the site `indices` that the network has, and the tensor that holds each."""
    # Only index names are reliable: axes move freely, and `cyclic` is a guess from the first array.
    names = [name for name in indices if name in network.ind_map]
    holders = [key for name in names for key in network.ind_map[name]]
    if not len(names) == len(holders) == len(set(holders)) == network.num_tensors:
        raise ValueError(
            f"the quimb network has {network.num_tensors} tensors for {len(names)} site indices, but a train "
            "has one tensor on each; contract or split it into a MatrixProductState or operator first"
        )
    return names, [network.tensor_map[key] for key in holders]


def _cores(tensors: Sequence[Any], site_names: Sequence[Sequence[str]]) -> list[Array]:
    """Return the dense cores `(left, *site, right)` of quimb's tensors."""
    data = [tensor.data for tensor in tensors]
    if all(map(is_symmray, data)):
        data = densified(tensors, [name for names in site_names for name in names])
    arrays = [checked_array(array, f"site {site}") for site, array in enumerate(data)]
    return chained(arrays, [tensor.inds for tensor in tensors], site_names)


def _times_power_of_ten(cores: list[Array], exponent: float) -> list[Array]:
    """Return cores of the same shapes that include the factor `10**exponent`, which quimb keeps apart."""
    if exponent == 0:
        return cores
    if not abs(exponent) <= DECADES_PER_CORE * len(cores):
        raise ValueError(f"the network's exponent is {exponent}, beyond what its cores can hold; rescale it")
    xp = namespace(cores[0])
    train = TensorTrain([xp.reshape(core, (core.shape[0], -1, core.shape[-1])) for core in cores])
    fraction, whole = math.modf(exponent)
    power: int = 10 ** abs(int(whole))  # an integer, since a float ends at 1e308
    train = (train * power if whole > 0 else train / power) * 10.0**fraction
    return [xp.reshape(new, old.shape) for new, old in zip(train.cores, cores, strict=True)]
