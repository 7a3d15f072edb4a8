"""`hadamard` and `elementwise`."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Literal, TypedDict, Unpack, overload

from rsi._base.checks import check_compatible
from rsi._engine import Refine, checked_options, checked_start, interpolate
from rsi._engine.arguments.strategies import resolve_sketch
from rsi._report import Report, checked_request, deliver
from rsi._sources.callback import check_arity
from rsi._sources.map import Map
from rsi._sources.product import Product
from rsi._train import TensorTrain, common_layout, scope, trusted, with_layout
from rsi._train.sharing import shares_memory
from rsi._typing import Seed
from rsi.interop import as_train
from rsi.pivoting import PivotSelector
from rsi.sketches import Pivoted, Sketch

USAGE = "func gets one array of entries per train, so write it with array functions such as np.maximum."
SKETCHED_ADVICE = (
    "With a named sketch and refine=False, func sees sketched values, not true entries. Leave out "
    "one of the two, or make func finite on them."
)


class Keywords(TypedDict, total=False):
    rtol: float | None
    max_rank: int | None
    sketch: Sketch | str | None
    pivot: PivotSelector | str | None
    refine: bool | Refine
    open_sites: int | None
    start: Any
    rng: Seed
    progress: bool | None


@overload
def hadamard(
    *trains: Any, return_report: Literal[False] = False, **keywords: Unpack[Keywords]
) -> TensorTrain: ...
@overload
def hadamard(
    *trains: Any, return_report: Literal[True], **keywords: Unpack[Keywords]
) -> tuple[TensorTrain, Report]: ...
def hadamard(
    *trains: Any,
    rtol: float | None = None,
    max_rank: int | None = None,
    sketch: Sketch | str | None = None,
    pivot: PivotSelector | str | None = None,
    refine: bool | Refine = True,
    open_sites: int | None = None,
    start: Any = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return the element-wise product of trains, at a cost cubic in their ranks.

    Parameters
    ----------
    *trains
        One or more trains of one shape, library and device: anything that `as_train` takes.
    rtol
        Target for ‖result − exact‖ / ‖exact‖. An `AccuracyWarning` says if it is missed. With
        neither this nor `max_rank` it is 1e-10 in double precision and 1e-5 in single.
    max_rank
        No bond of the result exceeds it. Without it, growth stops at rank 1,024 (twice the largest
        input rank if that is more), or lower where a train would pass 1 GiB.
    sketch
        A `Sketch`, or `"gaussian"` (the default), `"block-tt"`, `"sampled"` or `"pivoted"`.
    pivot
        A `PivotSelector`, or `"prrlu"`, `"qr"`, `"maxvol"` or `"random-qr"`. The default is `"qr"`
        with refinement and the paper's `"prrlu"` without.
    refine
        `True` or a `Refine` for the accuracy of an SVD; `False` for the paper's single pass. If it
        is `True` and no strategy is named, small products are formed exactly, which is faster.
    open_sites
        Sites left unsketched at each step of a sketched pass. The default is the paper's 2 for a
        single pass without `rtol`. Otherwise it is 1, with a sketch as wide as the rank.
    start
        The `Report` of the last step in a loop. The call then begins at its pivots, with no sketch, and
        mostly ends after one sweep. It is checked as any other, so a stale one costs only time. Also an
        earlier result, or indices of shape `(count, sites)` that the result must get right.
    rng
        A seed or a `numpy.random.Generator`. A seed means the same draws on every backend, and the same
        bits in every process with the same versions, processor and number of threads.
    progress
        Whether to show a bar. By default only on a terminal or in a notebook, after two seconds.
    return_report
        Whether to return a `Report` too. It does not change the result.

    Returns
    -------
    TensorTrain or (TensorTrain, Report)
        In the library, on the device and in the precision of the inputs.

    Examples
    --------
    >>> a = TensorTrain.random((2,) * 12, rank=3, rng=0)
    >>> max(hadamard(a, a, rtol=1e-10).ranks)
    6
    """
    layout = common_layout(inputs := checked_trains(trains))
    result = _product(
        inputs, (sketch, pivot, refine, open_sites), start,
        rtol=rtol, max_rank=max_rank, rng=rng, progress=progress, return_report=return_report,
    )  # fmt: skip
    return with_layout(result, layout)


