"""What qiskit-aer's `save_matrix_product_state` gives: two matrices Γ for each qubit, and λ for each bond."""

from typing import Any

from rsi._base.arrays import namespace
from rsi._base.checks import checked_array
from rsi._train import TensorTrain
from rsi.backends._registry import is_array


def is_aer_pair(items: list[Any]) -> bool:
    """Return whether `items` is the pair `(Gamma, lambda)`. Read as cores, its first would have four axes."""
    if len(items) != 2 or not all(isinstance(item, list | tuple) for item in items) or not items[0]:
        return False
    return all(
        isinstance(gamma, list | tuple) and all(is_array(matrix) and matrix.ndim == 2 for matrix in gamma)
        for gamma in items[0]
    )


def from_aer(gammas: Any, lambdas: Any) -> TensorTrain:
    """Return the train whose core k is Γₖ, of shape `(site, left, right)`, times the λ on its right."""
    if len(lambdas) != len(gammas) - 1:
        raise ValueError(
            f"a (Gamma, lambda) pair with {len(gammas)} sites needs a lambda for each of its "
            f"{len(gammas) - 1} bonds; got {len(lambdas)}"
        )
    cores = []
    for site, gamma in enumerate(gammas):
        core = checked_array(gamma, f"Gamma {site}")
        core = namespace(core).permute_dims(core, (1, 0, 2))
        if site < len(lambdas):
            weights = checked_array(lambdas[site], f"lambda {site}")
            if weights.shape != core.shape[2:]:
                raise ValueError(f"lambda {site} must have the shape {core.shape[2:]}; got {weights.shape}")
            core = core * weights
        cores.append(core)
    return TensorTrain(cores)
