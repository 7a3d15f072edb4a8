"""Factorisations on the device where it has them, and on the host where it has not."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from array_api_compat import device

from rsi._typing import Array
from rsi.backends._protocol import Backend


def linalg(backend: Backend, name: str, *matrices: Array, **keywords: Any) -> Any:
    """Return `xp.linalg.<name>` of the matrices, or NumPy's result if the device lacks that function.

    Apple's MPS, for one, has no `eigh`, and no complex `qr` or `solve`.
    """
    try:
        # A backend that lacks nothing tells its device's failures from these errors.
        with getattr(backend, "_factorising", nullcontext)():
            return getattr(backend.xp.linalg, name)(*matrices, **keywords)
    except (AttributeError, RuntimeError, TypeError):  # for no such function, kernel or type
        result = getattr(np.linalg, name)(*map(backend.to_host, matrices), **keywords)
    if isinstance(result, tuple):
        return tuple(backend.from_host(part, device(matrices[0])) for part in result)
    return backend.from_host(result, device(matrices[0]))
