"""`apply`, `add` and `outer`."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, Literal, TypeAlias, TypedDict, Unpack, overload

import numpy as np

from rsi._base.arrays import download, namespace, upload
from rsi._base.checks import check_together, checked_array
from rsi._base.libraries import is_foreign
from rsi._base.limits import check_sites
from rsi._base.scaling import ScaledCores
from rsi._calls.products import checked_trains
from rsi._calls.projecting import project
from rsi._linear import OperatorCores, Terms
from rsi._report import Report
from rsi._train import TensorTrain, common_layout, scope, trusted, with_layout
from rsi._train.algebra import in_one_type
from rsi._train.operator import Operator, check_sizes, layout_of_cores, trusted_operator
from rsi._train.scalars import is_number, split
from rsi._train.sharing import shares_memory
from rsi._typing import Array, Cores, Seed
from rsi.backends._registry import is_array
from rsi.interop import as_operator, as_train
from rsi.interop._operators import checked_operator
from rsi.sketches import Sketch

Weight: TypeAlias = Operator | tuple[complex, int]  # a number is a mantissa and an exponent


class Keywords(TypedDict, total=False):
    rtol: float | None
    max_rank: int | None
    sketch: Sketch | str | None
    rng: Seed
    progress: bool | None


@overload
def apply(
    operator: Any, train: Any, *, return_report: Literal[False] = False, **keywords: Unpack[Keywords]
) -> TensorTrain: ...
@overload
def apply(
    operator: Any, train: Any, *, return_report: Literal[True], **keywords: Unpack[Keywords]
) -> tuple[TensorTrain, Report]: ...
def apply(
    operator: Any,
    train: Any,
    *,
    rtol: float | None = None,
    max_rank: int | None = None,
    sketch: Sketch | str | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return an operator train (an MPO) times a train, rounded.

    The exact product is never formed. For ranks w of the operator, χ of the train and k of the result,
    a site costs about k·w·χ·(k + w + χ).

    Parameters
    ----------
    operator
        An `Operator`, which is prepared only once, or anything else that `interop.as_operator` takes, such
        as a core `(left, out, in, right)` for each site.
        Cores in NumPy are brought to the train's library, device and precision.
    train
        Anything that `as_train` takes.
    rtol, max_rank, progress, return_report
        As in `hadamard`. `rtol` refers to the result, so an `AccuracyWarning` also says if the operator
        cancels so much of the train that round-off exceeds it.
    sketch
        `"gaussian"`, `"block-tt"` or a `Sketch` of your own, from which the bases are taken. By default they
        come from orthogonal random trains, or from the exact product where that is small.
    rng
        A seed or a `numpy.random.Generator`. By default the seed is fixed, so a call is repeatable.

    Examples
    --------
    >>> import numpy as np
    >>> flip = np.array([[0.0, 1.0], [1.0, 0.0]]).reshape(1, 2, 2, 1)
    >>> a = TensorTrain.random((2,) * 8, rank=3, rng=0)
    >>> np.allclose(apply([flip] * 8, a).to_dense(), np.flip(a.to_dense()))
    True
    """
    train = as_train(train)
    operator = _checked_operator(operator, train)
    layout = common_layout((operator, train)) if operator.output_shape == train.shape else None
    result = _added(
        [train],
        [operator],
        rtol=rtol,
        max_rank=max_rank,
        sketch=sketch,
        rng=rng,
        progress=progress,
        return_report=return_report,
    )
    return with_layout(result, layout)


Operator._read, Operator._apply = as_operator, apply


def _checked_operator(operator: Any, train: TensorTrain) -> Operator:
    """Return an operator that can act on `train`. Cores that are given are not copied."""
    if not isinstance(operator, Operator):
        with scope(train):
            cores = _beside(checked_operator(operator, train), train.cores[0])
            return trusted_operator(OperatorCores(cores), layout=layout_of_cores(operator))
    check_sizes("the operator's input", operator.input_shape, "the train", train.shape)
    if not isinstance(like := operator._chain.cores[0], np.ndarray):
        check_together(train.cores[0], "the train", like, "the operator")
    return operator


def _beside(cores: Cores, like: Array) -> Cores:
    """Return the cores in one library: that of `like`, unless all are in NumPy."""
    if all(isinstance(core, np.ndarray) for core in cores):
        return cores
    return [upload(core, like) if isinstance(core, np.ndarray) else core for core in cores]


