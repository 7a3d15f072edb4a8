"""The tensor train."""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from itertools import accumulate
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np

from rsi._base import checks, limits
from rsi._base.arrays import backend_of, device, is_complex, namespace, ones, upload
from rsi._base.scaling import balanced, ldexp_each
from rsi._train import algebra
from rsi._train.entries import entries_at
from rsi._train.refusals import NotAnArray, refuse
from rsi._train.rounding import rounded
from rsi._typing import Array, Cores, Namespace, Seed
from rsi.backends._registry import is_array, move

EVALUATION_BATCH = 2**14


class TensorTrain(NotAnArray):
    """A tensor as a chain of cores with axes `(left, site, right)`: an MPS, or a QTT.

    The cores alone give the value, and may belong to any Array API library. They are brought to
    one floating type and otherwise not copied. No method changes a train, and every result stays
    in the library, on the device and in the precision of the cores.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 10, rank=4, rng=0)
    >>> (a + a).round(rtol=1e-12)
    TensorTrain(sites=10, size=2, max_rank=4, dtype=float64, device=cpu)
    """

    def __init__(self, cores: Iterable[Array]) -> None:
        self._cores = checks.checked_cores(cores)

    @classmethod
    def from_dense(cls, array: Array, *, rtol: float = 0.0, max_rank: int | None = None) -> "TensorTrain":
        """Compress an array by SVDs, one site per axis. By default only round-off is dropped."""
        rtol, max_rank = checks.checked_rtol(rtol), checks.checked_rank(max_rank)
        array = checks.checked_array(array, "the dense array")
        shape = checks.checked_shape(array.shape)
        with backend_of(array).scope(array, math.isqrt(math.prod(shape))):
            return trusted(algebra.from_flat(array, shape, max_rank, rtol))

    @classmethod
    def random(
        cls, shape: Sequence[int], rank: int | Sequence[int], *, dtype: Any = np.float64, rng: Seed = None
    ) -> "TensorTrain":
        """A NumPy train of normal cores, scaled so that its entries have variance 1.

        `rank` is one rank for all bonds, lowered near the ends to what the shape allows, or the
        exact `ranks`, with or without the outer ones.
        """
        shape, rng, dtype = checks.checked_shape(shape), np.random.default_rng(rng), np.dtype(dtype)
        if dtype.kind not in "fc":
            raise TypeError(f"dtype must be float32, float64, complex64 or complex128; got {dtype}")
        if isinstance(rank, Iterable):
            ranks = [checks.checked_count("each rank", value) for value in rank]
            ranks = [1, *ranks, 1] if len(ranks) == len(shape) - 1 else ranks
            if len(ranks) != len(shape) + 1:
                raise ValueError(f"{len(shape)} sites have {len(shape) - 1} bonds; got {len(ranks)} ranks")
        else:
            ranks = capped_ranks(shape, [checks.checked_count("rank", rank)] * (len(shape) + 1))
        limits.check_train("the random train", shape, ranks, dtype.itemsize)
        cores = []
        for size in zip(ranks, shape, ranks[1:], strict=False):
            core = rng.standard_normal(size)
            if dtype.kind == "c":
                core = (core + 1j * rng.standard_normal(size)) / math.sqrt(2)
            cores.append((core / math.sqrt(size[0])).astype(dtype))
        return cls(cores)

    @property
    def cores(self) -> tuple[Array, ...]:
        return self._cores

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each site."""
        return tuple(core.shape[1] for core in self._cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each bond, with the 1 at both ends: one more than there are sites."""
        return (1, *(core.shape[2] for core in self._cores))

    @property
    def dtype(self) -> Any:
        return self._cores[0].dtype

    @property
    def device(self) -> Any:
        return device(self._cores[0])

    def to(self, xp: Namespace, *, device: Any = None) -> "TensorTrain":
        """A copy in another array library or on another device, such as `train.to(cupy)`."""
        return trusted([move(core, xp, device) for core in self._cores])

    def astype(self, dtype: Any) -> "TensorTrain":
        """A copy in another floating type of the same library."""
        xp = namespace(self._cores[0])
        with scope(self):
            if is_complex(self._cores[0]) and not is_complex(ones((), self._cores[0], dtype)):
                raise TypeError(f"{dtype} would lose the imaginary part; take it with rsi.elementwise first")
            if not xp.isdtype(ones((), self._cores[0], dtype).dtype, ("real floating", "complex floating")):
                raise TypeError(f"dtype must be float32, float64, complex64 or complex128; got {dtype}")
            train = balanced(self._cores)
            return TensorTrain(
                train._replace(cores=[xp.astype(core, dtype) for core in train.cores]).merged()
            )

    def to_dense(self, *, max_bytes: float | None = None) -> Array:
        """The whole tensor. Refused at once if it needs more than `max_bytes` (see `rsi.limits`)."""
        size = algebra.dense_split(self._cores)[1] * checks.itemsize(self._cores[0])
        limits.check_bytes("to_dense", size, "use evaluate for single entries", max_bytes)
        with scope(self):
            return namespace(self._cores[0]).reshape(algebra.to_flat(self._cores), self.shape)

    def evaluate(self, indices: Any) -> Array:
        """The entries at integer `indices` of shape `(..., sites)`, with shape `(...)`."""
        indices, xp = checks.checked_indices(indices, self.shape), namespace(self._cores[0])
        rows = indices.reshape(-1, len(self._cores))
        with scope(self):
            train, values = balanced(self._cores), [ones((0,), self._cores[0])]
            for start in range(0, len(rows), EVALUATION_BATCH):
                values.append(ldexp_each(*entries_at(train, rows[start : start + EVALUATION_BATCH])))
            return xp.reshape(xp.concat(values), indices.shape[:-1])[(...,) if indices.ndim > 1 else ()]

    def sum(self, weights: Sequence[Any] | None = None) -> Array:
        """The sum of all entries, each times `weights[0][s₀] · weights[1][s₁] · …` if given."""
        first, xp = self._cores[0], namespace(self._cores[0])
        if weights is not None and len(weights) != len(self._cores):
            raise ValueError(
                f"weights needs one vector for each of the {len(self._cores)} sites; got {len(weights)}"
            )
        with scope(self):
            vectors = []
            for site, size in enumerate(self.shape):
                name = f"the weights of site {site}"
                vector = (
                    ones((size,), first) if weights is None else checks.checked_array(weights[site], name)
                )
                if tuple(vector.shape) != (size,):
                    raise ValueError(f"{name} must have shape ({size},); got {tuple(vector.shape)}")
                vector = upload(vector, first) if isinstance(vector, np.ndarray) else vector
                checks.check_together(first, "the train", vector, name)
                vectors.append(xp.reshape(xp.conj(vector), (1, size, 1)))
            return algebra.inner(vectors, self._cores)

    def norm(self) -> Array:
        """The Frobenius norm. It keeps its digits on a difference of nearly equal trains."""
        with scope(self):
            return algebra.norm(balanced(self._cores)).value()

    def inner(self, other: "TensorTrain") -> Array:
        """The sum of `conj(self) · other`."""
        if not isinstance(other, TensorTrain):
            raise TypeError(
                f"inner takes a TensorTrain; got {type(other).__name__}. Convert it with rsi.as_train"
            )
        checks.check_compatible(self._cores, "this train", other._cores, "the other train")
        with scope(self):
            return algebra.inner(self._cores, other._cores)

    def conj(self) -> "TensorTrain":
        """The complex conjugate. A real train returns itself."""
        if not is_complex(self._cores[0]):
            return self
        with scope(self):
            return trusted([namespace(core).conj(core) for core in self._cores])

    def round(self, *, rtol: float = 0.0, max_rank: int | None = None) -> "TensorTrain":
        """Lower the ranks by SVDs, to a relative error of `rtol` unless `max_rank` forces more."""
        rtol, max_rank = checks.checked_rtol(rtol), checks.checked_rank(max_rank)
        with scope(self):
            return trusted(rounded(balanced(self._cores), max_rank, rtol).train.merged())

    def __add__(self, other: "TensorTrain") -> "TensorTrain":
        if not isinstance(other, TensorTrain):
            return refuse("train + number", "v + c") if isinstance(other, Complex) else NotImplemented
        checks.check_compatible(self._cores, "the left train", other._cores, "the right train")
        with scope(self):
            return trusted(algebra.added(self._cores, other._cores))

    def __sub__(self, other: "TensorTrain") -> "TensorTrain":
        if not isinstance(other, TensorTrain):
            return refuse("train - number", "v - c") if isinstance(other, Complex) else NotImplemented
        return self + -other

    def __neg__(self) -> "TensorTrain":
        return self * -1

    def __mul__(self, scalar: complex) -> "TensorTrain":
        if isinstance(scalar, TensorTrain):
            raise TypeError("train * train needs a rank or a tolerance; use rsi.hadamard(a, b, rtol=...)")
        with scope(self):
            return trusted(algebra.multiplied(self._cores, *_split(scalar)))

    __rmul__ = __mul__

    def __truediv__(self, scalar: complex) -> "TensorTrain":
        if isinstance(scalar, TensorTrain):
            raise TypeError(
                "train / train needs a rank or a tolerance; use rsi.elementwise(operator.truediv, a, b)"
            )
        mantissa, exponent = _split(scalar)
        with scope(self):
            return trusted(algebra.multiplied(self._cores, 1 / mantissa, -exponent))

    def __repr__(self) -> str:
        smallest, largest = min(self.shape), max(self.shape)
        size = largest if smallest == largest else f"{smallest}..{largest}"
        return (
            f"TensorTrain(sites={len(self._cores)}, size={size}, max_rank={max(self.ranks)}, "
            f"dtype={self.dtype}, device={self.device})"
        )


