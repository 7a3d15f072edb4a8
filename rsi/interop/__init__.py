"""Trains of other libraries: `as_train` takes them, and a `to_*` function leads back to each.

`as_operator` takes their operators. The `to_*` functions take whatever `as_train` takes, and
`to_quimb` and `to_torchtt` also operators. Their results share no memory with the input.
"""

from rsi.interop._operators import as_operator
from rsi.interop._readers import as_train
from rsi.interop._writers import to_quimb, to_seemps, to_teneva, to_tenpy, to_tensorly, to_tntorch, to_torchtt

__all__ = [
    "as_operator",
    "as_train",
    "to_quimb",
    "to_seemps",
    "to_teneva",
    "to_tenpy",
    "to_tensorly",
    "to_tntorch",
    "to_torchtt",
]