@overload
def add(
    *trains: Any,
    weights: Iterable[complex | Operator] | None = None,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def add(
    *trains: Any,
    weights: Iterable[complex | Operator] | None = None,
    return_report: Literal[True],
    **keywords: Unpack[Keywords],
) -> tuple[TensorTrain, Report]: ...
def add(
    *trains: Any,
    weights: Iterable[complex | Operator] | None = None,
    rtol: float | None = None,
    max_rank: int | None = None,
    sketch: Sketch | str | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return the rounded sum of `weights[i] · trains[i]`, at a cost linear in the number of terms.

    The exact sum is never formed. The keywords not listed here are those of `apply`.

    Parameters
    ----------
    *trains
        One or more trains of one library and device: anything that `as_train` takes.
    weights
        A real or complex number, or an operator, for each train. By default all are 1. All terms must have
        one shape. With operators it is still one projection, and `rtol` refers to the whole sum.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 12, rank=3, rng=0)
    >>> max(add(a, a, a, weights=[1, 2, -0.5]).ranks)
    3
    >>> max(add(a, a, weights=[1, 0.1 * Operator.diag(a)]).ranks)  # a + 0.1 a²
    9
    """
    inputs, factors = _checked_terms(trains, weights)
    operators = [each for each in factors if isinstance(each, Operator)]
    is_square = all(each.input_shape == each.output_shape for each in operators)
    layout = common_layout([*inputs, *operators]) if is_square else None
    result = _added(
        inputs,
        factors,
        rtol=rtol,
        max_rank=max_rank,
        sketch=sketch,
        rng=rng,
        progress=progress,
        return_report=return_report,
    )
    return with_layout(result, layout)


def outer(*trains: Any) -> TensorTrain:
    """Return the exact outer product: the sites of all the trains, one train after the other.

    Examples
    --------
    >>> outer(TensorTrain.full((2, 3), 2.0), TensorTrain.full((4,), 5.0)).shape
    (2, 3, 4)
    """
    if not trains:
        raise ValueError("no trains were given; pass at least one")
    factors = list(map(as_train, trains))
    check_sites("the outer product", sum(factor.ndim for factor in factors))
    for number, factor in enumerate(factors):
        check_together(factors[0].cores[0], "train 0", factor.cores[0], f"train {number}")
    with scope(factors[0]):
        return trusted([core for cores in in_one_type(*(each.cores for each in factors)) for core in cores])


def _checked_terms(trains: Sequence[Any], weights: Any) -> tuple[list[TensorTrain], list[Weight]]:
    """Return the trains and their weights, once it is sure that all terms fit together."""
    if weights is None or not trains:
        return checked_trains(trains), [(1.0, 0)] * len(trains)
    given = _listed_weights(weights, len(trains))
    if all(map(is_number, given)):
        return checked_trains(trains), list(map(split, given))
    inputs, factors, shapes = [], list[Weight](), []
    for number, (train, weight) in enumerate(zip(trains, given, strict=True)):
        try:
            inputs.append(train := as_train(train))
            factors.append(weight := split(weight) if is_number(weight) else _checked_operator(weight, train))
        except (TypeError, ValueError) as error:
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"term {number}: {error}"
            ) from None
        shapes.append(weight.output_shape if isinstance(weight, Operator) else train.shape)
        check_together(inputs[0].cores[0], "train 0", train.cores[0], f"train {number}")
        check_sizes(f"term {number}", shapes[-1], "term 0", shapes[0])
    return inputs, factors


def _listed_weights(weights: Any, count: int) -> list[Any]:
    """Return so many weights, each a number or something that may be an operator."""
    if (
        is_number(weights)
        or not (isinstance(weights, Iterable) or is_array(weights))
        or isinstance(weights, str | dict | set)
    ):
        raise TypeError(
            f"weights must be a sequence with a number for each train, or an operator; got {weights!r}"
        )
    if is_array(weights):
        weights = download(checked_array(weights, "weights"))
    given = list(islice(weights, count + 1))
    kinds = Operator, list, tuple
    if len(given) != count or not all(
        isinstance(each, kinds) or is_number(each) or is_foreign(each) for each in given
    ):
        raise ValueError(
            f"weights needs one number for each of the {count} trains, or an operator in its place. A train "
            "becomes one with rsi.Operator.diag"
        )
    return given


@shares_memory
def _added(inputs: Sequence[TensorTrain], weights: Sequence[Weight], **keywords: Any) -> Any:
    """Return the rounded sum of the `inputs`, each times its weight."""
    operators = [each._chain if isinstance(each, Operator) else None for each in weights]
    factors = [each._factor if isinstance(each, Operator) else each for each in weights]
    with scope(inputs[0]):
        xp = namespace(inputs[0].cores[0])
        types = {train.dtype for train in inputs}
        types |= {xp.complex64 for mantissa, _ in factors if isinstance(mantissa, complex)}
        dtype, trains = xp.result_type(*types) if len(types) > 1 else inputs[0].dtype, []
        for train, (mantissa, exponent) in zip(inputs, factors, strict=True):
            first, *others = (
                train.cores if train.dtype == dtype else (xp.astype(core, dtype) for core in train.cores)
            )
            trains.append(ScaledCores([first * mantissa, *others], exponent))
        return project(Terms.of_sum(trains, operators), **keywords)
