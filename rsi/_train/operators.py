"""An operator of rank w, with cores `(left, out, in, right)`, times a train of rank χ.

To cut a bond of the product safely, one must know how much the sites to its right make of each bond
index. `applied` finds that out, at a cost of w³χ³. `zipped` is for operators that come with a bound.
"""

import math

from rsi._base.arrays import absorb_left, adjoint, epsilon, namespace, ones, squared_norms
from rsi._base.scaling import ScaledCores, balanced, rescaled
from rsi._train.rounding import Rounded, leading_basis, rounded, squared_terms, tail_factors
from rsi._typing import Array, Cores


def applied(operator: Cores, cores: Cores, max_rank: int | None, rtol: float) -> Rounded:
    """The rounded product of an operator and a train of the same type."""
    xp = namespace(cores[0])
    flat, shift = balanced([xp.reshape(core, (core.shape[0], -1, core.shape[3])) for core in operator])
    operator = [xp.reshape(new, old.shape) for new, old in zip(flat, operator, strict=True)]
    cores, exponent = balanced(cores)
    product = balanced(list(map(product_core, operator, cores)))
    return rounded(product._replace(exponent=product.exponent + exponent + shift), max_rank, rtol)


def product_core(operator: Array, core: Array) -> Array:
    xp, (left, out, size, right) = namespace(core), operator.shape
    rows = xp.reshape(xp.permute_dims(operator, (0, 1, 3, 2)), (left, 1, out * right, size))
    return xp.reshape(rows @ core, (left * core.shape[0], out, right * core.shape[2]))


def zipped(operator: Cores, train: ScaledCores, rtol: float, floor: float) -> Rounded:
    """The product, cut site by site as it is formed, at a cost of wχ³ and with some rank to spare.

    This is only safe for an operator that is unitary up to a factor, as is its part left of a bond at
    each bond index, and whose part right of a bond enlarges nothing. No cut goes below `floor`. All
    cores of the result but the last have orthonormal columns.
    """
    xp, exponent, carry = namespace(train.cores[0]), train.exponent, ones((1, 1), operator[0])
    result: list[Array] = []
    error, cancellation = 0.0, 0.0
    for matrix, core, (factor, _) in zip(operator, train.cores, tail_factors(train.cores)[1:], strict=True):
        (left, out, size, right), rank = matrix.shape, core.shape[2]
        core, factor = (xp.astype(each, carry.dtype, copy=False) for each in (core, factor))
        rows = xp.reshape(xp.permute_dims(matrix, (1, 3, 0, 2)), (out * right, left * size))
        block = absorb_left(carry, core)
        if total := float(xp.sum(squared_norms(block @ factor))):
            cancellation += squared_terms(carry, core, factor) / total
        block = xp.reshape(rows @ xp.reshape(block, (-1, left * size, rank)), (-1, rank))
        height = block.shape[0] // right
        if len(result) < len(operator) - 1:
            # The block holds the train once for each of the operator's bond indices.
            unfolding = rescaled(xp.reshape(block @ factor, (height, -1))).array
            basis, energies = leading_basis(unfolding, None, max(rtol**2 / (right * len(operator)), floor**2))
            dropped = float(energies[basis.shape[1] :].sum() / (energies.sum() or 1.0))
            error = math.hypot(error, math.sqrt(right * dropped))
            carry = xp.reshape(adjoint(basis) @ xp.reshape(block, (height, -1)), (-1, rank))
            block, (carry, exponent) = basis, rescaled(carry, exponent)
        result.append(xp.reshape(block, (-1, out, block.shape[1])))
    noise = epsilon(carry) * (math.sqrt(cancellation) + len(operator))
    return Rounded(ScaledCores(result, exponent), error, noise)