def trusted(cores: Cores) -> TensorTrain:
    """A train of cores that the library made itself, without checking them again."""
    train = object.__new__(TensorTrain)
    train._cores = tuple(cores)
    return train


def scope(train: TensorTrain) -> AbstractContextManager[Any]:
    """The backend's context for work on `train`."""
    return backend_of(train.cores[0]).scope(train.cores[0], max(train.ranks))


def capped_ranks(shape: Sequence[int], caps: Sequence[int]) -> list[int]:
    """`caps`, one per bond with the ends, lowered to the number of heads or tails there."""
    largest = max(caps)
    heads, tails = (
        list(accumulate(sizes, lambda count, size: min(count * size, largest), initial=1))
        for sizes in (shape, reversed(shape))
    )
    return list(map(min, caps, heads, reversed(tails)))


def _split(scalar: Any) -> tuple[complex, int]:
    """A Python or zero-dimensional number as mantissa and exponent."""
    if is_array(scalar) and scalar.ndim == 0:
        scalar = checks.checked_array(scalar, "the scalar")
        scalar = complex(scalar) if is_complex(scalar) else float(scalar)
    if not isinstance(scalar, Complex):
        raise TypeError(f"a train is scaled by a number; got {type(scalar).__name__}")
    if isinstance(scalar, Integral):  # such as 2**1500, which no float holds
        exponent = int(scalar).bit_length()
        return int(scalar) / 2**exponent, exponent
    value = complex(scalar)
    if not (math.isfinite(value.real) and math.isfinite(value.imag)):
        raise ValueError(f"a train is scaled by a finite number; got {scalar}")
    exponent = math.frexp(max(abs(value.real), abs(value.imag)))[1]
    real, imag = math.ldexp(value.real, -exponent), math.ldexp(value.imag, -exponent)
    return real if isinstance(scalar, Real) else complex(real, imag), exponent
