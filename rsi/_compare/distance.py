"""The distances of many trains from one."""

import math

from rsi._base.arrays import absorb_left, adjoint, backend_of, namespace, ones
from rsi._base.scaling import ldexp, max_exponent, rescaled
from rsi._steps import balanced
from rsi._train import TensorTrain, scope
from rsi._typing import Array


class DistanceFrom:
    """A function that returns ‖train − reference‖ / ‖reference‖, accurate to round-off, with 0/0 = 0.

    The reference is orthogonalised once. A train is then split, site by site, into its part in the
    reference's basis and a rest, and only the rest is factorised. For ranks r ≪ R that costs r·R² a
    site, where the norm of the difference would cost R³.
    """

    def __init__(self, reference: TensorTrain) -> None:
        with scope(reference):
            cores, exponent = balanced(reference.cores)
            frame, self._bases = ones((1, 1), cores[0]), []
            for core in cores[:-1]:
                basis, frame = namespace(core).linalg.qr(absorb_left(frame, core))
                frame, exponent = rescaled(frame, exponent)
                self._bases.append(basis)
            self._last, self._exponent = rescaled(absorb_left(frame, cores[-1]), exponent)

    def __call__(self, train: TensorTrain) -> float:
        backend, xp = backend_of(self._last), namespace(self._last)
        with scope(train):
            cores, exponent = balanced(train.cores)
            frame = ones((1, 1), cores[0])  # the rows in the reference's basis, then those of the rest
            for core, basis in zip(cores, self._bases, strict=False):
                inside, outside = _split(absorb_left(frame, core), basis.shape[0])
                within = adjoint(basis) @ inside
                rest = xp.concat([inside - basis @ within, *outside])
                rest = backend.r_factor(rest) if rest.shape[0] > rest.shape[1] else rest
                frame, exponent = rescaled(xp.concat([within, rest]), exponent)
            last, exponent = rescaled(absorb_left(frame, cores[-1]), exponent - self._exponent)
            size = float(xp.linalg.vector_norm(self._last))
            if size == 0:
                return math.inf if backend.peak(last) else 0.0
            shift = min(exponent, max_exponent(last) // 4)  # beyond that, the reference is lost in round-off
            inside, outside = _split(ldexp(last, shift), self._last.shape[0])
            distance = float(xp.linalg.vector_norm(xp.concat([inside - self._last, *outside])))
            excess = min(exponent - shift, 500) if backend.peak(last) else 0  # capped, so as not to overflow
            return distance / size * 2.0**excess


def _split(matrix: Array, height: int) -> tuple[Array, list[Array]]:
    """Return the first `height` rows, and a list that holds the other rows if there are any."""
    return matrix[:height, :], [matrix[height:, :]] if matrix.shape[0] > height else []
