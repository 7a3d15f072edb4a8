"""TeNPy's matrix product states and operators."""

import copy
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsi._base.scaling import ScaledCores
from rsi._train import TensorTrain, algebra, scope
from rsi._typing import HostArray

LEGS = ["vL", "p", "vR"]
OPERATOR_LEGS = ["wL", "p", "p*", "wR"]


def from_tenpy(psi: Any) -> TensorTrain:
    """Return the train of a finite `MPS`."""
    _check_chain(psi, "state")
    canonical = all(form is not None for form in psi.form)
    cores, carried = [], 0.0
    for index, site in enumerate(psi.sites):
        # A bond needs its singular values once. Add only the power that the left neighbour lacks:
        # converting to one form would divide by values that may be tiny.
        tensor = psi.get_B(index, (1.0 - carried, None) if canonical else None)
        carried = psi.form[index][1] if canonical else 0.0
        cores.append(_core(tensor, LEGS, site, index))
    train = TensorTrain(cores)
    return train if psi.norm == 1 else train * psi.norm


def operator_from_tenpy(operator: Any) -> list[HostArray]:
    """Return the cores `(left, out, in, right)` of a finite `MPO`."""
    _check_chain(operator, "operator")
    cores = [_core(operator.get_W(i), OPERATOR_LEGS, site, i) for i, site in enumerate(operator.sites)]
    # The outer bonds may be as wide as the inner ones. The operator is their entry (IdL, IdR).
    cores[0] = cores[0][[_outer_index(operator.get_IdL(0), cores[0].shape[0], "IdL")]]
    cores[-1] = cores[-1][..., [_outer_index(operator.get_IdR(operator.L - 1), cores[-1].shape[3], "IdR")]]
    return _plus_adjoint(cores) if operator.explicit_plus_hc else cores


def _check_chain(chain: Any, kind: str) -> None:
    """Refuse an MPS or MPO that is infinite, a segment, or has grouped sites."""
    if chain.bc != "finite":
        raise ValueError(f"the TeNPy {kind} has bc={chain.bc!r}; only bc='finite' is supported")
    _check_ungrouped(chain.sites)


def _core(tensor: Any, legs: list[str], site: Any, index: int) -> HostArray:
    """Return the dense array with the axes `legs`, and the site's states in the order of `conserve=None`."""
    if sorted(tensor.get_leg_labels()) != sorted(legs):
        raise ValueError(
            f"site {index}: it has the legs {tensor.get_leg_labels()}, not {legs}; "
            "purified states, and operators stored as states, are not supported"
        )
    core = tensor.to_ndarray().transpose(tensor.get_leg_indices(legs))
    for axis in range(1, core.ndim - 1):
        core = core.take(np.argsort(site.perm), axis)  # TeNPy sorts the states by their charges
    return core


def _outer_index(index: int | None, size: int, name: str) -> int:
    """Return the index of an outer bond of this `size` at which the operator starts or ends."""
    if index is None and size > 1:
        raise ValueError(f"the TeNPy operator has an outer bond of size {size} but no {name} there; set it")
    return index or 0


def _plus_adjoint(cores: list[HostArray]) -> list[HostArray]:
    """Return the cores of H + Hᴴ. With `explicit_plus_hc`, TeNPy stores only the first half."""
    half = TensorTrain([core.reshape(len(core), -1, core.shape[3]) for core in cores])
    adjoint = TensorTrain(
        [core.swapaxes(1, 2).conj().reshape(len(core), -1, core.shape[3]) for core in cores]
    )
    total = (half + adjoint).cores
    return [new.reshape(len(new), *old.shape[1:3], -1) for new, old in zip(total, cores, strict=True)]


def canonical_state(tenpy: Any, train: TensorTrain, sites: Sequence[Any] | None, like: Any) -> Any:
    """Return a TeNPy state in canonical form, from a NumPy train in double precision."""
    npc = tenpy.linalg.np_conserved
    if like is not None:
        _check_like(tenpy, like, len(train.shape))
        sites = like.sites if sites is None else sites
    if sites is None:
        by_size = {size: tenpy.Site(npc.LegCharge.from_trivial(size)) for size in set(train.shape)}
        sites = [by_size[size] for size in train.shape]
    sites = _without_charges(tenpy, sites, train.shape)
    unit, norm = _normalised(train)
    tensors = []
    for core, site in zip(unit.cores, sites, strict=True):
        left, right = (npc.LegCharge.from_trivial(size, site.leg.chinfo) for size in core.shape[::2])
        tensors.append(
            npc.Array.from_ndarray(core[:, site.perm], [left, site.leg, right.conj()], labels=LEGS)
        )
    # `from_Bflat` would drop the norm. One site of norm 1 is canonical already, and TeNPy cannot sweep it.
    form, values = "B" if len(sites) == 1 else None, [np.ones(rank) for rank in unit.ranks]
    width = len(sites) if like is None else like.unit_cell_width
    psi = tenpy.MPS(sites, tensors, values, form=form, unit_cell_width=width)
    if form is None:
        psi.canonical_form()
    psi.norm = norm
    return psi


def _check_like(tenpy: Any, like: Any, length: int) -> None:
    if not isinstance(like, tenpy.MPS):
        raise TypeError(f"like must be a TeNPy MPS; got {type(like).__name__}")
    if like.bc != "finite" or length != like.L:
        raise ValueError(f"like must be a finite state of {length} sites; got bc={like.bc!r} and L={like.L}")


def _check_ungrouped(sites: Sequence[Any]) -> None:
    for index, site in enumerate(sites):
        if hasattr(site, "n_sites"):
            raise ValueError(
                f"site {index}: it is a GroupedSite, whose order of states depends on the charges; "
                "undo the grouping first, as with psi.group_split()"
            )


def _without_charges(tenpy: Any, sites: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return copies of `sites` as `conserve=None` gives them: dense cores have no blocks of one charge."""
    if not isinstance(sites, Sequence) or not all(isinstance(site, tenpy.Site) for site in sites):
        raise TypeError(f"sites must be a list of TeNPy sites, such as psi.sites; got {type(sites).__name__}")
    if (sizes := tuple(site.dim for site in sites)) != shape:
        raise ValueError(f"the sites have sizes {sizes} but the train has shape {shape}; they must be equal")
    _check_ungrouped(sites)
    copies = copy.deepcopy(list(sites))
    for site in copies:
        if site.leg.chinfo.qnumber:
            site.change_charge(None, np.argsort(site.perm))  # also undo the sorting by charge
    return copies


def _normalised(train: TensorTrain) -> tuple[TensorTrain, float]:
    """Return a train of norm 1 with well scaled cores, and the factor that restores `train`."""
    with scope(train):
        size, exponent = algebra.norm(ScaledCores(train.cores))
    if size == 0:
        return TensorTrain(np.eye(1, count)[:, :, None] for count in train.shape), 0.0
    power = math.frexp(size)[1] + exponent
    if not sys.float_info.min_exp <= power <= sys.float_info.max_exp:
        raise OverflowError(
            f"the norm is about 1e{power * math.log10(2):+.0f}, which TeNPy's psi.norm cannot hold; "
            "rescale the train"
        )
    norm = math.ldexp(size, exponent)
    return (train / norm).round(rtol=0.0), norm
