"""The operator train as a value, with its exact algebra."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, overload

import numpy as np

from rsi._base import checks, limits
from rsi._base.arrays import backend_of, device, is_complex, mirrored, namespace, reshaped, upload
from rsi._base.scaling import ScaledCores
from rsi._linear import OperatorCores, product_core
from rsi._linear.operator import check_size
from rsi._steps import balanced, in_range
from rsi._train import algebra, dense
from rsi._train.layout import SiteBits, common_layout
from rsi._train.scalars import is_number, split
from rsi._train.sharing import rechecked
from rsi._train.train import TensorTrain, scope, trusted
from rsi._typing import Array, Cores, Namespace


class Operator:
    """A matrix as a chain of cores with axes `(left, out, in, right)`: an MPO. It never changes.

    `A + B`, `A - B`, `-A`, `c * A`, `A / c` and `A @ B` are exact. They merge only the bond states that are
    zero or ±2ᵏ times another, which costs no digit. `A @ train` is `rsi.apply`, to the accuracy that
    `rsi.accuracy` sets. What depends only on the operator is prepared once, and its multiples share that.

    An operator in NumPy acts on trains of any library, and joins any other operator.

    Parameters
    ----------
    operator
        Anything that `interop.as_operator` takes, such as a core for each site. The cores are copied.

    Examples
    --------
    >>> import numpy as np
    >>> flip = Operator([np.array([[0.0, 1.0], [1.0, 0.0]]).reshape(1, 2, 2, 1)] * 8)
    >>> even = (Operator.identity((2,) * 8) + flip) / 2
    >>> even @ even
    Operator(sites=8, size=2, max_rank=2, dtype=float64, device=cpu)
    """

    # Reading other libraries' operators and projecting are built on this layer. `_calls/linear.py` sets both.
    _read: ClassVar[Callable[[Any], list[Array]]]
    _apply: ClassVar[Callable[[Any, Any], TensorTrain]]

    __array_ufunc__ = None  # so that `np.float64(2) * A` comes to `__rmul__`

    # The value is `_chain` times `mantissa · 2**exponent`, the pair `_factor`. No user holds these arrays.
    _chain: OperatorCores
    _factor: tuple[complex, int]
    _layout: SiteBits | None = None  # that of the trains that it acts on, if it was made for some

    def __init__(self, operator: Any) -> None:
        if isinstance(operator, Operator):
            vars(self).update(vars(operator))
        else:
            self._chain, self._factor = OperatorCores(_copies(Operator._read(operator))), (1.0, 0)
            self._layout = layout_of_cores(operator)

    @classmethod
    def identity(cls, shape: Sequence[int]) -> "Operator":
        """Return the identity on trains of this shape, in NumPy and in double precision."""
        sizes = checks.checked_shape(shape)
        limits.check_bytes("the identity", 8 * sum(size**2 for size in sizes), "use smaller sites")
        return trusted_operator(OperatorCores([np.eye(size)[None, :, :, None] for size in sizes]))

    @classmethod
    def diag(cls, train: TensorTrain) -> "Operator":
        """Return the diagonal operator that multiplies by `train`, entry by entry."""
        if not isinstance(train, TensorTrain):
            raise TypeError(
                f"diag takes a TensorTrain; got {type(train).__name__}. Convert it with rsi.as_train"
            )
        cores = _copies(checks.checked_cores(rechecked(train).cores))
        return trusted_operator(OperatorCores(cores), layout=train.layout)

    @property
    def cores(self) -> tuple[Array, ...]:
        """Copies of the cores, each of shape `(left, out, in, right)`."""
        with self._scope():
            return tuple(_copies(self._unflattened(self._train().cores)))

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The shape of the trains that it gives."""
        return self._chain.shape

    @property
    def input_shape(self) -> tuple[int, ...]:
        """The shape of the trains that it acts on."""
        return self._chain.input_shape

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each bond, with the 1 at both ends: one more than there are sites."""
        return tuple(self._chain.ranks)

    @property
    def dtype(self) -> Any:
        like = self._chain.cores[0]
        xp = namespace(like)
        return (
            xp.result_type(like.dtype, xp.complex64) if isinstance(self._factor[0], complex) else like.dtype
        )

    @property
    def device(self) -> Any:
        return device(self._chain.cores[0])

    @property
    def T(self) -> "Operator":
        """The transpose. The adjoint is `A.T.conj()`."""
        return trusted_operator(self._chain.transposed, *self._factor, self._layout)

    def conj(self) -> "Operator":
        """Return the complex conjugate."""
        chain, (mantissa, exponent) = self._chain, self._factor
        if is_complex(chain.cores[0]):
            with self._scope():
                chain = OperatorCores([namespace(core).conj(core) for core in chain.cores], chain.exponent)
        return trusted_operator(chain, mantissa.conjugate(), exponent, self._layout)

    def to(self, xp: Namespace, *, device: Any = None) -> "Operator":
        """Return the operator in another array library or on another device, as in `A.to(cupy)`."""
        return self._with_train(self._train().to(xp, device=device))

    def astype(self, dtype: Any) -> "Operator":
        """Return the operator in another floating type of the same library."""
        xp = namespace(self._chain.cores[0])
        if xp.isdtype(self.dtype, "complex floating") and dtype in (xp.float32, xp.float64, float):
            raise TypeError(f"{dtype} would lose the operator's imaginary part; give a complex dtype")
        return self._with_train(self._train().astype(dtype))

    def round(self, *, rtol: float | None = None, max_rank: int | None = None) -> "Operator":
        """Return the operator at an SVD's ranks, as `TensorTrain.round` does.

        `rtol` refers to the Frobenius norm of the whole matrix. A derivative on a fine grid is far larger
        than what it gives on a smooth field, so even its round-off can spoil that: leave those unrounded.
        """
        return self._with_train(self._train().round(rtol=rtol, max_rank=max_rank))

    def to_dense(self, *, max_bytes: float | None = None) -> Array:
        """Return the matrix, whose rows and columns count a train's entries as `to_dense().ravel()` does.

        It is refused at once if it needs over `max_bytes` (see `rsi.limits`).
        """
        shapes = self.output_shape, self.input_shape
        cores = self._train().cores
        size = dense.dense_split(cores)[1] * checks.itemsize(cores[0])
        limits.check_bytes("to_dense", size, "apply the operator to trains instead", max_bytes)
        # Axes of size 1 are left out, since an array has only so many.
        axes = [(side, size) for pair in zip(*shapes, strict=True) for side, size in enumerate(pair)]
        axes = [(side, size) for side, size in axes if size > 1]
        order = tuple(sorted(range(len(axes)), key=lambda axis: axes[axis][0]))
        with self._scope():
            flat = dense.to_flat(cores)
            array = namespace(flat).permute_dims(reshaped(flat, *(size for _, size in axes)), order)
            return reshaped(array, *map(math.prod, shapes))

    def __mul__(self, number: complex) -> "Operator":
        if not is_number(number):
            raise TypeError(
                f"`*` takes an operator and a number; got {type(number).__name__}. Use A @ B or A @ train "
                "for a matrix product, and Operator.diag(train) @ A to scale the rows"
            )
        return self._times(*split(number))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> "Operator":
        if not is_number(number):
            return NotImplemented
        mantissa, exponent = split(number)
        return self._times(1 / mantissa, -exponent)

    def __neg__(self) -> "Operator":
        return self._times(-1.0, 0)

    def __pos__(self) -> "Operator":
        return self

    def __add__(self, other: "Operator") -> "Operator":
        if not isinstance(other, Operator):
            if type(other) is int and other == 0:  # where `sum(operators)` starts
                return self
            raise TypeError(
                f"an operator is added to another; got {type(other).__name__}. Make one with rsi.Operator, "
                "c * Operator.identity(shape) or Operator.diag(train)"
            )
        check_sizes("the left operator's output", self.output_shape, "the right one's", other.output_shape)
        check_sizes("the left operator's input", self.input_shape, "the right one's", other.input_shape)
        self._check_ranks("the sum", other, list(map(sum, zip(self.ranks, other.ranks, strict=True))))
        first, second = _together(self._train().cores, other._train().cores)
        with backend_of(first[0]).scope(first[0]):
            return _merged(
                ScaledCores(algebra.added(first, second)), self.output_shape, common_layout((self, other))
            )

    __radd__ = __add__

    def __sub__(self, other: "Operator") -> "Operator":
        return self + (-other if isinstance(other, Operator) else other)

    def __rsub__(self, other: "Operator") -> "Operator":
        return -self + other

    @overload
    def __matmul__(self, other: "Operator") -> "Operator": ...
    @overload
    def __matmul__(self, other: TensorTrain) -> TensorTrain: ...
    def __matmul__(self, other: Any) -> "Operator | TensorTrain":
        if not isinstance(other, Operator):
            return Operator._apply(self, other)
        check_sizes(
            "the left operator's input", self.input_shape, "the right one's output", other.output_shape
        )
        self._check_ranks(
            "the product", other, list(map(math.prod, zip(self.ranks, other.ranks, strict=True)))
        )
        trains = _together(self._train().cores, other._train().cores)
        with backend_of(trains[0][0]).scope(trains[0][0]):
            (first, one), (second, another) = map(balanced, trains)
            cores = list(map(_product, self._unflattened(first), other._unflattened(second)))
            return _merged(ScaledCores(cores, one + another), self.output_shape, common_layout((self, other)))

    def __repr__(self) -> str:
        def span(shape: tuple[int, ...]) -> str:
            return str(shape[0]) if min(shape) == max(shape) else f"{min(shape)}..{max(shape)}"

        size = "x".join(map(span, dict.fromkeys([self.output_shape, self.input_shape])))
        return (
            f"Operator(sites={len(self.input_shape)}, size={size}, max_rank={max(self.ranks)}, "
            f"dtype={self.dtype}, device={self.device})"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Return the value without what was prepared for it."""
        cores, exponent = list(self._chain.cores), self._chain.exponent
        return {"cores": cores, "exponent": exponent, "factor": self._factor, "layout": self._layout}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._chain, self._factor = OperatorCores(state["cores"], state["exponent"]), state["factor"]
        self._layout = state["layout"]

    def _scope(self) -> Any:
        return backend_of(self._chain.cores[0]).scope(self._chain.cores[0])

    def _times(self, mantissa: complex, exponent: int) -> "Operator":
        product, shift = split(self._factor[0] * mantissa)
        return trusted_operator(self._chain, product, self._factor[1] + exponent + shift, self._layout)

    def _train(self) -> TensorTrain:
        """Return the matrix's entries as a train, whose sites are the pairs `(out, in)`."""
        (mantissa, exponent), chain = self._factor, self._chain
        with self._scope():
            if (mantissa, exponent + chain.exponent) == (1, 0) and not isinstance(mantissa, complex):
                return trusted(chain.full.flat)
            return trusted(algebra.multiplied(chain.full.flat, mantissa, exponent + chain.exponent))

    def _unflattened(self, flat: Cores) -> list[Array]:
        return _unflattened(flat, self.output_shape)

    def _with_train(self, train: TensorTrain) -> "Operator":
        """Return the operator with these sites whose `_train` is `train`."""
        with scope(train):
            return trusted_operator(OperatorCores(self._unflattened(train.cores)), layout=self._layout)

    def _check_ranks(self, what: str, other: "Operator", ranks: Sequence[int]) -> None:
        sizes = list(map(math.prod, zip(self.output_shape, other.input_shape, strict=True)))
        itemsize = max(checks.itemsize(each._chain.cores[0]) for each in (self, other))
        limits.check_train(what, sizes, ranks, itemsize, "round the operators, or apply them one by one")


