"""Join the tensors of an MPS or MPO in ITensor's HDF5 format into cores."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rsi._typing import HostArray
from rsi.files._errors import check_declared
from rsi.files._hdf5 import Group
from rsi.files._itensor_tensor import Label, StoredTensor, check_known, stored_tensor
from rsi.interop._labels import FUSE, chained


def read(chain: Group, max_bytes: float | None) -> list[HostArray]:
    """Return the cores `(left, site, right)` of an MPS, or `(left, out, in, right)` of an MPO."""
    if f"{chain.type}[0]" in chain:
        raise ValueError(
            f"{chain.name} was written by SeeMPS, not by ITensor; read it with "
            f"seemps.hdf5.read_{chain.type.lower()}, and use the result as it is or with rsi.as_train"
        )
    check_known(chain)
    sites = range(1, chain.integer("length", 1) + 1)
    tensors = [stored_tensor(chain.group(f"{chain.type}[{site}]")) for site in sites]
    site_labels = _out_and_in(tensors) if chain.type == "MPO" else None
    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    size = sum(math.prod(tensor.shape) for tensor in tensors) * dtype.itemsize
    check_declared("the train", size, max_bytes)
    arrays = [tensor.read(max_bytes).astype(dtype, copy=False) for tensor in tensors]
    cores = chained(arrays, [tensor.labels for tensor in tensors], site_labels)
    return [np.ascontiguousarray(core) for core in cores]


def _out_and_in(tensors: Sequence[StoredTensor]) -> list[list[Label]]:
    """Return the two site indices of each tensor of an MPO. ITensor primes the outgoing one."""
    uses, pairs = Counter(label for tensor in tensors for label in tensor.labels), []
    for site, tensor in enumerate(tensors):
        free = {
            label: size for label, size in zip(tensor.labels, tensor.shape, strict=True) if uses[label] == 1
        }
        # An end may have an outer bond of size 1. A site of size 1 is told from it by its primed twin.
        copies = Counter(label.id for label in free)
        pair = [label for label, size in free.items() if len(free) == 2 or size > 1 or copies[label.id] > 1]
        if len(pair) != 2 or pair[0].prime_level == pair[1].prime_level:
            cause = (
                "Outer bonds of segments are not supported"
                if len(pair) > 2
                else f"This may be a purification. {FUSE}"
            )
            raise ValueError(
                f"site {site}: its open indices have the prime levels {[each.prime_level for each in pair]}, "
                f"but an operator needs two, of which the outgoing one is primed. {cause}"
            )
        pairs.append(sorted(pair, key=lambda label: -label.prime_level))
    return pairs
