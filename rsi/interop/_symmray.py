"""symmray's block-sparse arrays, as the tensors of a quimb state."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._typing import Array


def is_symmray(array: Any) -> bool:
    return any(base.__module__.partition(".")[0] == "symmray" for base in type(array).__mro__)


def densified(tensors: Sequence[Any], site_names: Sequence[str]) -> list[Array]:
    """Dense arrays whose bonds join. symmray drops unused charges, maybe from only one side of a bond."""
    if any(tensor.data.fermionic for tensor in tensors):
        raise ValueError(
            "the state is on fermionic symmray arrays, whose signs depend on the order of contraction, so "
            "its tensors are not cores; contract it, and pass the dense array to TensorTrain.from_dense"
        )
    # The packed layouts state their charges in another way.
    arrays = [t.data.to_blocksparse() if hasattr(t.data, "to_blocksparse") else t.data for t in tensors]
    charges: dict[str, list[set[Any]]] = defaultdict(list)
    for tensor, array in zip(tensors, arrays, strict=True):
        for name, index in zip(tensor.inds, array.indices, strict=True):
            charges[name].append(set(index.chargemap))
    _check_whole([charges[name][0] for name in site_names])
    return [
        _restricted(array, [set.intersection(*charges[name]) for name in tensor.inds])
        for tensor, array in zip(tensors, arrays, strict=True)
    ]


def _check_whole(sites: Sequence[set[Any]]) -> None:
    """A site that has dropped a charge would count its states from another start."""
    kinds = set(map(frozenset, sites))
    for site, own in enumerate(sites):
        if len(own) == 1 or any(own < other for other in kinds):
            raise ValueError(
                f"site {site}: it has only the charges {sorted(own)}, and symmray may have dropped others; "
                "make each tensor dense with to_dense(index_maps=...), naming all states of the site"
            )


def _restricted(array: Any, kept: Sequence[set[Any]]) -> Array:
    dense = array.to_dense()
    for axis, (index, charges) in enumerate(zip(array.indices, kept, strict=True)):
        keep = [charge in charges for charge, size in sorted(index.chargemap.items()) for _ in range(size)]
        dense = namespace(dense).take(dense, upload(np.flatnonzero(keep), dense), axis=axis)
    return dense
