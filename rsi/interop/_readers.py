"""`as_train`: the trains of other libraries, and lists of cores, as a `TensorTrain`."""

import functools
import operator
from collections.abc import Callable
from numbers import Number
from typing import Any, NoReturn

from rsi._base.arrays import backend_of, device, namespace
from rsi._base.checks import checked_array
from rsi._base.libraries import class_name, classes_of, may_list_cores, which_is_read
from rsi._base.limits import one_per_site
from rsi._train import TensorTrain
from rsi._train.sharing import rechecked
from rsi._typing import Array
from rsi.backends._registry import is_array
from rsi.interop._aer import from_aer, is_aer_pair
from rsi.interop._quimb import from_quimb
from rsi.interop._tenpy import from_tenpy


def as_train(train: Any) -> TensorTrain:
    """Return a `TensorTrain` with the value of `train`.

    Parameters
    ----------
    train
        A `TensorTrain`, which is returned as it is; a finite, open train of quimb, TeNPy, torchTT,
        tntorch, teneva, TensorLy or SeeMPS; qiskit-aer's pair `(Gamma, lambda)`; or a sequence of
        cores `(left, site, right)`, where the arrays at the ends may lack their outer bond.

    Returns
    -------
    TensorTrain
        Its cores stay in their array library, and may share memory with `train`.

    Examples
    --------
    >>> import numpy as np
    >>> as_train([np.ones((2, 3)), np.ones((3, 4, 5)), np.ones((5, 2))]).ranks
    (1, 3, 5, 1)
    """
    if isinstance(train, TensorTrain):
        return rechecked(train)
    if is_array(train):
        return TensorTrain(train)  # which refuses it, and names `from_dense`
    for key in classes_of(train):
        if key in READERS:
            return READERS[key](train)
    if not may_list_cores(train):
        raise TypeError(
            "expected a TensorTrain, a sequence of cores (left, site, right), or a train of quimb, TeNPy, "
            f"torchTT, tntorch, teneva, TensorLy or SeeMPS; got {class_name(train)}"
            + (which_is_read(train, "train") or _how_to_make(train))
        )
    items = one_per_site("the list of cores", train)
    return from_aer(*items) if is_aer_pair(items) else _from_cores(items)


def _how_to_make(value: Any) -> str:
    """Return the advice for a function or a number that stands where a train is needed."""
    if isinstance(value, Number):
        return ". For a constant, use TensorTrain.full(shape, value)"
    return ". Sample a function with grid.from_function or rsi.cross first" if callable(value) else ""


def _is_train(item: Any) -> bool:
    """Return whether an item of a sequence is a whole train, and not a core."""
    if isinstance(item, list | tuple):
        return any(is_array(core) and core.ndim == 3 for core in item)
    return isinstance(item, TensorTrain) or any(key in READERS for key in classes_of(item))


def _from_cores(cores: list[Any]) -> TensorTrain:
    """Return the train of a list of cores, after giving the two ends any outer bond that they lack."""
    if any(map(_is_train, cores)):
        raise TypeError(
            "expected one train but got a sequence that holds trains; pass them one by one, or unpack "
            "it if it is (train, report)"
        )
    # Nested lists get no missing bonds: a dense 2 × 2 × 2 list would pass for two matrices.
    axes = [core.ndim if is_array(core) else None for core in cores]
    for end in {0, len(cores) - 1} if cores else ():
        if axes[end] in (1, 2):
            cores[end] = checked_array(cores[end], f"site {end}")  # before it is indexed
    if axes == [2]:
        raise ValueError(
            "site 0: a lone core with 2 axes could lack either bond; give it the shape (size,) or "
            "(1, size, 1), or use TensorTrain.from_dense for a matrix"
        )
    if axes == [1]:
        cores[0] = cores[0][None, :, None]
    if axes[:1] == [2]:
        cores[0] = cores[0][None, ...]
    if axes[-1:] == [2]:
        cores[-1] = cores[-1][..., None]
    return TensorTrain(cores)


def _from_tntorch(tensor: Any) -> TensorTrain:
    """Return the train of a `tntorch.Tensor`, with its Tucker factors and CP cores multiplied out."""
    if tensor.batch:
        raise ValueError("the tntorch tensor is a batch of trains; pass them one at a time")
    cores: list[Array] = []
    for site, (core, factor) in enumerate(zip(tensor.cores, tensor.Us, strict=True)):
        core = checked_array(core, f"site {site}")
        xp = namespace(core)
        with backend_of(core).scope(core):
            if factor is not None:
                core = xp.matmul(checked_array(factor, f"the Tucker factor of site {site}"), core)
            if core.ndim == 2:  # a CP factor (site, rank) is a core that is diagonal in its bonds
                core = xp.eye(core.shape[1], dtype=core.dtype, device=device(core))[:, None, :] * core
        cores.append(core)
    for end, axis in (0, 0), (-1, 2):
        if cores[end].shape[axis] > 1:  # tntorch sums over these, where a ring would take the trace
            cores[end] = xp.sum(cores[end], axis=axis, keepdims=True)
    return TensorTrain(cores)


def _from_seemps_sum(total: Any) -> TensorTrain:
    """Return the weighted sum of an `MPSSum`. Its own `join` is wrong for a single site."""
    terms = (TensorTrain(state) * weight for weight, state in zip(total.weights, total.states, strict=True))
    return functools.reduce(operator.add, terms)


def _refuse_operator(value: Any) -> NoReturn:
    raise ValueError(
        f"{class_name(value)} is an operator where a train is needed; it can be the first argument of "
        "rsi.apply or rsi.solve, and rsi.interop.as_operator gives its cores"
    )


def _refuse_network(value: Any) -> NoReturn:
    raise TypeError(
        f"{class_name(value)} is a network whose sites need not form a chain, not a MatrixProductState. For "
        "a CircuitPermMPS, pass circuit.get_psi_unordered(), whose site k is the qubit circuit.qubits[k]; "
        "compress any other network into a MatrixProductState first"
    )


READERS: dict[tuple[str, str], Callable[[Any], TensorTrain]] = {
    ("quimb", "TensorNetwork1DVector"): from_quimb,
    ("quimb", "TensorNetwork1DOperator"): _refuse_operator,
    ("quimb", "TensorNetworkGenVector"): _refuse_network,
    ("rsi", "Operator"): _refuse_operator,
    ("seemps", "MPS"): TensorTrain,
    ("seemps", "MPSSum"): _from_seemps_sum,
    ("seemps", "MPO"): _refuse_operator,
    ("seemps", "MPOList"): _refuse_operator,
    ("seemps", "MPOSum"): _refuse_operator,
    ("tenpy", "MPS"): from_tenpy,
    ("tenpy", "MPO"): _refuse_operator,
    ("tensorly", "TTTensor"): lambda train: TensorTrain(train.factors),
    ("tensorly", "TRTensor"): lambda ring: TensorTrain(ring.factors),  # refused unless the ring is open
    ("tensorly", "TTMatrix"): _refuse_operator,
    ("tntorch", "Tensor"): _from_tntorch,
    ("torchtt", "TT"): lambda train: TensorTrain(train.cores),
}
