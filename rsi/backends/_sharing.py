"""PyTorch and JAX, whose arrays on the CPU can lend their memory to the NumPy backend."""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from rsi._typing import Array, HostArray
from rsi.backends._generic import Generic
from rsi.backends._numpy import NumPy


class Sharing(Generic, ABC):
    """`Generic`, and a way for whole calls to leave it: see `rsi._train.sharing`."""

    @abstractmethod
    def can_lend(self, array: Array) -> bool:
        """Return whether `array` is in the host's memory, and in one of the four floating types."""

    @abstractmethod
    def lent(self, array: Array) -> HostArray:
        """Return a NumPy view of an array on the CPU. It must not outlive the call."""

    @abstractmethod
    def adopted(self, arrays: Sequence[HostArray], like: Array) -> list[Array]:
        """Return the arrays in the library of `like`. They may share memory, so nothing may change them."""

    def batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape, no smaller, in which a user's function should get a batch of samples."""
        return shape

    def peak(self, array: Array) -> float:
        return NumPy().peak(self.lent(array)) if self.can_lend(array) else super().peak(array)


class Torch(Sharing):
    """`Tensor.numpy` and `from_numpy` would fix a tensor's size for good, so neither touches a user's."""

    def can_lend(self, array: Array) -> bool:
        torch = sys.modules["torch"]
        return (
            type(array).__torch_dispatch__ is torch.Tensor.__torch_dispatch__  # or it may have no memory
            and array.is_cpu
            and array.layout is torch.strided
            and array.dtype in (torch.float64, torch.float32, torch.complex128, torch.complex64)
            and array.numel() > 0
        )

    def lent(self, array: Array) -> HostArray:
        tensor = self.admit(array).resolve_conj().resolve_neg()
        size = tensor.element_size()
        interface = {
            "version": 3,
            "data": (tensor.data_ptr(), False),
            "shape": tuple(tensor.shape),
            "strides": tuple(size * stride for stride in tensor.stride()),
            "typestr": f"={'c' if tensor.is_complex() else 'f'}{size}",
        }
        return np.asarray(SimpleNamespace(__array_interface__=interface, owner=tensor))

    def adopted(self, arrays: Sequence[HostArray], like: Array) -> list[Array]:
        # PyTorch has neither negative strides nor read-only tensors.
        plain = (array if array.flags.carray else np.array(array, order="C") for array in arrays)
        return [sys.modules["torch"].from_numpy(array).clone() for array in plain]


class Jax(Sharing):
    def from_host(self, data: HostArray, device: Any) -> Array:
        """Return a copy on `device`. Unlike `asarray` with a device, this compiles nothing."""
        copy = np.array(data, np.intp if data.dtype.kind in "iu" else None, order="C")
        return sys.modules["jax"].device_put(copy, device)

    def can_lend(self, array: Array) -> bool:
        jax = sys.modules["jax"]
        return (
            not isinstance(array, jax.core.Tracer)
            and getattr(array.device, "platform", None) == "cpu"  # a sharding has none
            and array.dtype.char in ("fFdD" if jax.config.jax_enable_x64 else "fF")
        )

    def lent(self, array: Array) -> HostArray:
        return np.asarray(array)

    def adopted(self, arrays: Sequence[HostArray], like: Array) -> list[Array]:
        return sys.modules["jax"].device_put(list(arrays), like.device if like.committed else None)

    def batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return a flat shape of a power of two, since JAX compiles each operation anew for each shape."""
        return (max(8, 1 << (math.prod(shape) - 1).bit_length()),)  # the smallest batches share one shape
