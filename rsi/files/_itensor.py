"""Join the tensors of an MPS in ITensor's HDF5 format into a train."""

import math

import numpy as np

from rsi._train import TensorTrain
from rsi.files._errors import check_declared
from rsi.files._hdf5 import Group
from rsi.files._itensor_tensor import check_known, stored_tensor
from rsi.interop._labels import chained


def read(state: Group, max_bytes: float | None) -> TensorTrain:
    if "MPS[0]" in state:
        raise ValueError(
            f"{state.name} is a state of SeeMPS, not of ITensor; "
            "read it with seemps.hdf5.read_mps and pass it to rsi.as_train"
        )
    check_known(state)
    sites = range(1, state.integer("length", 1) + 1)
    tensors = [stored_tensor(state.group(f"MPS[{site}]")) for site in sites]
    dtype = np.result_type(*{tensor.dtype for tensor in tensors})
    check_declared(
        "the train", sum(math.prod(tensor.shape) for tensor in tensors) * dtype.itemsize, max_bytes
    )
    arrays = [tensor.read(max_bytes).astype(dtype, copy=False) for tensor in tensors]
    cores = chained(arrays, [tensor.labels for tensor in tensors])
    return TensorTrain(np.ascontiguousarray(core) for core in cores)