@overload
def elementwise(
    func: Callable[..., Any],
    *trains: Any,
    return_report: Literal[False] = False,
    **keywords: Unpack[Keywords],
) -> TensorTrain: ...
@overload
def elementwise(
    func: Callable[..., Any], *trains: Any, return_report: Literal[True], **keywords: Unpack[Keywords]
) -> tuple[TensorTrain, Report]: ...
def elementwise(
    func: Callable[..., Any],
    *trains: Any,
    rtol: float | None = None,
    max_rank: int | None = None,
    sketch: Sketch | str | None = None,
    pivot: PivotSelector | str | None = None,
    refine: bool | Refine = True,
    open_sites: int | None = None,
    start: Any = None,
    rng: Seed = None,
    progress: bool | None = None,
    return_report: bool = False,
) -> TensorTrain | tuple[TensorTrain, Report]:
    """Return a function of the trains' entries, as a train. The keywords are those of `hadamard`.

    Parameters
    ----------
    func
        Gets one array per train, all of one shape, and returns a finite array of that shape, real
        or complex. The arrays are batches of samples, so it must work element by element. It sees
        only true entries, and the sketch serves to find pivots on the inputs.
        The exception is a named `sketch` other than `"pivoted"` with `refine=False`, the paper's
        variant: there `func` gets sketched values, which can only be right if scaling the arguments
        by a positive number merely scales the result, as for products and ReLU.
    *trains
        One or more trains of one shape, library and device.

    Examples
    --------
    >>> import numpy as np
    >>> a = TensorTrain.random((2,) * 8, rank=2, rng=0)
    >>> g = elementwise(np.tanh, a, rtol=1e-10, rng=0)
    >>> np.allclose(g.to_dense(), np.tanh(a.to_dense()))
    True
    """
    if not callable(func):
        raise TypeError(
            f"func comes first and must be callable, as in elementwise(np.tanh, a); got {type(func).__name__}"
        )
    inputs = checked_trains(trains)
    check_arity(func, len(inputs), USAGE)
    layout = common_layout(inputs)
    result = _map(
        func, inputs, (sketch, pivot, refine, open_sites), start,
        rtol=rtol, max_rank=max_rank, rng=rng, progress=progress, return_report=return_report,
    )  # fmt: skip
    return with_layout(result, layout)


@shares_memory
def _product(inputs: Sequence[TensorTrain], strategies: tuple[Any, ...], start: Any, **keywords: Any) -> Any:
    with scope(inputs[0]):
        source = Product(inputs)
        request = checked_request(source.like, len(source.shape), **keywords)
        outcome = interpolate(
            source, request, checked_options(request, *strategies), checked_start(start, source.shape)
        )
        return deliver(outcome, request, trusted)


@shares_memory
def _map(
    func: Callable[..., Any],
    inputs: Sequence[TensorTrain],
    strategies: tuple[Any, ...],
    start: Any,
    **keywords: Any,
) -> Any:
    with scope(inputs[0]):
        sketch, _, refine, _ = strategies
        is_sketched = not refine and sketch is not None and not isinstance(resolve_sketch(sketch), Pivoted)
        source = Map(inputs, func, SKETCHED_ADVICE if is_sketched else "")
        request = checked_request(source.like, len(source.shape), **keywords)
        options, begun = checked_options(request, *strategies), checked_start(start, source.shape)
        source.try_func(USAGE)
        return deliver(interpolate(source, request, options, begun), request, trusted)


def checked_trains(trains: Sequence[Any]) -> list[TensorTrain]:
    """Return the inputs as trains that fit together. An object given twice is converted once."""
    if not trains:
        raise ValueError("no trains were given; pass at least one")
    converted: dict[int, TensorTrain] = {}
    for number, train in enumerate(trains):
        if isinstance(train, Real):
            raise TypeError(f"train {number} is the number {train}; give options by name: rtol= or max_rank=")
        if id(train) not in converted:
            try:
                converted[id(train)] = as_train(train)
            except (TypeError, ValueError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"train {number}, {error}") from None
            if number:
                check_compatible(
                    converted[id(trains[0])].cores, "train 0", converted[id(train)].cores, f"train {number}"
                )
    return [converted[id(train)] for train in trains]
