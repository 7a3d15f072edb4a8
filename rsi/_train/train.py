"""The tensor train."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any, TypeVar

import numpy as np

from rsi._base import checks, limits
from rsi._base.accuracy import resolved_cut
from rsi._base.arrays import backend_of, device, epsilon, is_complex, namespace, ones
from rsi._base.scaling import ScaledCores, ldexp_each
from rsi._base.warnings import warn_of_miss
from rsi._linear import Rounded, Terms, compress
from rsi._report import REMEDIES
from rsi._steps import balanced, entries_at, in_range
from rsi._train import algebra, construction, dense, optimum, reductions, reshaping, sampling, transposing
from rsi._train.habits import ArrayHabits, dispatch
from rsi._train.layout import SiteBits, common_layout, regrouped_bits
from rsi._train.sharing import rechecked, shares_memory
from rsi._typing import Array, Cores, Namespace, Seed
from rsi.backends._registry import move

Result = TypeVar("Result")

EVALUATION_BATCH = 2**14  # indices; it bounds the memory that their partial products take
# Round-off, in epsilons a bond, from which `round` blames cancellation. Any train has a few, and an `rtol`
# below that is taken as a wish for all digits.
CANCELLATION_FROM = 100


class TensorTrain(ArrayHabits):
    """A tensor as a chain of cores with axes `(left, site, right)`: an MPS, or a QTT.

    The cores alone give the value, and may belong to any Array API library. They are brought to
    one floating type and otherwise not copied. No method changes a train, and every result stays
    in the library, on the device and in the precision of the cores.

    Sums of trains and numbers, multiples, indexing and `sum` are exact. `a * b`, `a / b`, `a ** p`,
    `abs(a)` and NumPy's ufuncs are products and maps, to the accuracy that `rsi.accuracy` sets.

    A train that a `Grid` made has a `layout`, which results keep. `TensorTrain(train.cores)` forgets it.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 10, rank=4, rng=0)
    >>> (a + a).round(rtol=1e-12)
    TensorTrain(sites=10, size=2, max_rank=4, dtype=float64, device=cpu)
    """

    def __init__(self, cores: Iterable[Array]) -> None:
        self._cores = checks.checked_cores(cores)

    @classmethod
    @shares_memory
    def from_dense(
        cls, array: Array, *, rtol: float | None = None, max_rank: int | None = None
    ) -> "TensorTrain":
        """Return a train with one site for each axis of `array`. By default only round-off is dropped."""
        rtol, max_rank = resolved_cut(rtol, max_rank)
        array = checks.checked_array(array, "the dense array")
        shape = checks.checked_shape(array.shape)
        with backend_of(array).scope(array, math.isqrt(math.prod(shape))):
            return trusted(dense.from_flat(array, shape, max_rank, rtol).train.merged())

    @classmethod
    def random(
        cls, shape: Sequence[int], rank: int | Sequence[int], *, dtype: Any = np.float64, rng: Seed = None
    ) -> "TensorTrain":
        """Return a NumPy train of normal cores, scaled so that its entries have variance 1.

        `rank` is one rank for all bonds, lowered near the ends to what the shape allows, or the
        exact `ranks`, with or without the outer ones.
        """
        return cls(construction.random_cores(shape, rank, dtype, rng))

    @classmethod
    def full(cls, shape: Sequence[int], fill_value: complex, *, dtype: Any = None) -> "TensorTrain":
        """Return a NumPy train of rank 1 with all entries `fill_value`, in double precision by default."""
        return cls(construction.constant_cores(shape, fill_value, dtype))

    @property
    def cores(self) -> tuple[Array, ...]:
        """The cores, each of shape `(left, site, right)`."""
        return self._cores

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each site."""
        return tuple(core.shape[1] for core in self._cores)

    @property
    def ndim(self) -> int:
        """The number of sites."""
        return len(self._cores)

    @property
    def ranks(self) -> tuple[int, ...]:
        """The size of each bond, with the 1 at both ends: one more than there are sites."""
        return (1, *(core.shape[2] for core in self._cores))

    @property
    def layout(self) -> SiteBits | None:
        """The bits `(axis, level)` that each site holds, where level 0 is the most significant, or None.

        Only a grid gives a train one. Combining unlike ones gives a `LayoutWarning`, and None fits all.
        """
        return self._layout

    @property
    def dtype(self) -> Any:
        return self._cores[0].dtype

    @property
    def device(self) -> Any:
        return device(self._cores[0])

    @property
    def real(self) -> "TensorTrain":
        """The real part, to the accuracy that `rsi.accuracy` sets. A real train returns itself."""
        return dispatch(np.real, self) if is_complex(self._cores[0]) else self

    @property
    def imag(self) -> "TensorTrain":
        """The imaginary part, as a real train."""
        return (-1j * self).real if is_complex(self._cores[0]) else 0 * self._derived(algebra.ones_like)

    def to(self, xp: Namespace, *, device: Any = None) -> "TensorTrain":
        """Return a copy in another array library or on another device, as in `train.to(cupy)`."""
        return trusted([move(core, xp, device) for core in rechecked(self)._cores], self._layout)

    def astype(self, dtype: Any) -> "TensorTrain":
        """Return a copy in another floating type of the same library."""
        xp = namespace(self._cores[0])
        with scope(self):
            if is_complex(self._cores[0]) and not is_complex(ones((), self._cores[0], dtype)):
                raise TypeError(f"{dtype} would lose the imaginary part; take train.real first")
            if not xp.isdtype(ones((), self._cores[0], dtype).dtype, ("real floating", "complex floating")):
                raise TypeError(f"dtype must be float32, float64, complex64 or complex128; got {dtype}")
            train = in_range(self._cores, ones((), self._cores[0], dtype))
            cores = train._replace(cores=[xp.astype(core, dtype) for core in train.cores]).merged()
            return trusted(checks.checked_cores(cores), self._layout)

    @shares_memory
    def to_dense(self, *, max_bytes: float | None = None) -> Array:
        """Return the whole tensor. It is refused at once if it needs over `max_bytes` (see `rsi.limits`)."""
        size = dense.dense_split(self._cores)[1] * checks.itemsize(self._cores[0])
        limits.check_bytes("to_dense", size, "use evaluate for single entries", max_bytes)
        with scope(self):
            return namespace(self._cores[0]).reshape(dense.to_flat(self._cores), self.shape)

    @shares_memory
    def evaluate(self, indices: Any) -> Array:
        """Return the entries at integer `indices` of shape `(..., sites)`, with shape `(...)`."""
        indices, xp = checks.checked_indices(indices, self.shape), namespace(self._cores[0])
        rows = indices.reshape(-1, len(self._cores))
        with scope(self):
            train, values = balanced(self._cores), [ones((0,), self._cores[0])]
            for start in range(0, len(rows), EVALUATION_BATCH):
                values.append(ldexp_each(*entries_at(train, rows[start : start + EVALUATION_BATCH])))
            return xp.reshape(xp.concat(values), indices.shape[:-1])[(...,) if indices.ndim > 1 else ()]

    def sum(self, weights: Sequence[Any] | None = None, *, axis: int | Sequence[int] | None = None) -> Any:
        """Return the sum over the sites `axis`, by default all: a train of the other sites, or a number.

        `weights` has a vector for each site that is summed, in the order of `axis`. Each entry then counts
        `weights[0][s₀] · weights[1][s₁] · …` times.
        """
        return self._reduced(reductions.summed, weights, axis)

    def sample(self, count: int, power: int = 2, rng: Seed = None) -> Array:
        """Return `count` independent random indices, as integers of shape `(count, sites)`.

        With `power=2` an index is drawn exactly in proportion to |entry|², as a state is measured. With
        `power=1` the train is a density, which need not be normalized. Its small negative parts, as rounding
        leaves them, count as zero. Above 1% of the sum they give an `AccuracyWarning`, and above 10% a
        `ValueError`.

        Examples
        --------
        >>> import numpy as np
        >>> TensorTrain.from_dense(np.array([[0, 0], [-3, 0]])).sample(2, rng=0).tolist()
        [[1, 0], [1, 0]]
        """
        return self._derived(sampling.sampled, count, power, rng)

    def argmax(self) -> tuple[int, ...]:
        """Return the index of the largest entry that a search finds, with a value per site.

        The search is not exhaustive: among very many rival peaks it may return a lower one.
        """
        return self._derived(optimum.largest, 1)

    def argmin(self) -> tuple[int, ...]:
        """Return the index of the least entry that a search finds. See `argmax`."""
        return self._derived(optimum.largest, -1)

    def max(self) -> Array:
        """Return the entry at `argmax`, so a lower bound on the true maximum."""
        return self.evaluate(self.argmax())

    def min(self) -> Array:
        """Return the entry at `argmin`, so an upper bound on the true minimum."""
        return self.evaluate(self.argmin())

    @shares_memory
    def norm(self) -> Array:
        """Return the Frobenius norm. It keeps its digits on a difference of nearly equal trains."""
        with scope(self):
            return algebra.norm(ScaledCores(self._cores)).value()

    @shares_memory
    def log_norm(self) -> float:
        """Return the natural logarithm of the norm, even if the norm overflows. For zero it is `-inf`."""
        with scope(self):
            return algebra.log2_norm(ScaledCores(self._cores)) * math.log(2)

    def normalized(self) -> "TensorTrain":
        """Return the train divided by its norm, even where that lies beyond a float's range."""
        return self._derived(algebra.normalized)

    @shares_memory
    def singular_values(self) -> list[Array]:
        """Return the singular values of each inner bond, largest first.

        They are those of the tensor as a matrix, whose rows are the sites left of the bond. Their squares add
        up to the squared norm, and rounding the bond to rank r loses those after the first r. Where the norm
        lies beyond a float's range, take them of `normalized()`.
        """
        with scope(self):
            return algebra.singular_values(self._cores)

    @shares_memory
    def inner(self, other: "TensorTrain") -> Array:
        """Return the sum of `conj(self) · other`."""
        if not isinstance(other, TensorTrain):
            raise TypeError(
                f"inner takes a TensorTrain; got {type(other).__name__}. Convert it with rsi.as_train"
            )
        checks.check_compatible(self._cores, "this train", other._cores, "the other train")
        common_layout((self, other))
        with scope(self):
            return algebra.inner(self._cores, other._cores)

    @shares_memory
    def conj(self) -> "TensorTrain":
        """Return the complex conjugate. A real train returns itself."""
        if not is_complex(self._cores[0]):
            return self
        with scope(self):
            return trusted([namespace(core).conj(core) for core in self._cores], self._layout)

    @shares_memory
    def round(self, *, rtol: float | None = None, max_rank: int | None = None) -> "TensorTrain":
        """Return the train at an SVD's ranks, to a relative error of `rtol` unless `max_rank` forces more.

        Given neither, and outside `rsi.accuracy`, it drops only round-off. If the train's terms cancel so far
        that only round-off is left, the result is zero. If too little is left for `rtol`, an
        `AccuracyWarning` says so, unless they cancel exactly, as in `a - a`.
        """
        rtol, max_rank = resolved_cut(rtol, max_rank)
        with scope(self):
            result = compress(Terms.of_train(ScaledCores(self._cores)), rtol, max_rank)
            if rtol and result.noise >= 1:  # it cannot be told from zero, unless the terms cancel exactly
                rest = algebra.merge_parallels(self._cores)
                result = compress(Terms.of_train(ScaledCores(rest)), rtol, max_rank)
            if rtol and max(rtol, self._usual_round_off()) < result.noise:
                warn_of_miss(
                    rtol, result.error, "The train's terms cancel: loosen rtol, or use a higher precision"
                )
            return trusted(result.train.merged(), self._layout)

    @shares_memory
    def transpose(self, *axes: Any, rtol: float | None = None, max_rank: int | None = None) -> "TensorTrain":
        """Return the train with its sites in the order `axes`, by default reversed, as `np.transpose` does.

        It is exact if no bond is crossed, as in a reversal. Otherwise it is rounded as by `round`, at the
        cost of an SVD for each pair of sites that pass each other. An order in which the ranks explode is
        refused, unless `max_rank` holds them down. The `layout` follows the sites.
        """
        order = transposing.checked_order(axes, self.ndim)
        layout = self._layout and tuple(self._layout[site] for site in order)
        return self._rearranged(transposing.permuted, order, layout, *resolved_cut(rtol, max_rank))

    @shares_memory
    def reshape(self, *shape: Any, rtol: float | None = None, max_rank: int | None = None) -> "TensorTrain":
        """Return the train with the same entries in C order on sites of this `shape`, as `np.reshape` does.

        Joining and splitting sites is exact. If a new site lies across a bond, as from `(2, 3)` to `(3, 2)`,
        the result is rounded as by `round`.
        """
        sizes = reshaping.checked_new_shape(shape, math.prod(self.shape))
        layout = regrouped_bits(self._layout, sizes)
        return self._rearranged(reshaping.regrouped, sizes, layout, *resolved_cut(rtol, max_rank))

    def _rearranged(
        self,
        operation: Callable[..., Rounded],
        sites: Any,
        layout: SiteBits | None,
        rtol: float,
        max_rank: int | None,
    ) -> "TensorTrain":
        """Return the train that `operation` makes with these `sites`, and warn if it misses `rtol`."""
        with scope(self):
            result = operation(ScaledCores(self._cores), sites, rtol, max_rank)
            if rtol and result.error > max(rtol, self._usual_round_off()):
                warn_of_miss(rtol, result.error, REMEDIES["max_rank" if result.is_capped else "round_off"])
            return trusted(result.train.merged(), layout)

    def _usual_round_off(self) -> float:
        return CANCELLATION_FROM * epsilon(self._cores[0]) * math.sqrt(self.ndim)

    def __getitem__(self, key: Any) -> Any:
        """Return the part that integers, slices and `...` pick: a train, or the entry if no site is left."""
        return self._reduced(reductions.indexed, key)

    @shares_memory
    def _derived(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        """Return `operation(cores, *arguments)`, as a train of this layout if that is a list of cores."""
        with scope(self):
            result = operation(self._cores, *arguments)
        return trusted(result, self._layout) if isinstance(result, list) else result

    def _reduced(self, operation: Callable[..., Any], *arguments: Any) -> Any:
        """Return what `_derived` does, but with no layout if the operation took sites or values away."""
        result = self._derived(operation, *arguments)
        if self._layout is not None and isinstance(result, TensorTrain) and result.shape != self.shape:
            result._layout = None
        return result

    def __repr__(self) -> str:
        smallest, largest = min(self.shape), max(self.shape)
        size = largest if smallest == largest else f"{smallest}..{largest}"
        return (
            f"TensorTrain(sites={len(self._cores)}, size={size}, max_rank={max(self.ranks)}, "
            f"dtype={self.dtype}, device={self.device})"
        )


def trusted(cores: Cores, layout: SiteBits | None = None) -> TensorTrain:
    """Return a train of cores that the library made itself, without checking them again."""
    train = object.__new__(TensorTrain)
    train._cores, train._layout = tuple(cores), layout
    return train


def with_layout(result: Result, layout: SiteBits | None) -> Result:
    """Return a train, or a pair of a train and its report, with this layout. Anything else is left as it is.

    The train that is passed in does not change, and the new one shares its cores.
    """
    given: Any = result
    if isinstance(given, TensorTrain) and given._layout is not layout:
        given = trusted(given._cores, layout)
    elif type(given) is tuple:
        given = (with_layout(given[0], layout), *given[1:])
    return given


def scope(train: TensorTrain) -> AbstractContextManager[Any]:
    """Return the backend's context for work on `train`."""
    return backend_of(train.cores[0]).scope(train.cores[0], max(train.ranks))
