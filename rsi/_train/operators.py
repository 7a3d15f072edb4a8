"""An operator of rank w, with cores `(left, out, in, right)`, times a train of rank χ.

To cut a bond of the product safely, one must know how much the sites to its right make of each bond
index. `applied` finds that out, at a cost of w³χ³. `zipped` is for operators that come with a bound.
"""

import math

from rsi._base.arrays import absorb_left, download, epsilon, namespace, ones, squared_norms
from rsi._base.scaling import ScaledCores, balanced, rescaled
from rsi._steps import bundled, steps_for
from rsi._train.rounding import Rounded, rounded, squared_terms, tail_factors, zeros_like
from rsi._typing import Array, Cores


def quickly_balanced(cores: Cores) -> ScaledCores:
    """`balanced`, for calls that load the compiled steps anyway. Their check is ten times as fast."""
    return ScaledCores(list(cores)) if bundled(ScaledCores(cores)).is_in_range() else balanced(cores)


def applied(operator: Cores, cores: Cores, max_rank: int | None, rtol: float) -> Rounded:
    """The rounded product of an operator and a train of the same type."""
    xp = namespace(cores[0])
    flat, shift = quickly_balanced(
        [xp.reshape(core, (core.shape[0], -1, core.shape[3])) for core in operator]
    )
    operator = [xp.reshape(new, old.shape) for new, old in zip(flat, operator, strict=True)]
    cores, exponent = quickly_balanced(cores)
    product = quickly_balanced(list(map(product_core, operator, cores)))
    return rounded(product._replace(exponent=product.exponent + exponent + shift), max_rank, rtol)


def product_core(operator: Array, core: Array) -> Array:
    xp, (left, out, size, right) = namespace(core), operator.shape
    rows = xp.reshape(xp.permute_dims(operator, (0, 1, 3, 2)), (left, 1, out * right, size))
    return xp.reshape(rows @ core, (left * core.shape[0], out, right * core.shape[2]))


def zipped(operator: Cores, train: ScaledCores, rtol: float, floor: float) -> Rounded:
    """The product, cut site by site as it is formed, at a cost of wχ³ and with some rank to spare.

    It cuts by pivoted QR, which is four times as fast as by singular values and keeps hardly more.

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
        block = xp.reshape(absorb_left(carry, core), (-1, left * size, rank))
        flat, shift = rescaled(xp.reshape(xp.reshape(block, (-1, rank)) @ factor, (-1,)))
        if not (total := float(squared_norms(flat))):
            return Rounded(zeros_like([each[:, :, 0, :] for each in operator]), 0.0, 0.0)
        cancellation += squared_terms(carry, core, factor) / total * 4.0 ** min(-shift, 200)
        height = block.shape[0] * out
        block = xp.reshape(rows @ block, (height, -1))
        if len(result) < len(operator) - 1:
            # The block holds the train once for each of the operator's bond indices.
            unfolding = xp.reshape(rows @ xp.reshape(flat, (height // out, left * size, -1)), (height, -1))
            pivots, fit, dropped = _interpolation(unfolding, rtol / math.sqrt(right * len(operator)), floor)
            error = math.hypot(error, math.sqrt(right) * dropped)
            basis, triangle, shift = steps_for(fit).split(ones((1, 1), fit), fit[None, ...])
            carry = xp.reshape(triangle @ xp.take(block, pivots, axis=0), (-1, rank))
            block, (carry, exponent) = basis[0, ...], rescaled(carry, exponent + shift)
        result.append(xp.reshape(block, (-1, out, block.shape[1])))
    noise = epsilon(carry) * (math.sqrt(cancellation) + len(operator))
    return Rounded(ScaledCores(result, exponent), error, noise)


def _interpolation(matrix: Array, rtol: float, floor: float) -> tuple[Array, Array, float]:
    """Pivoted QR to a relative error of `rtol`, unless that takes pivots below `floor` times the first."""
    masses = download(squared_norms(matrix))
    share = rtol * math.sqrt(masses.mean() / masses.max())  # even if all rows keep this much
    return steps_for(matrix).pivoted_qr(matrix, min(matrix.shape), max(share, floor))
