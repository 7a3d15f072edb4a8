"""The frames of a sum of trains, each times an operator or not, whose cores are never formed.

`terms` is an `rsi._linear.Terms`. A frame has a row for each of some vectors on the sites at one side of a
bond, and a column for each index of the bond. The terms lie side by side. The indices of one with an
operator are the pairs (operator's index, train's index).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rsi._base.arrays import adjoint, download, namespace, real_times, reshaped, squared, squared_norms
from rsi._base.scaling import Scaled
from rsi._steps.generic.bundle import Bundle, Frames
from rsi._typing import Array, HostArray


class RandomTrains(NamedTuple):
    """Independent trains on the host. Their cores at a site are the product of its two arrays."""

    matrices: list[HostArray]  # per site, `(1 or count, rank, columns)`
    factors: list[HostArray]  # per site, `(count, 1, columns)`
    memo: dict[str, Any]  # for what the steps prepare

    def __call__(self, site: int) -> HostArray:
        """Return the cores at `site`."""
        return self.matrices[site] * self.factors[site]


def extended(terms: Any, frames: Frames, site: int) -> Frames:
    """Return the frame after `site`, with a row for each (row of `frames`, value of the site)."""
    blocks = []
    for (part, exponent), own, operator in zip(frames.parts(), terms.matrices, terms.operators, strict=True):
        # The train's core first and then the operator's: for k rows that costs k·w·χ·(χ + w), not k·w²·χ².
        size = operator.input_shape[site] if operator else terms.shape[site]
        block = reshaped(reshaped(part, -1, own[site].shape[0]) @ own[site], -1, own[site].shape[1] // size)
        blocks.append(Scaled(operator.applied(block, site) if operator else block, exponent))
    return Frames.of(blocks)


def squared_terms(terms: Any, heads: Frames, site: int, tails: Frames, exponent: int) -> tuple[float, float]:
    """Return two sums of squares over the products of numbers in `heads · cores · tails / 2**exponent`.

    `heads` is the frame before `site`, and `tails` that after it. The first sum is of the products as they
    are. In the second, each entry of a train's core that is not exactly zero is as large as is typical of its
    row or its column, whichever is less: an earlier factorisation leaves round-off of that size times
    epsilon. It counts only the terms with an operator, which may single such entries out.
    """
    if terms.original:  # its cores lie in memory as they are read
        return squared_terms(terms.original, tails, len(terms.shape) - 1 - site, heads, exponent)
    xp, sums, scales = namespace(terms.like), [], []
    masses = (
        Frames(squared_norms(each.array, axis=0)[None, :], *each[1:]).parts() for each in (heads, tails)
    )
    for before, after, train, operator in zip(*masses, terms.trains.trains, terms.operators, strict=True):
        squares = squared(train.cores[site])
        scales.append(4.0 ** min(before.exponent + after.exponent - exponent, 200))
        if operator:
            sums += _with_operator(before.array, squares, operator.couplings[site], after.array)
        else:
            sums += [total := xp.sum(before.array @ (squares @ after.array[0, :])), 0 * total]
    first, second = (np.array(scales) @ download(xp.stack(sums)).reshape(-1, 2)).tolist()
    return first, second


def _with_operator(before: Array, squares: Array, couplings: Array, after: Array) -> list[Array]:
    """Return one term's `squared_terms`, from the squared norms of the frames' columns."""
    xp, (rank, size, next_rank) = namespace(squares), squares.shape
    after = xp.reshape(couplings @ xp.reshape(after, (-1, next_rank)), (-1, size * next_rank))
    weights = xp.reshape(xp.reshape(before, (-1, rank)).T @ after, squares.shape)
    rows, columns = xp.mean(squares, axis=(1, 2), keepdims=True), xp.mean(squares, axis=(0, 1), keepdims=True)
    typical = xp.where(squares > 0, xp.minimum(rows, columns), xp.zeros_like(squares))
    return [xp.sum(weights * squares), xp.sum(weights * typical)]


def reduced_frames(terms: Any, reduce: Callable[[Frames, int], Frames], sites: int) -> list[Frames]:
    """Return the origin, and the frame after each of the first `sites`. `reduce` takes it to fewer rows."""
    frames = [terms.origin()]
    for site in range(sites):
        frames.append(reduce(terms.steps.extended(terms, frames[-1], site), site))
    return frames


def exact_frames(terms: Any) -> list[Frames]:
    """Return the frame before each site, as a factor of the Gram matrix of all heads."""

    def reduce(opened: Frames, site: int) -> Frames:
        return opened._replace(array=terms.steps.triangular_factor(opened.array))

    return reduced_frames(terms, reduce, len(terms.shape) - 1)


def random_frames(terms: Any, trains: RandomTrains, sites: int) -> list[Frames]:
    """Return the `reduced_frames` with a row per bond index of `trains`, which run the other way."""

    def reduce(opened: Frames, site: int) -> Frames:
        cores = trains(-1 - site)
        slabs = reshaped(opened.array, -1, cores.shape[2], opened.array.shape[1])
        return opened._replace(array=reshaped(real_times(cores, slabs), -1, opened.array.shape[1]))

    return reduced_frames(terms, reduce, sites)


def overlap(terms: Any, other: Bundle) -> complex:
    """Return Σ conj(other) · term up to a positive factor, for one term and one train of the same type."""
    frame = terms.origin()
    for site, core in enumerate(other.trains[0].cores):
        block = terms.steps.extended(terms, frame, site)
        frame = block._replace(array=adjoint(reshaped(core, -1, core.shape[2])) @ block.array)
    return complex(download(frame.array).item())
