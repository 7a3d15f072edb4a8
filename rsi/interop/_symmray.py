"""symmray's block-sparse arrays, as the tensors of a quimb state."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import namespace, upload
from rsi._base.libraries import classes_of
from rsi._typing import Array


def is_symmray(array: Any) -> bool:
    return any(library == "symmray" for library, _ in classes_of(array))


def densified(tensors: Sequence[Any], site_names: Sequence[str]) -> list[Array]:
    """Return a dense array for each of quimb's `tensors`, with bonds that join.

    symmray drops unused charges, and maybe from only one side of a bond. So each bond keeps the charges that
    both sides have.
    """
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
    """Refuse a site that may have dropped a charge, since its states would be numbered wrongly."""
    kinds = set(map(frozenset, sites))
    for site, own in enumerate(sites):
        if len(own) == 1 or any(own < other for other in kinds):
            raise ValueError(
                f"site {site}: it has only the charges {sorted(own)}, and symmray may have dropped others; "
                "make each tensor dense with to_dense(index_maps=...), naming all states of the site"
            )


def _restricted(array: Any, kept: Sequence[set[Any]]) -> Array:
    """Return the dense form of `array`, with only the charges in `kept` along each axis."""
    dense = array.to_dense()
    for axis, (index, charges) in enumerate(zip(array.indices, kept, strict=True)):
        keep = [charge in charges for charge, size in sorted(index.chargemap.items()) for _ in range(size)]
        dense = namespace(dense).take(dense, upload(np.flatnonzero(keep), dense), axis=axis)
    return dense