def trusted_operator(
    chain: OperatorCores, mantissa: complex = 1.0, exponent: int = 0, layout: SiteBits | None = None
) -> Operator:
    """Return `chain · mantissa · 2**exponent`, for cores of one type that will not change."""
    operator = object.__new__(Operator)
    operator._chain, operator._factor, operator._layout = chain, (mantissa, exponent), layout
    return operator


def layout_of_cores(given: Any) -> SiteBits | None:
    """Return the layout that the list of `load_operator` carries. Other forms of an operator have none."""
    return getattr(given, "_layout", None) if isinstance(given, list) else None


def check_sizes(first_name: str, first: Sequence[int], other_name: str, other: Sequence[int]) -> None:
    """Refuse two shapes that differ."""
    if len(first) != len(other):
        raise ValueError(f"{first_name} has {len(first)} sites but {other_name} has {len(other)}")
    if first != other:
        site = next(site for site, size in enumerate(first) if size != other[site])
        raise ValueError(
            f"site {site}: {first_name} has size {first[site]} but {other_name} has {other[site]}; the sizes "
            "must be equal"
        )


def _copies(cores: Cores) -> list[Array]:
    """Return new cores in the one type that holds them all."""
    xp = namespace(cores[0])
    dtype = xp.result_type(*{core.dtype for core in cores})
    check_size(cores, max(map(checks.itemsize, {core.dtype: core for core in cores}.values())))
    with backend_of(cores[0]).scope(cores[0]):
        return [xp.astype(core, dtype, copy=True) for core in cores]


