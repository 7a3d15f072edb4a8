"""Conversions to other libraries. Each copies the cores, since most of these change theirs in place."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.arrays import download, namespace
from rsi._train import Operator, TensorTrain
from rsi._typing import Array, HostArray
from rsi.backends._forks import import_late
from rsi.interop._operators import is_operator
from rsi.interop._quimb import named_like, to_operator
from rsi.interop._readers import as_train
from rsi.interop._tenpy import canonical_state


def to_quimb(train: Any, *, like: Any = None) -> Any:
    """Return quimb's open `MatrixProductState` or `MatrixProductOperator`, in the library of the cores.

    Parameters
    ----------
    train
        Whatever `as_train` or `as_operator` takes. An operator's `out` becomes the upper index. Note that
        quimb's DMRG finds eigenvectors of the transpose: conjugate them if the operator is complex.
    like
        A quimb state of the same shape, such as the one that the train came from. The result gets its
        site indices and tags, so that the two contract. By default they are quimb's `k0` and `I0`, ….
        For an operator it is a quimb operator, whose patterns for those names are taken.
    """
    quimb, value = _imported("quimb.tensor", "quimb"), train_or_operator(train)
    cores = _copies(value)
    # With its outer bonds, quimb would take the train for a ring.
    cores[0] = cores[0][0, ...]
    cores[-1] = cores[-1][..., 0]
    if isinstance(value, Operator):
        return to_operator(quimb, cores, like)
    state = quimb.MatrixProductState(cores, shape="lpr")
    return state if like is None else named_like(quimb, state, like)


def to_tenpy(train: Any, sites: Sequence[Any] | None = None, *, like: Any = None) -> Any:
    """Return a finite `tenpy.MPS` in canonical form and double precision, with its norm in `psi.norm`.

    Parameters
    ----------
    train
        Whatever `as_train` takes. Each site counts its states as TeNPy does for `conserve=None`.
    sites
        One TeNPy site per core, such as `psi.sites`. The result gets copies that keep the state
        labels and operators but conserve no charge, and so are those of `conserve=None`. By default
        they are the sites of `like`, or else have no operators.
    like
        A TeNPy state of the same shape, such as the one that the train came from. The result gets its
        sites and its `unit_cell_width`, which on any lattice but a chain is not the number of sites.
    """
    tenpy = _imported("tenpy", "physics-tenpy")
    return canonical_state(tenpy, TensorTrain(_doubles(train)), sites, like)


def to_torchtt(train: Any) -> Any:
    """Return a `torchtt.TT`, which for an operator is a TT matrix. PyTorch cores stay on their device."""
    torchtt = _imported("torchtt", "torchtt")
    return torchtt.TT(_copies(train_or_operator(train), import_late("torch").zeros(1)))


def to_tntorch(train: Any) -> Any:
    """Return a `tntorch.Tensor`. PyTorch cores stay on their device."""
    tntorch = _imported("tntorch", "tntorch")
    return tntorch.Tensor(_copies(as_train(train), import_late("torch").zeros(1)))


def to_teneva(train: Any) -> list[HostArray]:
    """Return a list of NumPy cores in double precision, which is teneva's train."""
    return _doubles(train)


def to_tensorly(train: Any) -> Any:
    """Return a `tensorly.tt_tensor.TTTensor`, in the array library of TensorLy's current backend."""
    tensorly = _imported("tensorly", "tensorly")
    return tensorly.tt_tensor.TTTensor(_copies(as_train(train), tensorly.zeros((1,))))


def to_seemps(train: Any) -> Any:
    """Return a `seemps.state.MPS` in double precision."""
    return _imported("seemps.state", "seemps").MPS(_doubles(train))


def _imported(module: str, package: str) -> Any:
    try:
        return import_late(module)
    except ImportError as error:
        raise ImportError(f"this conversion needs {module} ({error}); pip install {package}") from error


def train_or_operator(value: Any) -> TensorTrain | Operator:
    """Return whatever `as_train` or `as_operator` takes as a value of rsi."""
    return Operator(value) if is_operator(value) else as_train(value)


def _copies(value: TensorTrain | Operator, like: Array | None = None) -> list[Array]:
    """Return copies of the cores, in the array library of `like` or else in their own."""
    cores = value.cores
    xp = namespace(cores[0] if like is None else like)
    if namespace(cores[0]) is xp:
        return [xp.asarray(core, copy=True) for core in cores]
    return list(value.to(xp).cores)


def _doubles(train: Any) -> list[HostArray]:
    """Return NumPy copies of the cores in double precision and C order, which compiled libraries expect."""
    cores = map(download, as_train(train).cores)
    return [np.array(core, np.promote_types(core.dtype, np.float64), order="C") for core in cores]
