"""The backend in the pure Array API: any conforming library, and the reference for fast paths."""

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import array_api_compat as compat
import numpy as np

from rsi._typing import Array, HostArray, Namespace
from rsi.backends import _blocks, _elimination
from rsi.backends._linalg import linalg


class Generic:
    """A `Backend` for any Array API namespace `xp`. It never writes into an array."""

    def __init__(self, xp: Namespace) -> None:
        self.xp = xp

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.xp.__name__})"

    def admit(self, array: Array) -> Array:
        if _has_tangent(array):
            raise TypeError("it requires gradients, which rsi does not carry; pass tensor.detach()")
        if getattr(array, "requires_grad", False):
            if compat.is_torch_array(array) and not sys.modules["torch"].is_grad_enabled():
                return array.detach()
            raise TypeError(
                "it requires gradients, which rsi does not carry; pass tensor.detach(), or call under "
                "torch.no_grad()"
            )
        if any(base.__name__ == "Tracer" for base in type(array).__mro__):
            raise TypeError(
                "it is traced by JAX, but rsi carries no gradients and its ranks depend on the "
                "values; call it outside grad, jit and vmap"
            )
        return array

    def scope(self, like: Array, size: int = 0) -> AbstractContextManager[Any]:
        # Both libraries may otherwise multiply float32 matrices with half of their digits.
        if compat.is_jax_array(like):
            self.admit(self.xp.negative(0))  # under jit, even results from plain arrays are traced
            return sys.modules["jax"].default_matmul_precision("highest")
        if compat.is_torch_array(like) and sys.modules["torch"].amp.is_autocast_available(like.device.type):
            return sys.modules["torch"].autocast(like.device.type, enabled=False)
        return nullcontext()

    def from_host(self, data: HostArray, device: Any) -> Array:
        if data.dtype.kind in "iu":
            dtype = self.xp.__array_namespace_info__().default_dtypes(device=device)["indexing"]
        else:
            dtype = getattr(self.xp, data.dtype.name)
        return self.xp.asarray(np.array(data, order="C"), dtype=dtype, device=device)

    def to_host(self, array: Array) -> HostArray:
        array = self.admit(array)  # gradients would end here unnoticed, if turned on after a train was made
        if compat.is_torch_array(array):
            return array.resolve_conj().resolve_neg().to("cpu", copy=True).numpy()
        if compat.is_jax_array(array):
            return np.array(array)
        if compat.is_array_api_strict_namespace(self.xp):
            array = array.to_device(self.xp.__array_namespace_info__().default_device())
        return np.array(np.from_dlpack(array, device="cpu"))

    def peak(self, array: Array) -> float:
        sizes = self.xp.abs(array)
        if compat.is_jax_array(array):  # on the CPU, its `max` of a large array passes over NaN
            sizes = self.xp.where(self.xp.isnan(sizes), self.xp.inf, sizes)
        return float(self.xp.max(sizes))

    def r_factor(self, matrix: Array) -> Array:
        return linalg(self, "qr", matrix)[1]

    def svd(self, matrix: Array) -> tuple[Array, Array]:
        vectors, values, _ = linalg(self, "svd", matrix, full_matrices=False)
        return vectors, values

    def eigh(self, matrix: Array) -> tuple[Array, Array]:
        values, vectors = linalg(self, "eigh", matrix)
        return values, vectors

    def prrlu(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        return _elimination.prrlu(self, matrix, max_rank, rtol)

    def pivoted_qr(self, matrix: Array, max_rank: int, rtol: float) -> tuple[Array, Array, float]:
        return _blocks.pivoted_qr(self, matrix, max_rank, rtol)

    def maxvol(self, rows: Array, matrix: Array, bound: float) -> tuple[Array, Array]:
        return _elimination.maxvol(self.xp, rows, matrix, bound)


def _has_tangent(array: Array) -> bool:
    """Return whether PyTorch's forward mode tracks `array`, which does not set `requires_grad`."""
    return (
        compat.is_torch_array(array)
        and sys.modules["torch"].autograd.forward_ad.unpack_dual(array).tangent is not None
    )