def _unflattened(flat: Cores, output_shape: Sequence[int]) -> list[Array]:
    pairs = zip(flat, output_shape, strict=True)
    return [reshaped(core, core.shape[0], size, -1, core.shape[2]) for core, size in pairs]


def _together(first: Cores, second: Cores) -> list[list[Array]]:
    """Return two operators' cores in one type. Those in NumPy move to the other's library and precision."""
    if isinstance(first[0], np.ndarray) != isinstance(second[0], np.ndarray):
        like = second[0] if isinstance(first[0], np.ndarray) else first[0]
        first, second = (
            _moved(cores, like) if isinstance(cores[0], np.ndarray) else cores for cores in (first, second)
        )
    checks.check_together(first[0], "the left operator", second[0], "the right one")
    return algebra.in_one_type(first, second)


def _moved(cores: Cores, like: Array) -> list[Array]:
    cores, exponent = in_range(cores, like)
    return ScaledCores([upload(core, like) for core in cores], exponent).merged()


def _product(first: Array, second: Array) -> Array:
    """Return the flat core `(left, out · in, right)` of the product of two operators."""
    xp, (left, size, columns, right) = namespace(first), second.shape
    core = product_core(first, reshaped(second, left, size, -1))
    core = reshaped(core, core.shape[0], first.shape[1], first.shape[3], columns, right)
    return reshaped(xp.permute_dims(core, (0, 1, 3, 2, 4)), core.shape[0], -1, first.shape[3] * right)


def _merged(train: ScaledCores, output_shape: Sequence[int], layout: SiteBits | None) -> Operator:
    """Return the operator of flat cores, without the bond states that merge from either end."""
    (cores, exponent), ranks = balanced(train.cores), None
    while ranks != (ranks := [core.shape[2] for core in cores]):
        cores = mirrored(algebra.merge_parallels(mirrored(algebra.merge_parallels(cores))))
    chain = OperatorCores(_unflattened(cores, output_shape), exponent + train.exponent)
    return trusted_operator(chain, layout=layout if chain.shape == chain.input_shape else None)
